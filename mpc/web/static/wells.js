// A card for each well: its pump's operating point on the curve, and its head against its limits.

import { STATES, brokenLimit, byId, flowText, html, join, known, number, path, showKey, sign, stroke, svg, text } from "./draw.js";
import { curve, extent, scale } from "./series.js";

const [NARROWEST, WIDEST, GAP, PADDING] = [158, 230, 8, 22]; // pixels; the last two are as in page.css

const drawing = (style, [width, height], label, ...children) =>
  html("div", { class: `drawing ${style}` }, svg("svg", { width, height, role: "img", "aria-label": label }, children));

const quantity = (value, unit) => html("span", {}, html("b", {}, value), " ", html("small", {}, unit));

function pumpCurve(pump, well, width) {
  const [left, foot] = [26, 64];
  const running = well.flow_m3_h > pump.flow_m3_h.at(-1) / 100 && known(well.lift_m);
  const mostFlow = Math.max(pump.flow_m3_h.at(-1), running ? well.flow_m3_h : 0);
  const mostHead = Math.max(...pump.head_m, running ? well.lift_m : 0);
  const [x, y] = [scale(0, mostFlow, left, width - 2), scale(0, mostHead, foot, 6)];
  const at = (speed) => {
    const factor = pump.speed_law === "affinity" ? speed ** 2 : 1;
    return join(pump.flow_m3_h.map((flow, i) => [x(flow * speed), y(pump.head_m[i] * factor)]));
  };
  return drawing("curve", [width, 78], running ? `Lifts ${number(well.lift_m, 1)} m` : "Pump curve",
    path(`M${left} 4V${foot}H${width}`, "grid"),
    text(left - 3, 10, "end", number(mostHead)),
    text(left - 3, 21, "end", "m"),
    text(left - 3, foot + 11, "end", "0"),
    text(width, foot + 11, "end", `${flowText(mostFlow)} m³/h`),
    path(at(1), "full-speed"),
    running && well.speed > 0 && path(at(Math.min(well.speed, 1)), "this-speed"),
    running && svg("circle", { class: "dot", cx: x(well.flow_m3_h), cy: y(Math.max(0, well.lift_m)), r: 4.5 }),
  );
}

/** `now`, `past` and `planned` each have `head_m`, `min_head_m` and `max_head_m`. */
function headTrend(line, now, past, planned, size) {
  const behind = line.past(past.head_m, now.head_m);
  const ahead = [behind.at(-1), ...line.planned(planned?.head_m)];
  const limits = ["min_head_m", "max_head_m"].map((key) =>
    known(now[key]) ? [[line.from, line.from, past[key]?.[0] ?? now[key]], ...line.past(past[key], now[key]), ...line.planned(planned?.[key])] : [],
  );
  let [low, high] = extent(behind, ahead, ...limits);
  if (high - low < 1) [low, high] = [(low + high) / 2 - 0.5, (low + high) / 2 + 0.5];
  const [x, y] = [scale(line.from, line.to, 26, size[0]), scale(low, high, size[1] - 5, 7)];
  const digits = high - low < 4 && Math.max(-low * 10, high) < 100 ? 1 : 0;
  const dot = behind.at(-1)[2];
  return drawing("trend", size, "Head, past and planned",
    svg("rect", { class: "ahead", x: x(line.now), y: 3, width: size[0] - x(line.now), height: size[1] - 4 }),
    [low, high].map((value) => text(23, y(value) + 3, "end", number(value, digits))),
    limits.map((limit) => path(curve(limit, x, y), "limit")),
    path(curve(behind, x, y), "line"),
    path(curve(ahead, x, y), "expected"),
    known(dot) && svg("circle", { class: "dot", cx: x(line.now), cy: y(dot), r: 3 }),
  );
}

function headLine(point, unit) {
  const limits = [known(point.min_head_m) && `min ${number(point.min_head_m, 1)}`, known(point.max_head_m) && `max ${number(point.max_head_m, 1)}`];
  return html("p", {}, quantity(number(point.head_m, 2), unit), html("small", {}, limits.filter(Boolean).join(", ")));
}

function card(name, style, words, tone, ...content) {
  const title = html("p", {}, html("h3", {}, name), html("span", { class: "state" }, sign(tone), words));
  return html("article", { class: `card ${style} ${tone ?? ""}` }, title, content);
}

function wellCard({ site, status, plan, history, line }, { name, pump }, width) {
  const well = status.wells[name];
  const state = STATES[well.state];
  const broken = !state.tone && brokenLimit(well);
  const advised = status.mode !== "auto" && known(well.planned_flow_m3_h);
  return card(name, well.state, broken || state.words, broken ? "warning" : state.tone,
    html("p", {}, quantity(flowText(well.flow_m3_h), "m³/h"), quantity(number(known(well.speed) ? 100 * well.speed : null), "% speed")),
    advised && html("p", { class: "aside" }, `Plan: ${flowText(well.planned_flow_m3_h)} m³/h at ${number(100 * well.planned_setting)} %`),
    pumpCurve(site.pumps[pump], well, width),
    headLine(well, known(well.min_head_m ?? well.max_head_m) ? "m" : "m head"),
    headTrend(line, well, history.wells[name], plan?.wells[name], [width, 46]),
  );
}

function watchedCard(name, kind, line, [now, past, planned], width) {
  const problem = known(now.head_m) ? brokenLimit(now) : "No data";
  return card(name, "watched", problem ?? kind, problem && "warning", headLine(now, "m"), headTrend(line, now, past, planned, [width, 60]));
}

/** A head difference, in the shape of a monitoring well. */
function difference(source, { higher, lower }, index) {
  if (!source) return null;
  const head = (name) => (Object.hasOwn(source.wells, name) ? source.wells : source.monitors)[name].head_m;
  const less = (a, b) => (known(a) && known(b) ? a - b : null);
  const [a, b] = [head(higher), head(lower)];
  return { head_m: Array.isArray(a) ? a.map((value, k) => less(value, b[k])) : less(a, b), min_head_m: source.min_difference_m[index] };
}

export function showWells(view) {
  const { site, status, plan, history, line } = view;
  const grid = byId("wells");
  showKey("wells-key", [
    [stroke("full-speed"), "Full speed"],
    [stroke("this-speed"), "Present speed"],
    [svg("circle", { class: "dot", cx: 8, cy: 7, r: 4.5 }), "Now"],
    [stroke("line"), "Head"],
    [stroke("expected"), "Planned head"],
    [stroke("limit"), "Limit"],
  ]);
  const room = grid.clientWidth + GAP;
  const fitting = (width) => Math.max(2, Math.floor(room / (width + GAP)));
  // A few cards widen to fill the row, but only so far.
  const columns = Math.min(fitting(NARROWEST), Math.max(site.wells.length, fitting(WIDEST)));
  grid.style.gridTemplateColumns = `repeat(${columns}, 1fr)`;
  const [narrow, wide] = [1, 2].map((span) => span * Math.max(100, room / columns) - GAP - PADDING);
  const sources = [status, history, plan];
  grid.replaceChildren(
    ...site.wells.map((well) => wellCard(view, well, narrow)),
    ...site.monitors.map(({ name }) => watchedCard(name, "Monitoring well", line, sources.map((source) => source?.monitors[name]), wide)),
    ...site.head_differences.map((pair, i) =>
      watchedCard(`${pair.higher} over ${pair.lower}`, "Head difference", line, sources.map((source) => difference(source, pair, i)), wide),
    ),
  );
}
