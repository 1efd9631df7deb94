// A card for each tank, each outlet, and the junctions that are nearest to a limit of pressure.

import { fitColumns, gaugeCard } from "./cards.js";
import { byId, known, show } from "./draw.js";
import { outletGauge, pressureGauge, tankGauge, tightestJunctions } from "./limits.js";

const MOST_JUNCTIONS = 24;

export function showNetwork(view) {
  const { site, status, plan, history, line } = view;
  // The charts already show a site's only outlet, and the tank behind it.
  const single = site.outlets.length === 1 && site.tanks.every((tank) => tank.node !== tank.name);
  const [tanks, outlets] = single ? [[], []] : [site.tanks, site.outlets];
  const junctions = tightestJunctions(view, MOST_JUNCTIONS);
  const count = tanks.length + outlets.length + junctions.length;
  byId("network").hidden = count === 0;
  const all = site.limited_junctions.length;
  show(byId("network-note"), all > junctions.length ? `the ${junctions.length} of ${all} junctions that are nearest to a limit` : "past and planned");
  const grid = byId("network-cards");
  const [, width] = fitColumns(grid, 2 * count);
  function shown(section, name, kind, gaugeOf, unit, digits) {
    const gauges = [status, history, plan].map((source) => gaugeOf(source?.[section][name]));
    return gaugeCard(name, status[section][name].measured ? kind : `${kind}, modelled`, line, gauges, width, unit, digits);
  }
  grid.replaceChildren(
    ...tanks.map((tank) => shown("tanks", tank.name, "Tank", (source) => tankGauge(tank, source), ...(known(tank.max_level_m) ? ["m", 2] : ["m³", 0]))),
    ...outlets.map(({ name }) => shown("outlets", name, "Outlet", outletGauge, "m³/h", 0)),
    ...junctions.map(({ name }) => shown("junctions", name, "Pressure", pressureGauge, "m", 1)),
  );
}
