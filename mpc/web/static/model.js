// How well the model predicts: a row for each head and tank, and whether that is good enough for auto.

import { byId, html, known, number, show, sign } from "./draw.js";

const HEADINGS = ["", "Last", "RMS", "Largest", "Margin"];
const ROWS_PER_TABLE = 4;
const MOST_TABLES = 4;

function row(name, source, unit, digits) {
  const values = ["prediction_error", "prediction_rms", "prediction_largest", "margin"].map((key) => source[`${key}_${unit.replace("³", "3")}`]);
  const tone = known(values[2]) && values[2] > values[3] ? "warning" : undefined;
  return html("tr", { class: tone },
    html("th", { scope: "row" }, sign(tone), name, " ", html("small", {}, unit)),
    values.map((value) => html("td", {}, number(value, digits))),
  );
}

export function showModel({ site, status }) {
  const { ready, text } = status.readiness;
  show(byId("readiness"), ready ? text : html("b", {}, text));
  const rows = [
    ...site.tanks.map(({ name }) => row(name, status.tanks[name], "m³", 1)),
    ...["wells", "monitors"].flatMap((section) => site[section].map(({ name }) => row(name, status[section][name], "m", 2))),
  ];
  const length = Math.max(ROWS_PER_TABLE, Math.ceil(rows.length / MOST_TABLES));
  const tables = Array.from({ length: Math.ceil(rows.length / length) }, (_, i) =>
    html("table", {}, html("tr", {}, HEADINGS.map((heading) => html("th", {}, heading))), rows.slice(i * length, (i + 1) * length)),
  );
  show(byId("errors"), tables);
}
