// The three charts on one time axis: supply against demand, tank against price, and each pump's flow.

import { byId, flowText, html, known, number, path, pumpsOf, shortened, show, showDrawing, showKey, sizeOf, stroke, svg, swatch, text } from "./draw.js";
import { area, curve, extent, levels, scale, steps, valueAt } from "./series.js";

const [TOP, FOOT] = [16, 20];
const pointers = new Map();

/** The time axis, with the future shaded. `over` goes on top of the data. */
function frame(box, view) {
  const { from, now, to } = view.line;
  const size = sizeOf(box);
  const [right, foot] = [size[0] - (view.site.tariff && view.site.storage ? 38 : 10), size[1] - FOOT];
  const letters = Math.min(size[0] < 500 ? 10 : 18, Math.max(...pumpsOf(view.site).map(({ name }) => name.length)));
  const left = Math.max(46, 6 + 6.5 * letters);
  const x = scale(from, to, left, right);
  const under = [
    svg("rect", { class: "ahead", x: x(now), y: TOP, width: right - x(now), height: foot - TOP }),
    view.clock.ticks(from, to, (right - left) / 62).map(([time, words]) => [
      path(`M${x(time)} ${foot}v4`, "axis"),
      text(x(time), foot + 15, "middle", words),
    ]),
  ];
  const over = [path(`M${left} ${foot}H${right}`, "axis"), path(`M${x(now)} ${TOP - 3}V${foot}`, "now")];
  return { box, size, letters, left, right, foot, x, under, over };
}

function valueAxis({ left, right, foot }, [low, high], side = "left") {
  const { values, digits } = levels(low, high, Math.max(2, Math.round((foot - TOP) / 30)));
  const y = scale(values[0], values.at(-1), foot, TOP);
  const marks = values.map((value) =>
    side === "left"
      ? [path(`M${left} ${y(value)}H${right}`, "grid"), text(left - 6, y(value) + 4, "end", number(value, digits))]
      : text(right + 6, y(value) + 4, "", number(value, digits)),
  );
  return [y, marks];
}

/** Draws the chart, and the values under the pointer as `describe(time, y)` words them. */
function finish(chart, view, label, describe, ...layers) {
  const { box, size, left, right, foot } = chart;
  const readout = svg("g", {});
  function point(at) {
    pointers.set(box, at);
    if (!at || at[0] < left || at[0] > right) return readout.replaceChildren();
    const time = scale(left, right, view.line.from, view.line.to)(at[0]);
    const step = view.plan && time > view.line.now && Math.ceil((time - view.plan.start) / view.site.step_s);
    const lines = [`${view.clock.brief(time)}${step ? `, planned step ${step}` : ""}`, ...describe(time, at[1])];
    const [width, height] = [16 + 6.2 * Math.max(...lines.map((line) => line.length)), 8 + 15 * lines.length];
    const [x, y] = [at[0] + width + 10 > right ? at[0] - width - 8 : at[0] + 8, Math.max(0, at[1] - height - 6)];
    readout.replaceChildren(
      path(`M${at[0]} ${TOP}V${foot}`, "pointer"),
      svg("rect", { class: "readout", x, y, width, height, rx: 4 }),
      ...lines.map((line, i) => text(x + 8, y + 15 * (i + 1), "", line)),
    );
  }
  box.onpointermove = box.onpointerdown = (event) => {
    const corner = box.getBoundingClientRect();
    point([event.clientX - corner.x, event.clientY - corner.y]);
  };
  box.onpointerleave = () => point(null);
  showDrawing(box, size, label, chart.under, layers, chart.over, readout);
  point(pointers.get(box));
}

function showSupply(view) {
  const { line, status, plan, history } = view;
  showKey("supply-key", [[swatch("area"), "Pumped"], [swatch("area planned"), "Planned"], [stroke("line"), "Demand"]]);
  const chart = frame(byId("supply"), view);
  const [past, planned] = [line.past(history.supply_m3_h, status.supply_m3_h), line.planned(plan?.supply_m3_h)];
  const demand = [...line.past(history.demand_m3_h, status.demand_m3_h), ...line.planned(plan?.demand_m3_h)];
  const [y, marks] = valueAxis(chart, [0, Math.max(1, extent(past, planned, demand)[1])]);
  const describe = (time) => [
    `Supply ${flowText(valueAt([...past, ...planned], time))} m³/h`,
    `Demand ${flowText(valueAt(demand, time))} m³/h`,
  ];
  finish(chart, view, "Supply and demand, past and planned", describe, marks,
    path(area(past, chart.x, y), "area"),
    path(area(planned, chart.x, y), "area planned"),
    path(steps(demand, chart.x, y), "line"),
    text(chart.x(line.now), TOP - 6, "middle strong", "now"),
  );
}

