// Arithmetic and wording of measurements, any of which may be null.

const ROUNDS_IN_A_FIGURE = 5;
const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

export const sum = (values) => values.reduce((total, value) => total + value, 0);

export const ratio = (part, all) => (part === null || !all ? null : part / all);

function meanUpTo(values, index, rounds) {
  if (values[index] === null) return null;
  const known = values.slice(Math.max(0, index + 1 - rounds), index + 1).filter((v) => v !== null);
  return sum(known) / known.length;
}

/** One round's count is too noisy to read, so figures are means over the last few. */
export const recent = (values) => meanUpTo(values, values.length - 1, ROUNDS_IN_A_FIGURE);

export const smooth = (values) => values.map((_, index) => meanUpTo(values, index, 3));

/** Load over capacity, for one node's points. */
export const utilization = (points) =>
  recent(points.slice(-ROUNDS_IN_A_FIGURE).map((p) => ratio(p.load_rps, p.capacity_rps)));

const orDash = (format) => (value) => (value === null ? "–" : format(value));

export const rate = orDash((rps) => (rps < 9.5 ? `${+rps.toFixed(1)}` : whole.format(rps)));
export const share = orDash((x) => x.toFixed(2));
export const percent = orDash((part) => `${rate(100 * part)}%`);
export const duration = orDash((ms) =>
  ms < 999.5 ? `${threeDigits.format(ms)} ms` : `${threeDigits.format(ms / 1000)} s`,
);
