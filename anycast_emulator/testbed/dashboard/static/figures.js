// The five figures at the top.

import { byId, setText } from "./dom.js";
import { duration, percent, rate, ratio, recent } from "./numbers.js";

const NOTABLE_FAILURES = 0.005;

function show(id, figure, remark, alarming = false) {
  const [first, second] = byId(id).querySelectorAll("dd");
  setText(first, figure);
  setText(second, remark);
  byId(id).classList.toggle("alarming", alarming);
}

export const fullestOf = (nodes) =>
  nodes.reduce((most, node) => (node.used > most.used ? node : most));

export function showFigures(frames, nodes) {
  const now = (key) => recent(frames.map((frame) => frame[key]));
  const [latency, optimum] = [now("latency_ms"), frames.at(-1).optimal_latency_ms];
  show("latency", duration(latency), optimum ? `the optimum is ${duration(optimum)}` : "");

  const edge = now("edge_rps");
  const demand = edge === null ? null : edge + now("datacenter_rps");
  const atEdge = demand ? `${percent(edge / demand)} to the edge` : "";
  const stated = now("stated_rps");
  const short = demand !== null && demand < 0.9 * stated - 2 * Math.sqrt(stated); // beyond chance
  const remark = short ? `short of the scenario's ${rate(stated)}` : atEdge;
  show("demand", demand === null ? "–" : `${rate(demand)} req/s`, remark, short && demand > 0);

  const fullest = fullestOf(nodes);
  const overloaded = nodes.filter((node) => node.used > 1).length;
  const others = overloaded > 1 ? `; ${overloaded} are overloaded` : "";
  show("fullest", percent(fullest.used), fullest.used ? fullest.name + others : "", overloaded > 0);

  const failed = ratio(now("failed_rps"), demand);
  const failedRate = demand ? `${rate(now("failed_rps"))} req/s` : "";
  show("failed", percent(failed), failedRate, failed > NOTABLE_FAILURES);

  const away = nodes.filter((node) => node.state !== "up");
  const who = away.map((node) => `${node.name} is ${node.state}`).join(", ");
  const dead = away.some((node) => node.state === "dead");
  show("alive", `${nodes.length - away.length} of ${nodes.length}`, who || "all in service", dead);
}