export const priceUnit = (site) => (site.tariff.currency ? `${site.tariff.currency}/kWh` : "per kWh");

export const tankTitle = (site) => (site.tanks.length > 1 ? "All tanks" : "Tank");

function showTank(view) {
  const { site, line, status, plan, history } = view;
  const { storage, tariff } = site;
  const titles = [storage && [tankTitle(site), "m³"], tariff && [storage ? " and price" : "Price", priceUnit(site)]];
  show(byId("tank-title"), titles.map((title) => title && [title[0], html("small", {}, title[1])]));
  showKey("tank-key", [
    storage && [stroke("line"), "Volume"],
    storage && [stroke("line planned"), "Planned"],
    storage && [stroke("limit"), "Limits"],
    tariff && [swatch("price"), storage ? "Price (right)" : "Price"],
  ]);
  const chart = frame(byId("tank"), view);
  const [layers, readings] = [[], []];
  if (tariff) {
    const ahead = line.planned(plan?.price_per_kwh);
    const price = [...line.past(history.price_per_kwh, ahead[0]?.[2]), ...ahead];
    const [low, high] = extent(price);
    const [y, marks] = valueAxis(chart, [Math.min(low, 0), Math.max(high, 0)], storage ? "right" : "left");
    layers.push(marks, path(area(price, chart.x, y), "price"));
    readings.push((time) => `Price ${number(valueAt(price, time), 3)} ${priceUnit(site)}`);
  }
  if (storage) {
    const past = line.past(history.storage_m3, status.storage_m3);
    const planned = [past.at(-1), ...line.planned(plan?.storage_m3)];
    const [y, marks] = valueAxis(chart, [0, Math.max(storage.max_m3, extent(past, planned)[1])]);
    layers.unshift(marks);
    layers.push(
      [storage.min_m3, storage.max_m3].map((limit) => path(`M${chart.left} ${y(limit)}H${chart.right}`, "limit")),
      path(curve(past, chart.x, y), "line"),
      path(curve(planned, chart.x, y), "line planned"),
    );
    readings.unshift((time) => `${tankTitle(site)} ${number(valueAt([...past, ...planned], time))} m³ at the step's end`);
  }
  finish(chart, view, "Tank and price, past and planned", (time) => readings.map((read) => read(time)), layers);
}

const SHADES = 12;
const shade = (level) => 0.12 + (0.88 * level) / SHADES;

function showSchedule(view) {
  const { site, line, status, plan, history } = view;
  const box = byId("schedule");
  const pumps = pumpsOf(site);
  const row = pumps.length > 20 ? 11 : 14;
  box.style.height = `${TOP + FOOT + row * pumps.length}px`;
  const chart = frame(box, view);
  const flows = pumps.map((pump) => [
    ...line.past(pump.of(history).flow_m3_h, pump.of(status).flow_m3_h),
    ...line.planned(pump.of(plan)?.flow_m3_h),
  ]);
  const most = Math.max(1, ...flows.map((series) => extent(series)[1]));
  // One path for each shade keeps fifty wells light for the browser.
  const cells = Array(SHADES + 1).fill("");
  flows.forEach((series, i) => {
    for (const [start, end, flow] of series) {
      if (!known(flow) || flow < most / 100) continue;
      const [left, right] = [chart.x(start).toFixed(1), chart.x(end).toFixed(1)];
      cells[Math.round((SHADES * flow) / most)] += `M${left} ${TOP + row * i}H${right}v${row - 2}H${left}z`;
    }
  });
  const cell = (d, level) => svg("path", { d, class: "cell", "fill-opacity": shade(level) });
  showKey("schedule-key", [
    [null, "Blank: off or not measured"],
    ...[2, 6, 12].map((level) => [cell("M1 2h14v10H1z", level), flowText((most * level) / SHADES)]),
  ]);
  function describe(time, y) {
    const i = Math.floor((y - TOP) / row);
    return flows[i] ? [`${shortened(pumps[i].name, 30)}: ${flowText(valueAt(flows[i], time))} m³/h`] : [];
  }
  finish(chart, view, "Each pump's flow, past and planned", describe,
    cells.map(cell),
    pumps.map(({ name }, i) => text(chart.left - 6, TOP + row * (i + 1) - 3, "end", shortened(name, chart.letters))),
  );
}

export function showTrends(view) {
  const priced = Boolean(view.site.storage || view.site.tariff);
  byId("tank-part").hidden = !priced;
  showSchedule(view); // first: the others share the height that it leaves
  if (priced) showTank(view);
  showSupply(view);
}
