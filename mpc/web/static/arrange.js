// Where the map's marks and labels go, in pixels.

const MARGIN = 34;
const MOST_STRETCH = 2.5;
const CELL = 6; // pixels: the grid on which labels look for room between the pipes
export const LINE = 13;

function bounds(values) {
  const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b)));
  return { middle: (low + high) / 2, range: high - low || 1 };
}

/** The field is turned to fill the box, and stretched too unless every place is true. Crowded marks move apart. */
export function arrange(site, [width, height]) {
  const nodes = [...site.wells, ...site.monitors, ...site.junctions];
  let [xs, ys] = [nodes.map((node) => node.x_m), nodes.map((node) => -node.y_m)];
  const toScale = !site.junctions.some((node) => node.guessed);
  const turned = (bounds(xs).range / bounds(ys).range) * (height / width) > 4;
  if (turned) [xs, ys] = [ys.map((y) => -y), xs];
  const spans = [bounds(xs), bounds(ys)];
  const zooms = [width, height].map((room, axis) => (room - 2 * MARGIN) / spans[axis].range);
  const [x, y] = [width, height].map((room, axis) => {
    const zoom = Math.min(zooms[axis], (toScale ? 1 : MOST_STRETCH) * zooms[1 - axis]);
    return (value) => room / 2 + zoom * (value - spans[axis].middle);
  });
  // A slight spiral parts marks that share their coordinates.
  const places = nodes.map((_, i) => [x(xs[i]) + Math.cos(i) / 10, y(ys[i]) + Math.sin(i) / 10]);
  const named = (from, to) => nodes.slice(from, to).map(({ name }, i) => [name, places[from + i]]);
  const points = site.wells.length + site.monitors.length;
  const pumps = site.wells.flatMap((well, i) => well.pumps.map(({ name }) => [name, places[i]]));
  // A monitoring well may share its name with a junction.
  const ends = new Map([...named(points), ...named(0, site.wells.length), ...pumps]);
  const works = new Set([...site.tanks.map(({ node }) => ends.get(node)), ...site.outlets.map(({ name }) => ends.get(name))]);
  const marked = [...places.slice(0, points), ...works];
  spread(marked, Math.min(toScale ? 26 : 44, 0.55 * Math.sqrt((width * height) / marked.length)), [width, height]);

  const segments = site.pipes.map((pipe) => [ends.get(pipe.from), ends.get(pipe.to)]);
  const monitors = new Map(named(site.wells.length, points));
  return { ends, monitors, segments, cells: cellsOf(segments), turned, pixelsPerMetre: toScale ? Math.min(...zooms) : null };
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

const cellAt = (x, y) => 10000 * Math.floor(x / CELL) + Math.floor(y / CELL);

/** The indexes of the pipes that pass through each cell of the grid. */
function cellsOf(segments) {
  const cells = new Map();
  segments.forEach(([a, b], index) => {
    const count = Math.ceil((2 * Math.hypot(a[0] - b[0], a[1] - b[1])) / CELL) || 1;
    for (let i = 0; i <= count; i++) {
      const cell = cellAt(...[0, 1].map((k) => a[k] + ((b[k] - a[k]) * i) / count));
      cells.set(cell, (cells.get(cell) ?? new Set()).add(index));
    }
  });
  return cells;
}

/** Those of the cell at this point, or else of the cells around it. */
export function pipesNear(cells, x, y) {
  const around = [-CELL, 0, CELL].flatMap((dx) => [-CELL, 0, CELL].flatMap((dy) => [...(cells.get(cellAt(x + dx, y + dy)) ?? [])]));
  return [...(cells.get(cellAt(x, y)) ?? around)];
}

const overlap = (a, b) =>
  Math.max(0, Math.min(a[0] + a[2], b[0] + b[2]) - Math.max(a[0], b[0])) *
  Math.max(0, Math.min(a[1] + a[3], b[1] + b[3]) - Math.max(a[1], b[1]));

function pipesUnder(cells, [left, top, width, height]) {
  let area = 0;
  for (let x = left; x < left + width; x += CELL) {
    for (let y = top; y < top + height; y += CELL) area += cells.has(cellAt(x, y)) * CELL * CELL;
  }
  return area;
}

/** For each label, given as its mark's place and its size, the top middle of the spot where it covers least. */
export function placeLabels(labels, cells, size) {
  const taken = labels.map(([[x, y]]) => [x - 11, y - 11, 22, 22]);
  return labels.map(([[x, y], [w, h]]) => {
    const around = [[14, -h / 2], [-14 - w, -h / 2], [-w / 2, -13 - h], [-w / 2, 13], [9, -8 - h], [-9 - w, -8 - h], [9, 8], [-9 - w, 8]];
    const boxes = around.map(([dx, dy]) => [x + dx, y + dy, w, h]);
    const hidden = (box) => taken.reduce((sum, other) => sum + overlap(box, other), w * h - overlap(box, [0, 0, ...size]));
    const costs = boxes.map((box) => 8 * hidden(box) + pipesUnder(cells, box));
    const best = boxes[costs.indexOf(Math.min(...costs))];
    taken.push(best);
    return [best[0] + w / 2, best[1]];
  });
}
