// Who sends load to whom: ribbons from the node whose DNS steered a request to where it landed.
// A proxy that is in several rings has a bar in each.

import { byId, canvas, html, setText, svg } from "./dom.js";
import { rate, sum } from "./numbers.js";

const DATACENTER = "data center"; // no node's name has a space
const OTHERS = "all others";
const MOST_PARTNERS = 6;
const LEAST_HEIGHT_PX = 15; // room for a label
const LEAST_BOX_PX = 222;
const GAP = 1.5; // percent

const total = (links) => sum(links.map((link) => link.rps));

/** With a `focus`, only what that node steers or receives. */
export function showFlows({ flows, rings }, nodes, focus) {
  const all = flows.map(({ source, proxy, ring, rps }) => {
    const layer = proxy === null ? rings.length + 1 : rings.indexOf(ring) + 1;
    return { source, target: proxy ?? DATACENTER, layer, rps };
  });
  const links = focus ? around(focus.name, all) : all;
  const caption = focus ? `from and to ${focus.name}` : "DNS node → where requests land";
  setText(byId("flows-caption"), `${caption}, req/s`);
  const layers = ["edge", ...rings, DATACENTER];
  const tone = (layer) => (layer > rings.length ? "far" : `ring-${layer}`);
  if (rings.length) showKeys(layers, tone, all);
  if (!links.length) return byId("flows").replaceChildren(html("p", "empty", "No requests"));

  const order = [...nodes.map((node) => node.name), OTHERS, DATACENTER];
  const sources = barsOf(links, "source", order);
  const targets = layers.flatMap((_, layer) =>
    barsOf(links.filter((link) => link.layer === layer), "target", order),
  );
  arrange([sources, targets]);

  const overloaded = new Set(nodes.filter((node) => node.used > 1).map((node) => node.name));
  const kind = (to) => (overloaded.has(to.name) ? "over" : tone(to.links[0].layer));
  const ribbons = sources.flatMap((from) =>
    targets.flatMap((to) => {
      const rps = total(to.links.filter((link) => link.source === from.name));
      const ring = rings[to.links[0].layer - 1];
      return rps ? [ribbon(from, to, rps, kind(to), ring ? ` in ${ring}` : "")] : [];
    }),
  );
  byId("flows").replaceChildren(
    canvas(...ribbons),
    ...sources.map((bar) => label(bar, "source")),
    ...targets.map((bar) => label(bar, `target ${kind(bar)}`)),
  );
}

function showKeys(layers, tone, links) {
  const keys = layers.map((name, layer) => {
    const rps = total(links.filter((link) => link.layer === layer));
    return html("span", `key ${tone(layer)}`, `${name} ${rate(rps)}`);
  });
  byId("flows-keys").replaceChildren(...keys);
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
  return links.map((link) => ({ ...link, source: source(link), target: target(link) }));
}

function barsOf(all, end, order) {
  const bars = order.map((name) => ({ name, links: all.filter((link) => link[end] === name) }));
  return bars.map((bar) => ({ ...bar, rps: total(bar.links) })).filter((bar) => bar.rps);
}

/** Gives each bar its place, at the largest scale at which both sides and their labels fit. */
function arrange(sides) {
  const box = byId("flows");
  const needed_px = 1.5 * LEAST_HEIGHT_PX * Math.max(...sides.map((bars) => bars.length));
  const box_px = Math.max(LEAST_BOX_PX, box.clientHeight, needed_px); // it never jumps back
  box.style.height = `${box_px}px`;
  let perRps = 100 / total(sides[0]);
  const room = (bar) => Math.max((100 * LEAST_HEIGHT_PX) / box_px, bar.rps * perRps + GAP);
  while (sides.some((bars) => sum(bars.map(room)) > 100)) perRps *= 0.99;
  for (const bars of sides) {
    const spare = (100 - sum(bars.map(room))) / bars.length;
    let top = 0;
    for (const bar of bars) {
      const slot = room(bar) + spare;
      bar.height = bar.rps * perRps;
      bar.top = bar.filled = top + (slot - bar.height) / 2;
      top += slot;
    }
  }
}

function ribbon(from, to, rps, kind, where) {
  const [left, right, height] = [from.filled, to.filled, (from.height * rps) / from.rps];
  from.filled += height;
  to.filled += height;
  const upper = `M0,${left}C50,${left} 50,${right} 100,${right}`;
  const lower = `C50,${right + height} 50,${left + height} 0,${left + height}`;
  const title = svg("title", {}, `${from.name} → ${to.name}${where}: ${rate(rps)} req/s`);
  return svg("path", { class: kind, d: `${upper}v${height}${lower}Z` }, title);
}

function label(bar, className) {
  const element = html("div", className, "", { top: `${bar.top}%`, height: `${bar.height}%` });
  element.append(html("span", "name", bar.name), html("span", "rate", rate(bar.rps)));
  element.title = bar.name;
  return element;
}
