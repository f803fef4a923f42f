// Measured latency against the optimum. Overload multiplies latency, so the scale is logarithmic.

import { Chart, logarithmic } from "./chart.js";
import { byId, html } from "./dom.js";
import { duration, smooth } from "./numbers.js";

const ROUND_MS = [0.1, 1, 10, 100, 1e3, 1e4, 1e5].flatMap((ten) => [ten, 2 * ten, 5 * ten]);
const NOTE_LANES = 3;
const MOST_NOTES = 6;

const box = byId("latency-chart");
const chart = new Chart(box);

export function showLatency(frames, time) {
  const measured = smooth(frames.map((frame) => frame.latency_ms));
  const optimum = frames.map((frame) => frame.optimal_latency_ms);
  const finest = frames.map((frame) => frame.optimal_latency_by_resolver_ms);
  const grid = gridAround([...measured, ...optimum, ...finest].filter(Boolean));
  const scale = logarithmic(grid[0], grid.at(-1));
  chart.draw(time, scale, { measured, optimum, finest, grid });
  const levels = grid.map((ms) => html("span", "level", duration(ms), { top: `${scale(ms)}%` }));
  box.querySelector(".labels").replaceChildren(...levels, ...ticks(time), ...notes(frames, time));
}

function gridAround(values) {
  if (!values.length) return [10, 20, 50, 100];
  const first = Math.max(0, ROUND_MS.findLastIndex((ms) => ms < Math.min(...values) / 1.1));
  const last = ROUND_MS.findIndex((ms) => ms > Math.max(...values) * 1.2);
  return ROUND_MS.slice(first, last < 0 ? undefined : Math.max(last + 1, first + 3));
}

function ticks({ span_s }) {
  const step_s = span_s < 90 ? 15 : span_s < 150 ? 30 : 60;
  return Array.from({ length: Math.floor(span_s / step_s) + 1 }, (_, count) => {
    const left = `${100 - (100 * count * step_s) / span_s}%`;
    return html("span", "tick", count ? `−${count * step_s} s` : "now", { left });
  });
}

function notes(frames, { xs }) {
  const noted = frames.flatMap((frame, index) => frame.notes.map((text) => [text, xs[index]]));
  return noted.slice(-MOST_NOTES).map(([text, x], count) => {
    const side = x > 25 ? { right: `${100 - x}%` } : { left: `${x}%` };
    return html("span", "note", text, { ...side, top: `${1.4 * (count % NOTE_LANES)}em` });
  });
}
