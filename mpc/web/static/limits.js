// Which limits bind in the present step, and which are broken.

import { known } from "./draw.js";

// The limits that belong to one place: the kind of place, and the words for it there.
const LIMITS = {
  min_head: ["point", "lowest head"],
  max_head: ["point", "highest head"],
  well_flow: ["point", "largest flow"],
  capacity: ["pump", "full speed"],
  max_flow: ["pump", "largest flow"],
  cannot_lift: ["pump", "cannot lift"],
  storage_min: ["tank", "lowest level"],
  storage_max: ["tank", "full"],
  demand: ["outlet", "just supplied"],
  min_pressure: ["junction", "lowest pressure"],
  max_pressure: ["junction", "highest pressure"],
};
// A plan does not name the tank of [storage], nor [outlet].
const UNNAMED = { tank: "storage", outlet: "outlet" };

/** Gives a function from a kind of place and a name to the words for what binds there. */
export function bindingNow({ site, status, plan }) {
  const step = plan && 1 + Math.max(0, Math.floor((status.time - plan.start) / site.step_s));
  const found = new Map();
  for (const { limit, name, steps } of plan?.binding ?? []) {
    if (!Object.hasOwn(LIMITS, limit) || !steps.includes(step)) continue;
    const [kind, words] = LIMITS[limit];
    const key = `${kind} ${name ?? UNNAMED[kind]}`;
    found.set(key, [...(found.get(key) ?? []), words]);
  }
  return (kind, name) => found.get(`${kind} ${name}`) ?? [];
}

/** A gauge is a value with its limits, each a number or a list. Within `tolerance` of a limit, all is normal. */
export const headGauge = (point) => point && { value: point.head_m, least: point.min_head_m, most: point.max_head_m, tolerance: 0.1 };

export const pressureGauge = (junction) =>
  junction && { value: junction.pressure_m, least: junction.min_pressure_m, most: junction.max_pressure_m, tolerance: 1 };

export const outletGauge = (outlet) => outlet && { value: outlet.flow_m3_h, least: outlet.demand_m3_h, tolerance: 1 + 0.05 * outlet.demand_m3_h };

/** `tank` is from the site. One without an area has no level. */
export function tankGauge(tank, source) {
  const [value, least, most] = known(tank.max_level_m)
    ? [source?.level_m, tank.min_level_m, tank.max_level_m]
    : [source?.volume_m3, tank.min_m3, tank.max_m3];
  return source && { value, least, most, tolerance: 0.02 * most };
}

/** How far the value is inside its nearer limit. */
export const room = ({ value, least, most }) =>
  known(value) ? Math.min(known(least) ? value - least : Infinity, known(most) ? most - value : Infinity) : Infinity;

export function brokenLimit(gauge) {
  if (!(room(gauge) < -gauge.tolerance)) return null;
  return known(gauge.least) && gauge.value < gauge.least ? "Below limit" : "Above limit";
}

/** At most `count` junctions, in the site's order: those nearest to a limit. */
export function tightestJunctions({ site, status }, count) {
  const spare = ({ name }) => Math.min(room(pressureGauge(status.junctions[name])), Number.MAX_VALUE);
  const tightest = new Set([...site.limited_junctions].sort((a, b) => spare(a) - spare(b)).slice(0, count));
  return site.limited_junctions.filter((junction) => tightest.has(junction));
}
