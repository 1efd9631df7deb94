// The parts of a card: a value with its limits, past and planned. See limits.js for what a gauge is.

import { html, known, number, path, sign, svg, text } from "./draw.js";
import { brokenLimit } from "./limits.js";
import { curve, extent, scale } from "./series.js";

const [NARROWEST, WIDEST, GAP, PADDING] = [158, 230, 8, 22]; // pixels; the last two are as in page.css

/** Sets the grid's columns, and gives the width inside a card of one column and of two. */
export function fitColumns(grid, cards) {
  const room = grid.clientWidth + GAP;
  const fitting = (width) => Math.max(2, Math.floor(room / (width + GAP)));
  // A few cards widen to fill the row, but only so far.
  const columns = Math.min(fitting(NARROWEST), Math.max(cards, fitting(WIDEST)));
  grid.style.gridTemplateColumns = `repeat(${columns}, 1fr)`;
  return [1, 2].map((span) => span * Math.max(100, room / columns) - GAP - PADDING);
}

export const drawing = (style, [width, height], label, ...children) =>
  html("div", { class: `drawing ${style}` }, svg("svg", { width, height, role: "img", "aria-label": label }, children));

export const quantity = (value, unit) => html("span", {}, html("b", {}, value), " ", html("small", {}, unit));

function limitSeries(line, key, [now, past, planned]) {
  if (!known(now[key])) return [];
  const behind = Array.isArray(past[key]) ? line.past(past[key], now[key]) : [[line.from, line.now, now[key]]];
  const ahead = Array.isArray(planned?.[key]) ? line.planned(planned[key]) : [[line.now, line.to, now[key]]];
  return [[line.from, line.from, behind[0][2] ?? now[key]], [line.from, behind[0][0], behind[0][2] ?? now[key]], ...behind, ...ahead];
}

/** `gauges` are the present, the past and the planned one. */
export function trend(line, gauges, size) {
  const [now, past, planned] = gauges;
  const behind = line.past(past.value, now.value);
  const ahead = [behind.at(-1), ...line.planned(planned?.value)];
  const limits = ["least", "most"].map((key) => limitSeries(line, key, gauges));
  let [low, high] = extent(behind, ahead, ...limits);
  if (high - low < 1) [low, high] = [(low + high) / 2 - 0.5, (low + high) / 2 + 0.5];
  const [x, y] = [scale(line.from, line.to, 26, size[0]), scale(low, high, size[1] - 5, 7)];
  const digits = high - low < 4 && Math.max(-low * 10, high) < 100 ? 1 : 0;
  const dot = behind.at(-1)[2];
  return drawing("trend", size, "Past and planned",
    svg("rect", { class: "ahead", x: x(line.now), y: 3, width: size[0] - x(line.now), height: size[1] - 4 }),
    [low, high].map((value) => text(23, y(value) + 3, "end", number(value, digits))),
    limits.map((limit) => path(curve(limit, x, y), "limit")),
    path(curve(behind, x, y), "line"),
    path(curve(ahead, x, y), "expected"),
    known(dot) && svg("circle", { class: "dot", cx: x(line.now), cy: y(dot), r: 3 }),
  );
}

export function valueLine({ value, least, most }, unit, digits = 2, limitDigits = 1) {
  const limits = [known(least) && `min ${number(least, limitDigits)}`, known(most) && `max ${number(most, limitDigits)}`];
  return html("p", {}, quantity(number(value, digits), unit), html("small", {}, limits.filter(Boolean).join(", ")));
}

export function card(name, style, words, tone, ...content) {
  const title = html("p", {}, html("h3", {}, name), html("span", { class: "state" }, sign(tone), words));
  return html("article", { class: `card ${style} ${tone ?? ""}` }, title, content);
}

export function gaugeCard(name, kind, line, gauges, width, unit = "m", digits = 2) {
  const problem = known(gauges[0].value) ? brokenLimit(gauges[0]) : "No data";
  return card(name, "watched", problem ?? kind, problem && "warning", valueLine(gauges[0], unit, digits, digits), trend(line, gauges, [width, 60]));
}
