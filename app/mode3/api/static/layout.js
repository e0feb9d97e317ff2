// Places a graph's nodes so that their distances on the page follow those in the graph (stress majorisation).

const MOST_NODES = 150;
const ROUNDS = 150;
const APART = 1.25; // between components, in edge lengths

/** [x, y] for each node. Components stand side by side, in rows. */
export function layOut(count, edges) {
  const neighbours = Array.from({ length: count }, () => []);
  for (const [a, b] of edges) {
    neighbours[a].push(b);
    neighbours[b].push(a);
  }
  const points = new Array(count);
  const rowLength = Math.max(6, 2 * Math.sqrt(count));
  let [left, top, rowHeight, row] = [0, 0, 0, []];
  const endRow = () => {
    for (const node of row) points[node][1] += top + rowHeight / 2;
    [left, top, rowHeight, row] = [0, top + rowHeight + APART, 0, []];
  };
  for (let first = 0; first < count; first++) {
    if (points[first]) continue;
    const nodes = [...hops(neighbours, first).keys()];
    const placed = nodes.length > MOST_NODES ? snake(nodes.length) : relax(nodes, neighbours);
    const [[x0, x1], [y0, y1]] = [0, 1].map((axis) => [Math.min, Math.max].map((end) => end(...placed.map((p) => p[axis]))));
    if (left && left + x1 - x0 > rowLength) endRow();
    nodes.forEach((node, i) => (points[node] = [left + placed[i][0] - x0, placed[i][1] - (y0 + y1) / 2]));
    row.push(...nodes);
    [left, rowHeight] = [left + x1 - x0 + APART, Math.max(rowHeight, y1 - y0)];
  }
  endRow();
  return points;
}

function hops(neighbours, from) {
  const found = new Map([[from, 0]]);
  for (const [node, distance] of found) for (const next of neighbours[node]) if (!found.has(next)) found.set(next, distance + 1);
  return found;
}

function snake(count) {
  const columns = Math.ceil(Math.sqrt(2.5 * count));
  return Array.from({ length: count }, (_, i) => {
    const row = Math.floor(i / columns);
    return [row % 2 ? columns - 1 - (i % columns) : i % columns, 1.5 * row];
  });
}

function relax(nodes, neighbours) {
  // A long chain laid out straight would be too thin to read.
  if (nodes.length > 7 && nodes.every((node) => neighbours[node].length <= 2)) {
    const end = nodes.find((node) => neighbours[node].length === 1);
    if (end !== undefined) {
      const [along, places] = [hops(neighbours, end), snake(nodes.length)];
      return nodes.map((node) => places[along.get(node)]);
    }
  }
  const distances = nodes.map((node) => hops(neighbours, node));
  const points = nodes.map((node, i) => [distances[0].get(node), i ? Math.sin(i * 2.4) * 0.3 : 0]);
  for (let round = 0; round < ROUNDS && nodes.length > 1; round++) {
    points.forEach((point, i) => {
      let [x, y, total] = [0, 0, 0];
      points.forEach((other, j) => {
        if (i === j) return;
        const wanted = distances[i].get(nodes[j]);
        const [dx, dy, weight] = [point[0] - other[0], point[1] - other[1], wanted ** -2];
        const stretch = wanted / (Math.hypot(dx, dy) || 1);
        x += weight * (other[0] + dx * stretch);
        y += weight * (other[1] + dy * stretch);
        total += weight;
      });
      [point[0], point[1]] = [x / total, y / total];
    });
  }
  return points;
}
