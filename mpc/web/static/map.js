// The field from above: pipes as thick as their flow, and each well's state.

import { STATES, brokenLimit, byId, flowText, join, known, number, path, shortened, showDrawing, showKey, sizeOf, svg, text } from "./draw.js";

const MARGIN = 34;
const MOST_STRETCH = 2.5;

/** Pixels for every node. The field is turned and stretched to fill the box, and crowded wells move apart. */
function arrange(site, [width, height]) {
  const nodes = [...site.wells, ...site.monitors, ...site.junctions];
  const range = (values) => Math.max(...values) - Math.min(...values) || 1;
  let [xs, ys] = [nodes.map((node) => node.x_m), nodes.map((node) => -node.y_m)];
  const turned = (range(xs) / range(ys)) * (height / width) > 4;
  if (turned) [xs, ys] = [ys.map((y) => -y), xs];
  const zooms = [(width - 2 * MARGIN) / range(xs), (height - 2 * MARGIN) / range(ys)];
  const [x, y] = [[xs, width], [ys, height]].map(([values, room], axis) => {
    const zoom = Math.min(zooms[axis], MOST_STRETCH * zooms[1 - axis]);
    const middle = (Math.min(...values) + Math.max(...values)) / 2;
    return (value) => room / 2 + zoom * (value - middle);
  });
  // A slight spiral parts wells that share their coordinates.
  const places = nodes.map((_, i) => [x(xs[i]) + Math.cos(i) / 10, y(ys[i]) + Math.sin(i) / 10]);
  const points = site.wells.length + site.monitors.length;
  const marked = places.filter((_, i) => i < points || nodes[i].name === "outlet");
  spread(marked, Math.min(44, 0.55 * Math.sqrt((width * height) / marked.length)), [width, height]);
  const named = (from, to) => nodes.slice(from, to).map(({ name }, i) => [name, places[from + i]]);
  // A monitoring well may share its name with a junction.
  const ends = new Map([...named(0, site.wells.length), ...named(points)]);
  return { ends, monitors: new Map(named(site.wells.length, points)), turned };
}

function spread(places, distance, size) {
  for (let round = 0; round < 40; round++) {
    places.forEach((a, i) => {
      for (const b of places.slice(i + 1)) {
        const apart = Math.hypot(a[0] - b[0], a[1] - b[1]) || 1;
        for (const axis of apart < distance ? [0, 1] : []) {
          const push = (((a[axis] - b[axis]) / apart) * (distance - apart)) / 3;
          a[axis] = Math.min(size[axis] - 16, Math.max(16, a[axis] + push));
          b[axis] = Math.min(size[axis] - 16, Math.max(16, b[axis] - push));
        }
      }
    });
  }
}

const overlap = (a, b) =>
  Math.max(0, Math.min(a[0] + a[2], b[0] + b[2]) - Math.max(a[0], b[0])) *
  Math.max(0, Math.min(a[1] + a[3], b[1] + b[3]) - Math.max(a[1], b[1]));

/** For each node, the corner of the spot beside it where its label covers least. */
function placeLabels(site, { ends, monitors }, size) {
  const labelled = [
    ["outlet", ends.get("outlet"), 10],
    ...site.wells.map(({ name }) => [name, ends.get(name), 3]),
    ...[...monitors].map(([name, place]) => [name, place, 6]),
  ];
  const taken = labelled.map(([, [x, y]]) => [x - 10, y - 10, 20, 20]);
  const pipes = site.pipes.flatMap((pipe) => {
    const [a, b] = [ends.get(pipe.from), ends.get(pipe.to)];
    const count = Math.ceil(Math.hypot(a[0] - b[0], a[1] - b[1]) / 6);
    return Array.from({ length: count }, (_, i) => [0, 1].map((k) => a[k] + ((b[k] - a[k]) * i) / count - 2).concat(4, 4));
  });
  const spots = new Map();
  for (const [name, place, valueLength] of labelled) {
    const [w, h] = [Math.max(8 * shortened(name, 14).length, 7 * valueLength), 27];
    const around = [[12, -h / 2], [-12 - w, -h / 2], [-w / 2, -11 - h], [-w / 2, 11], [8, -7 - h], [-8 - w, -7 - h], [8, 7], [-8 - w, 7]];
    const boxes = around.map(([dx, dy]) => [place[0] + dx, place[1] + dy, w, h]);
    const covered = (box, others) => others.reduce((sum, other) => sum + overlap(box, other), 0);
    const costs = boxes.map((box) => 4 * (covered(box, taken) + w * h - overlap(box, [0, 0, ...size])) + covered(box, pipes));
    const best = boxes[costs.indexOf(Math.min(...costs))];
    taken.push(best);
    spots.set(place, [best[0] + w / 2, best[1]]);
  }
  return spots;
}

