// The field from above: pipes as thick as their flow, what runs, and what binds.

import { LINE, arrange, pipesNear, placeLabels } from "./arrange.js";
import { STATES, byId, flowText, join, known, number, path, shortened, show, showDrawing, showKey, sizeOf, svg, text } from "./draw.js";
import { bindingNow, brokenLimit, headGauge, outletGauge, pressureGauge, tankGauge, tightestJunctions } from "./limits.js";
import { levels } from "./series.js";

const WIDTHS = 12; // Pipes of one width share a path, which keeps thousands of them light for the browser.
export const MANY_PIPES = 200;
const MOST_JUNCTIONS = 8;

const SHAPES = {
  alarm: "M-9-9h18v18h-18z",
  warning: "M0-13L12 8H-12z",
  manual: "M0-12L12 0 0 12-12 0z",
  monitor: "M-6-4H6L0 6z",
  outlet: "M-9-7h18v14h-18z",
  tank: "M-9-9h18v18h-18z",
  junction: "M-4-4h8v8h-8z",
  well: "M-7.5 0a7.5 7.5 0 1 0 15 0a7.5 7.5 0 1 0-15 0z",
};

const node = (shape, style, sign) => [path(SHAPES[shape], `node ${style}`), sign && text(0, 4, "mark", sign)];
const tankNode = (share) => [node("tank", "tank"), path(`M-9 9h18v${-18 * Math.min(1, Math.max(0, share || 0))}h-18z`, "water")];
const ring = (r) => svg("circle", { class: "binds", r });
const at = ([x, y], zoom, ...shapes) => svg("g", { transform: `translate(${x} ${y}) scale(${zoom})` }, shapes);

/** A mark is a place, a shape, two lines of words, and the limits that bind there. */
function wellMarks({ site, status }, { ends }, binding) {
  return site.wells.map(({ name, pumps }) => {
    const well = status.wells[name];
    const { tone, mark } = STATES[well.state];
    const running = pumps.filter(({ key }) => well.pumps[key].state !== "stopped" && well.pumps[key].flow_m3_h > 0.5).length;
    const value = well.state === "stopped" ? "off" : `${flowText(well.flow_m3_h)}${pumps.length > 1 ? ` (${running} of ${pumps.length})` : ""}`;
    const binds = [...binding("point", name), ...pumps.flatMap((pump) => binding("pump", pump.name))];
    return { place: ends.get(name), shape: node(tone ?? "well", well.state, mark), name, value, tone, binds };
  });
}

function gaugeMark(place, shape, name, value, gauge, binds) {
  const tone = brokenLimit(gauge) ? "warning" : undefined;
  return { place, shape: tone ? node(tone, tone, "!") : shape, name, value, tone, binds };
}

function otherMarks(view, { ends, monitors }, binding) {
  const { site, status } = view;
  const watched = site.monitors.map(({ name }) => {
    const gauge = headGauge(status.monitors[name]);
    return gaugeMark(monitors.get(name), node("monitor", "monitor"), name, `${number(gauge.value, 1)} m`, gauge, binding("point", name));
  });
  const tanks = site.tanks.filter((tank) => known(tank.max_level_m)).map((tank) => {
    const gauge = tankGauge(tank, status.tanks[tank.name]);
    return gaugeMark(ends.get(tank.node), tankNode(gauge.value / gauge.most), tank.name, `${number(gauge.value, 2)} m`, gauge, binding("tank", tank.name));
  });
  const outlets = site.outlets.map(({ name }) => {
    const gauge = outletGauge(status.outlets[name]);
    const behind = site.tanks.filter((tank) => tank.node === name).flatMap((tank) => binding("tank", tank.name).map((words) => `tank: ${words}`));
    const title = name === "outlet" ? "Outlet" : name;
    return gaugeMark(ends.get(name), node("outlet", "outlet"), title, `${flowText(gauge.value)} m³/h`, gauge, [...binding("outlet", name), ...behind]);
  });
  const junctions = tightestJunctions(view, MOST_JUNCTIONS).map(({ name }) => {
    const gauge = pressureGauge(status.junctions[name]);
    return gaugeMark(ends.get(name), node("junction", "junction"), name, `${number(gauge.value, 1)} m`, gauge, binding("junction", name));
  });
  return [...tanks, ...outlets, ...watched, ...junctions];
}

