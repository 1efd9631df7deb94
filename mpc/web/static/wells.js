// A card for each pump: its operating point on the curve, and its well's head against the limits.

import { card, drawing, fitColumns, gaugeCard, quantity, trend, valueLine } from "./cards.js";
import { STATES, byId, flowText, html, join, known, number, path, pumpsOf, showKey, stroke, svg, text } from "./draw.js";
import { brokenLimit, headGauge } from "./limits.js";
import { scale } from "./series.js";

function pumpCurve(pump, now, width) {
  const [left, foot] = [26, 64];
  const running = now.flow_m3_h > pump.flow_m3_h.at(-1) / 100 && known(now.lift_m);
  const mostFlow = Math.max(pump.flow_m3_h.at(-1), running ? now.flow_m3_h : 0);
  const mostHead = Math.max(...pump.head_m, running ? now.lift_m : 0);
  const [x, y] = [scale(0, mostFlow, left, width - 2), scale(0, mostHead, foot, 6)];
  const at = (speed) => {
    const factor = pump.speed_law === "affinity" ? speed ** 2 : 1;
    return join(pump.flow_m3_h.map((flow, i) => [x(flow * speed), y(pump.head_m[i] * factor)]));
  };
  return drawing("curve", [width, 78], running ? `Lifts ${number(now.lift_m, 1)} m` : "Pump curve",
    path(`M${left} 4V${foot}H${width}`, "grid"),
    text(left - 3, 10, "end", number(mostHead)),
    text(left - 3, 21, "end", "m"),
    text(left - 3, foot + 11, "end", "0"),
    text(width, foot + 11, "end", `${flowText(mostFlow)} m³/h`),
    path(at(1), "full-speed"),
    running && now.speed > 0 && path(at(Math.min(now.speed, 1)), "this-speed"),
    running && svg("circle", { class: "dot", cx: x(now.flow_m3_h), cy: y(Math.max(0, now.lift_m)), r: 4.5 }),
  );
}

function pumpCard({ site, status, plan, history, line }, pump, width) {
  const now = pump.of(status);
  const heads = [status, history, plan].map((source) => headGauge(source?.wells[pump.well]));
  const state = STATES[now.state];
  const broken = !state.tone && brokenLimit(heads[0]);
  const advised = status.mode !== "auto" && known(now.planned_flow_m3_h);
  return card(pump.name, now.state, broken || state.words, broken ? "warning" : state.tone,
    html("p", {}, quantity(flowText(now.flow_m3_h), "m³/h"), quantity(number(known(now.speed) ? 100 * now.speed : null), "% speed")),
    advised && html("p", { class: "aside" }, `Plan: ${flowText(now.planned_flow_m3_h)} m³/h at ${number(100 * now.planned_setting)} %`),
    pumpCurve(site.pumps[pump.type], now, width),
    valueLine(heads[0], known(heads[0].least ?? heads[0].most) ? "m" : "m head"),
    trend(line, heads, [width, 46]),
  );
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
  const pumps = pumpsOf(site);
  const [narrow, wide] = fitColumns(grid, pumps.length);
  const sources = [status, history, plan];
  grid.replaceChildren(
    ...pumps.map((pump) => pumpCard(view, pump, narrow)),
    ...site.monitors.map(({ name }) => gaugeCard(name, "Monitoring well", line, sources.map((source) => headGauge(source?.monitors[name])), wide)),
    ...site.head_differences.map((pair, i) =>
      gaugeCard(`${pair.higher} over ${pair.lower}`, "Head difference", line, sources.map((source) => headGauge(difference(source, pair, i))), wide),
    ),
  );
}
