// Past and planned values on one time axis, and the SVG paths that show them.

import { join, known } from "./draw.js";

/** A series is a list of [start, end, value]: the past from the history, and the rest of the plan. */
export function timeline({ site, status, plan, history }) {
  const now = status.time;
  const ahead = site.step_s * site.horizon;
  const behind = Math.max(ahead, 12 * site.step_s);
  const kept = history.start.map((_, i) => i).filter((i) => history.end[i] > now - behind && history.start[i] < now);
  const first = Math.min(now - ahead / 6, ...kept.map((i) => history.start[i]));
  const from = Math.max(first, now - behind);
  const last = kept.length ? history.end[kept.at(-1)] : (plan?.start ?? now);

  return {
    from,
    now,
    to: Math.max(now + ahead / 2, (plan?.start ?? now) + ahead),
    /** `live` stands for the cycle that is still running. */
    past(values, live) {
      const spans = kept.map((i) => [Math.max(history.start[i], from), Math.min(history.end[i], now), values?.[i]]);
      const running = now - last <= 1.5 * site.step_s && !status.stale;
      return [...spans, [running ? Math.max(from, Math.min(last, now)) : now, now, status.stale ? null : live]];
    },
    planned(values) {
      const start = (k) => plan.start + k * site.step_s;
      return (values ?? [])
        .map((value, k) => [Math.max(start(k), now), start(k + 1), value])
        .filter(([begin, end]) => end > begin);
    },
  };
}

export function scale(low, high, first, last) {
  return (value) => first + ((value - low) / (high - low || 1)) * (last - first);
}

export function extent(...series) {
  let [low, high] = [Infinity, -Infinity];
  for (const [, , value] of series.flat()) {
    if (known(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return low <= high ? [low, high] : [0, 0];
}

/** Round values that span a range, in about `count` intervals. */
export function levels(low, high, count) {
  const rough = (high - low || Math.abs(high) || 1) / count;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough * 0.999);
  const first = Math.floor(low / step);
  const length = Math.max(2, Math.ceil(high / step) - first + 1);
  return { values: Array.from({ length }, (_, i) => (first + i) * step), digits: Math.max(0, -Math.floor(Math.log10(step))) };
}

/** Stretches without a hole: what was not measured is not drawn. */
function runs(series) {
  const found = [];
  let reached = -Infinity;
  for (const span of series.filter(([, , value]) => known(value))) {
    if (Math.abs(span[0] - reached) > 1) found.push([]);
    found.at(-1).push(span);
    reached = span[1];
  }
  return found;
}

const corners = (run, x, y) => run.flatMap(([start, end, value]) => [[x(start), y(value)], [x(end), y(value)]]);

/** For means over each span. */
export const steps = (series, x, y) => runs(series).map((run) => join(corners(run, x, y))).join("");

export const area = (series, x, y, base = y(0)) =>
  runs(series).map((run) => `${join(corners(run, x, y))}V${base}H${x(run[0][0])}Z`).join("");

/** For values at the end of each span. */
export const curve = (series, x, y) =>
  runs(series).map((run) => join(run.map(([, end, value]) => [x(end), y(value)]))).join("");

export const valueAt = (series, time) => series.find(([start, end]) => start <= time && time < end)?.[2];