function pipePaths(segments, flows) {
  const most = flows.reduce((largest, flow) => Math.max(largest, Math.abs(flow)), 1);
  const paths = Array(WIDTHS + 1).fill("");
  segments.forEach((segment, i) => {
    const share = Math.abs(flows[i]) / most;
    paths[share > 0.001 ? Math.ceil(WIDTHS * share ** 0.7) : 0] += join(segment);
  });
  const [least, range] = segments.length > MANY_PIPES ? [0.5, 4.5] : [1, 7];
  const style = (width) => `pipe${width ? (width > WIDTHS / 4 ? " main" : "") : " dry"}`;
  return paths.map((d, width) => d && svg("path", { d, class: style(width), "stroke-width": least + (range * Math.max(width, 1)) / WIDTHS }));
}

function scaleBar(pixelsPerMetre, height) {
  const metres = levels(0, 40 / pixelsPerMetre, 1).values[1];
  return [path(`M1 ${height - 8}v5h${metres * pixelsPerMetre}v-5`, "axis"), text(metres * pixelsPerMetre + 6, height - 2, "", `${number(metres)} m`)];
}

let drawn = {};
let pointer = null;

/** The pipe under the pointer; of several, the one that carries most. */
function describePipe({ site, status }) {
  const flows = status.pipe_flow_m3_h;
  const [index] = pointer ? pipesNear(drawn.cells, ...pointer).sort((a, b) => Math.abs(flows[b]) - Math.abs(flows[a])) : [];
  const pipe = site.pipes[index];
  const [from, to] = flows[index] < 0 ? [pipe.to, pipe.from] : [pipe?.from, pipe?.to];
  const flow = flowText(known(flows[index]) ? Math.abs(flows[index]) : null);
  show(byId("map-caption"), pipe ? `${pipe.name ?? "Pipe"}: ${flow} m³/h from ${from} to ${to}` : "Point at a pipe for its modelled flow.");
  byId("pointed").setAttribute("d", pipe ? join(drawn.segments[index]) : "");
}

export function showMap(view) {
  const { site, status } = view;
  const box = byId("map");
  showKey("map-key", [
    [at([8, 7], 0.8, node("well", "")), "Running"],
    [at([8, 7], 0.7, node("well", "stopped")), "Stopped"],
    site.monitors.length && [at([8, 7], 1, node("monitor", "monitor")), "Monitor"],
    site.tanks.some((tank) => known(tank.max_level_m)) && [at([8, 7], 0.65, tankNode(0.5)), "Tank"],
    site.limited_junctions.length && [at([8, 7], 1, node("junction", "junction")), "Pressure"],
    [at([8, 7], 1, ring(6)), "At a limit"],
  ]);
  const size = sizeOf(box);
  if (drawn.site !== site || `${drawn.size}` !== `${size}`) drawn = { site, size, ...arrange(site, size) };
  const binding = bindingNow(view);
  const marks = [...otherMarks(view, drawn, binding), ...wellMarks(view, drawn, binding)];
  const lines = marks.map(({ name, value, binds }) => [shortened(name, 14), value, ...binds.slice(0, 1)]);
  // A label keeps its spot while only its figure changes.
  const labels = lines.map(([name, value, limit], i) => {
    const width = Math.max(8 * name.length, 21 * Math.ceil(value.length / 3), 6 * (limit?.length ?? 0));
    return [marks[i].place, [width, LINE * lines[i].length + 1]];
  });
  if (drawn.labels !== `${labels}`) Object.assign(drawn, { labels: `${labels}`, spots: placeLabels(labels, drawn.cells, size) });
  const groups = marks.map(({ place, shape, tone, binds }, i) => {
    const [x, y] = drawn.spots[i];
    const words = lines[i].map((line, k) => text(x, y + LINE * (k + 1) - 2, `middle halo ${["strong", "", "binding"][k]}`, line));
    return svg("g", { class: tone }, at(place, 1, binds.length > 0 && ring(14), shape), words);
  });
  showDrawing(box, size, "Map of the well field",
    pipePaths(drawn.segments, status.pipe_flow_m3_h),
    svg("path", { id: "pointed" }),
    groups,
    drawn.pixelsPerMetre ? scaleBar(drawn.pixelsPerMetre, size[1]) : text(0, size[1] - 2, "", "Not to scale"),
    text(size[0], size[1] - 2, "end", drawn.turned ? "N →" : "N ↑"),
  );
  box.onpointermove = box.onpointerdown = box.onpointerleave = (event) => {
    const corner = box.getBoundingClientRect();
    pointer = event.type === "pointerleave" ? null : [event.clientX - corner.x, event.clientY - corner.y];
    describePipe(view);
  };
  describePipe(view);
}