const SHAPES = {
  alarm: "M-9-9h18v18h-18z",
  warning: "M0-13L12 8H-12z",
  manual: "M0-12L12 0 0 12-12 0z",
  monitor: "M-6-4H6L0 6z",
  outlet: "M-9-7h18v14h-18z",
  well: "M-7.5 0a7.5 7.5 0 1 0 15 0a7.5 7.5 0 1 0-15 0z",
};

function marker([x, y], shape, style, mark, zoom = 1) {
  return svg("g", { transform: `translate(${x} ${y}) scale(${zoom})` }, path(SHAPES[shape], `node ${style}`), mark && text(0, 4, "mark", mark));
}

let drawn = {};

export function showMap({ site, status }) {
  const box = byId("map");
  showKey("map-key", [
    [marker([8, 7], "well", "", null, 0.8), "Running"],
    [marker([8, 7], "well", "stopped", null, 0.7), "Stopped"],
    site.monitors.length && [marker([8, 7], "monitor", "monitor"), "Monitor"],
  ]);
  const size = sizeOf(box);
  if (drawn.site !== site || `${drawn.size}` !== `${size}`) {
    const layout = arrange(site, size);
    drawn = { site, size, ...layout, spots: placeLabels(site, layout, size) };
  }
  const { ends, monitors, spots, turned } = drawn;
  function labelled(place, name, value, tone, shape) {
    const [x, y] = spots.get(place);
    const words = [text(x, y + 11, "middle halo strong", shortened(name, 14)), text(x, y + 24, "middle halo", value)];
    return svg("g", { class: tone }, shape, words);
  }

  const most = Math.max(1, ...status.pipe_flow_m3_h);
  const pipes = site.pipes.map((pipe, i) => {
    const flow = status.pipe_flow_m3_h[i];
    const wet = known(flow) && flow > most / 1000;
    const d = join([ends.get(pipe.from), ends.get(pipe.to)]);
    const title = svg("title", {}, `${pipe.from} to ${pipe.to}: ${flowText(flow)} m³/h`);
    return svg("path", { d, class: wet ? "pipe" : "pipe dry", "stroke-width": wet ? 1 + 7 * (flow / most) ** 0.7 : 1.5 }, title);
  });
  const wells = site.wells.map(({ name }) => {
    const well = status.wells[name];
    const { tone, mark } = STATES[well.state];
    const shape = marker(ends.get(name), tone ?? "well", well.state, mark);
    return labelled(ends.get(name), name, well.state === "stopped" ? "off" : flowText(well.flow_m3_h), tone, shape);
  });
  const watched = [...monitors].map(([name, place]) => {
    const point = status.monitors[name];
    const tone = brokenLimit(point) ? "warning" : undefined;
    return labelled(place, name, `${number(point.head_m, 1)} m`, tone, marker(place, tone ?? "monitor", tone ?? "monitor", tone && "!"));
  });
  const outlet = ends.get("outlet");
  showDrawing(box, size, "Map of the well field", pipes, watched, wells,
    labelled(outlet, "Outlet", `${flowText(status.supply_m3_h)} m³/h`, undefined, marker(outlet, "outlet", "outlet")),
    text(size[0], size[1] - 2, "end", turned ? "N →" : "N ↑"),
  );
}
