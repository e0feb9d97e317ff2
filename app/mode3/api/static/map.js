// The vehicles and their clusters: a map if they have positions, and else a diagram of the overlaps.

import { byId, extent, label, line, marker, render, renderChart, scale, selectedLast, shorten, ticks } from "./draw.js";
import { layOut } from "./layout.js";

const HEIGHT = 250;
const MOST_NAMED_SITES = 12;
const GOLDEN_ANGLE = 2.39996;
let remembered = {};

export function drawMap(scene, width) {
  const onMap = scene.located.length && scene.vehicles.every((vehicle) => vehicle.report.position_m || !scene.named.length);
  const [note, layers, key = []] = onMap || scene.result.clusters ? map(scene, width) : overlaps(scene, width);
  byId("map-note").textContent = note;
  renderChart(byId("map"), HEIGHT, layers);
  render(byId("map-key"), key.filter(Boolean).map((text) => ["li", { class: "plain" }, text]));
}

function map({ located, area, vehicles, timed, sites, site }, width) {
  const [left, top, bottom] = [46, site ? 22 : 6, HEIGHT - 20];
  let [xs, ys] = area;
  const perPixel = [(xs[1] - xs[0]) / (width - left - 8), (ys[1] - ys[0]) / (bottom - top)];
  const stretched = Math.max(...perPixel) > 6 * Math.min(...perPixel); // a road, whose lanes would merge
  if (!stretched) {
    [xs, ys] = [xs, ys].map(([low, high], axis) => {
      const more = ((Math.max(...perPixel) / perPixel[axis] - 1) * (high - low)) / 2;
      return [low - more, high + more];
    });
  }
  const [x, y] = [scale(...xs, left, width - 8), scale(...ys, bottom, top)];
  const axes = [
    ...ticks(...xs, width / 80).flatMap((m) => [line(x(m), top, x(m), bottom, "rule"), label(x(m), HEIGHT - 8, m, "middle")]),
    ...ticks(...ys, 5).flatMap((m) => [line(left, y(m), width - 8, y(m), "rule"), label(left - 6, y(m), m, "end")]),
  ];
  const radius = located.length > 120 ? 3 : 5;
  const at = ({ report: { position_m } }) => [x(position_m[0]), y(position_m[1])];
  const marks = located.map((vehicle) => marker(vehicle, ...at(vehicle), radius));
  const urgent = located.filter((vehicle) => vehicle.urgent).map(at);
  const rings = urgent.map(([cx, cy]) => ["circle", { cx, cy, r: radius + 4, class: "ring" }]);
  const missing = vehicles.length - located.length;
  const notes = ["in metres", stretched && "not to scale", missing && `${missing} with no position`];
  const key = [timed && "○ no packet now", (timed || rings.length) && "◎ high priority", site && "□ site", site && "grey: another site's"];
  const masts = sites.flatMap((each) => mast(each, x(each.position_m[0]), y(each.position_m[1]), each === site, sites.length));
  return [notes.filter(Boolean).join(", "), [axes, rings, selectedLast([...marks, ...masts])], key];
}

/** A site, with its name unless there are too many to read. */
function mast({ site_id }, x, y, chosen, count) {
  const square = ["rect", { x: x - 6, y: y - 6, width: 12, height: 12, class: chosen ? "site chosen" : "site", "data-site": site_id }];
  return chosen || count <= MOST_NAMED_SITES ? [square, label(x, y - 14, shorten(site_id, 12), "site-name")] : [square];
}

/** Vehicles with the same clusters form a knot, and each cluster is a shape around its knots. */
function overlaps({ vehicles, named, colours }, width) {
  const knots = new Map(named.map((name) => [JSON.stringify([name]), []]));
  for (const vehicle of vehicles) {
    const key = JSON.stringify([...vehicle.clusters].sort());
    knots.has(key) ? knots.get(key).push(vehicle) : knots.set(key, [vehicle]);
  }
  const keys = [...knots.keys()];
  const index = new Map(named.map((name, i) => [name, i]));
  const edges = keys.flatMap((key, i) => (i < named.length ? [] : JSON.parse(key).map((name) => [index.get(name), i])));
  const signature = keys.join();
  if (remembered.signature !== signature) remembered = { signature, points: layOut(keys.length, edges) };

  const [xs, ys] = [0, 1].map((axis) => extent(remembered.points.map((point) => point[axis])));
  const unit = Math.min(width / (xs[1] - xs[0] + 1.1), (HEIGHT - 16) / (ys[1] - ys[0] + 1.1), 150);
  const centres = remembered.points.map(([x, y]) => [
    width / 2 + (x - (xs[0] + xs[1]) / 2) * unit,
    HEIGHT / 2 + (y - (ys[0] + ys[1]) / 2) * unit,
  ]);
  const groups = [...knots.values()];
  const spacing = Math.min(11, (0.36 * unit) / Math.sqrt(extent(groups.map((group) => group.length))[1]));

  const hulls = named.map((name, i) => {
    const ends = [i, ...edges.filter(([from]) => from === i).map(([, to]) => to)];
    const d = ends.map((end) => `M${centres[i]}L${centres[end]}`).join("");
    return ["path", { d, class: `hull ${colours.get(name)}`, "stroke-width": 0.92 * unit }];
  });
  const names = named.map((name, i) => {
    const [x, y] = centres[i];
    return label(x, y + (y > HEIGHT / 2 + 1 ? 1 : -1) * (0.46 * unit + 8), shorten(name, Math.max(4, unit / 5)), "cluster");
  });
  const marks = groups.flatMap((group, i) =>
    group.map((vehicle, n) => {
      const [out, angle] = [group.length > 1 ? spacing * Math.sqrt(n + 0.4) : 0, n * GOLDEN_ANGLE];
      const radius = +Math.max(1.2, 0.62 * spacing).toFixed(1);
      return marker(vehicle, centres[i][0] + out * Math.cos(angle), centres[i][1] + out * Math.sin(angle), radius);
    }),
  );
  return ["as the vehicles report them", [hulls, selectedLast(marks), unit > 10 ? names : []]];
}
