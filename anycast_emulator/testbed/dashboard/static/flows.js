// Who sends load to whom: ribbons from the node whose DNS steered a request to where it landed.

import { byId, canvas, html, setText, svg } from "./dom.js";
import { rate, sum } from "./numbers.js";

const DATACENTER = "data center"; // no node's name has a space
const OTHERS = "all others";
const MOST_PARTNERS = 6;
const LEAST_HEIGHT = 6.5; // percent: room for a label
const GAP = 1.5;

const total = (links) => sum(links.map((link) => link.rps));

/** With a `focus`, only what that node steers or receives. */
export function showFlows(flows, nodes, focus) {
  const all = flows.map(({ source, proxy, rps }) => ({ source, target: proxy ?? DATACENTER, rps }));
  const links = focus ? around(focus.name, all) : all;
  const caption = focus ? `from and to ${focus.name}` : "DNS node → where requests land";
  setText(byId("flows-caption"), `${caption}, req/s`);
  if (!links.length) return byId("flows").replaceChildren(html("p", "empty", "No requests"));

  const order = [...nodes.map((node) => node.name), OTHERS, DATACENTER];
  const [sources, targets] = ["source", "target"].map((end) => barsOf(links, end, order));
  const perRps = Math.min(fit(sources), fit(targets));
  for (const bars of [sources, targets]) stack(bars, perRps);

  const overloaded = new Set(nodes.filter((node) => node.used > 1).map((node) => node.name));
  const kind = (name) => (name === DATACENTER ? "far" : overloaded.has(name) ? "over" : "");
  const ribbons = sources.flatMap((from) =>
    targets.flatMap((to) => {
      const rps = total(links.filter((l) => l.source === from.name && l.target === to.name));
      return rps ? [ribbon(from, to, rps, perRps, kind(to.name))] : [];
    }),
  );
  byId("flows").replaceChildren(
    canvas(...ribbons),
    ...sources.map((bar) => label(bar, "source")),
    ...targets.map((bar) => label(bar, `target ${kind(bar.name)}`)),
  );
}

function around(name, all) {
  const links = all.filter((link) => link.source === name || link.target === name);
  const largestFirst = links.toSorted((a, b) => b.rps - a.rps);
  const namer = (end) => {
    const partners = largestFirst.map((link) => link[end]).filter((each) => each !== name);
    const named = [name, DATACENTER, ...partners.slice(0, MOST_PARTNERS)];
    return (link) => (named.includes(link[end]) ? link[end] : OTHERS);
  };
  const [source, target] = [namer("source"), namer("target")];
  return links.map((link) => ({ source: source(link), target: target(link), rps: link.rps }));
}

function barsOf(links, end, order) {
  const bars = order.map((name) => ({ name, rps: total(links.filter((l) => l[end] === name)) }));
  return bars.filter((bar) => bar.rps);
}

const room = (bar, perRps) => Math.max(LEAST_HEIGHT, bar.rps * perRps + GAP);

/** The largest scale, in percent per request/s, at which the bars and their labels fit. */
function fit(bars) {
  let perRps = 100 / total(bars);
  while (sum(bars.map((bar) => room(bar, perRps))) > 100) perRps *= 0.99;
  return perRps;
}

function stack(bars, perRps) {
  const spare = (100 - sum(bars.map((bar) => room(bar, perRps)))) / bars.length;
  let top = 0;
  for (const bar of bars) {
    const slot = room(bar, perRps) + spare;
    bar.height = bar.rps * perRps;
    bar.top = bar.filled = top + (slot - bar.height) / 2;
    top += slot;
  }
}

function ribbon(from, to, rps, perRps, kind) {
  const [left, right, height] = [from.filled, to.filled, rps * perRps];
  from.filled += height;
  to.filled += height;
  const upper = `M0,${left}C50,${left} 50,${right} 100,${right}`;
  const lower = `C50,${right + height} 50,${left + height} 0,${left + height}`;
  const title = svg("title", {}, `${from.name} → ${to.name}: ${rate(rps)} req/s`);
  return svg("path", { class: kind, d: `${upper}v${height}${lower}Z` }, title);
}

function label(bar, className) {
  const element = html("div", className, "", { top: `${bar.top}%`, height: `${bar.height}%` });
  element.append(html("span", "name", bar.name), html("span", "rate", rate(bar.rps)));
  element.title = bar.name;
  return element;
}
