// Elements and numbers. Users' text only ever enters the page as a text node.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) {
    if (child) element.append(child);
  }
  return element;
}

export const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const path = (d, style) => svg("path", { d, class: style });
export const text = (x, y, style, ...words) => svg("text", { x, y, class: style }, words);
export const join = (points) => points.map(([x, y], i) => `${i ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");
export const byId = (id) => document.getElementById(id);

/** Leaves unchanged content alone, so that a reader keeps selection and scroll position. */
export function show(parent, ...children) {
  const wanted = filled(parent.cloneNode(false), {}, children);
  if (!wanted.isEqualNode(parent)) parent.replaceChildren(...wanted.childNodes);
}

export function showDrawing(box, [width, height], label, ...children) {
  box.replaceChildren(svg("svg", { width, height, role: "img", "aria-label": label }, children));
}

export const sizeOf = (box) => [Math.max(200, box.clientWidth), Math.max(40, box.clientHeight)];

export function showKey(id, entries) {
  const entry = ([shape, words]) => html("span", {}, shape && svg("svg", { width: 16, height: 14 }, shape), words);
  show(byId(id), entries.filter(Boolean).map(entry));
}

export const stroke = (style) => path("M0 7H16", style);
export const swatch = (style) => path("M1 2h14v10H1z", style);

/** Each pump with its well's name, and with `of`, which finds it in the status, the plan or the history. */
export const pumpsOf = (site) =>
  site.wells.flatMap((well) => well.pumps.map((pump) => ({ ...pump, well: well.name, of: (source) => source?.wells[well.name].pumps[pump.key] })));

export const known = (value) => typeof value === "number";

/** A narrow space groups the thousands: a comma or a point would be misread in half of the world. */
export function number(value, digits = 0) {
  if (!known(value)) return "–";
  const [whole, fraction] = Math.abs(value).toFixed(digits).split(".");
  const sign = Number(value.toFixed(digits)) < 0 ? "−" : "";
  return sign + whole.replace(/\B(?=(\d{3})+$)/g, "\u202f") + (fraction ? `.${fraction}` : "");
}

export const flowText = (flow) => number(flow, Math.abs(flow) < 10 && flow ? 1 : 0);

/** The end is kept, because that is where the names of wells differ. */
export function shortened(name, longest) {
  const letters = [...name];
  const start = Math.floor(longest / 3);
  return letters.length > longest ? [...letters.slice(0, start), "…", ...letters.slice(start + 1 - longest)].join("") : name;
}

const SIGNS = { alarm: "■", warning: "▲", manual: "◆" };
export const sign = (tone) => tone && html("span", { class: `sign ${tone}`, "aria-hidden": "true" }, SIGNS[tone]);

export const STATES = {
  running: { words: "Running" },
  stopped: { words: "Stopped" },
  overridden: { words: "Overridden", tone: "manual", mark: "M" },
  unavailable: { words: "Unavailable", tone: "alarm", mark: "×" },
  not_following: { words: "Not following", tone: "warning", mark: "!" },
  unknown: { words: "No data", tone: "warning", mark: "?" },
};
