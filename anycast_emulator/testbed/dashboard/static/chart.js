// A time chart: a measured line, with a limit or an optimum beside it.

import { canvas, svg } from "./dom.js";

const SHORTEST_SPAN_S = 60;
const LAYERS = ["grid", "area", "excess", "notes", "limit", "optimum", "finest", "measured"];

/** Where each frame lies, in percent from the left. All charts share it. */
export function timeline(frames) {
  const now = frames.at(-1).t_s;
  const span_s = Math.max(SHORTEST_SPAN_S, now - frames[0].t_s);
  const xs = frames.map((frame) => +(100 - (100 * (now - frame.t_s)) / span_s).toFixed(2));
  return { span_s, xs, noted: xs.filter((_, index) => frames[index].notes.length) };
}

// A scale gives a value's place in percent from the top.
export const linear = (top) => (value) => Math.max(0, 100 - (100 * value) / top);
export const logarithmic = (bottom, top) => (value) =>
  (100 * Math.log(top / value)) / Math.log(top / bottom);

export class Chart {
  #paths = Object.fromEntries(LAYERS.map((layer) => [layer, svg("path", { class: layer })]));

  constructor(box) {
    box.prepend(canvas(...Object.values(this.#paths)));
  }

  draw({ xs, noted }, scale, { measured, optimum = [], finest = [], limit = [], grid = [] }) {
    const point = (index, value) => `${xs[index]},${Math.round(10 * scale(value)) / 10}`;
    const trace = (run, values) => run.map((index) => point(index, values[index])).join(" ");
    const each = (values, shape) => runs(values).map(shape).join("");
    const line = (values) => each(values, (run) => `M${trace(run, values)}`);
    const peaks = limit.map((most, index) => Math.max(most, measured[index]));
    const shapes = {
      grid: grid.map((value) => `M0,${scale(value)}H100`).join(""),
      notes: noted.map((x) => `M${x},0V100`).join(""),
      area: each(measured, (run) => `M${xs[run[0]]},100 ${trace(run, measured)}V100Z`),
      excess: each(limit, (run) => `M${trace(run, peaks)} ${trace(run.reverse(), limit)}Z`),
      limit: line(limit),
      optimum: line(optimum),
      finest: line(finest),
      measured: line(measured),
    };
    for (const layer of LAYERS) this.#paths[layer].setAttribute("d", shapes[layer]);
  }
}

/** The indices of each unbroken stretch, so that what was not measured stays a gap. */
function runs(values) {
  const found = [];
  values.forEach((value, index) => {
    if (value === null) return;
    if (index === 0 || values[index - 1] === null) found.push([]);
    found.at(-1).push(index);
  });
  return found;
}
