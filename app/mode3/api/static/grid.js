// The subframe × subchannel grid, and the legend of its colours.

import { byId, label, looks, render, renderChart, renderMenu, repeatsOf, selectedLast, shorten } from "./draw.js";

const LEFT = 20;
const AXIS = 18;
const MOST_IN_LEGEND = 12;

export function drawGrid(scene, width) {
  const { subframes, subchannels } = scene.cell.pool;
  byId("grid-across").textContent = scene.result.slot_ms ? `slots of ${scene.result.slot_ms} ms` : "subframes";
  // On a narrow screen, the subframes wrap into several strips.
  const strips = Math.ceil((subframes * (subframes <= 32 ? 36 : 9)) / (width - LEFT));
  const columns = Math.ceil(subframes / strips);
  const across = Math.min(120, (width - LEFT) / columns);
  const down = Math.max(12, Math.min(44, (strips > 2 ? 100 : 170) / subchannels));
  const gap = across > 20 ? 3 : 1;
  const left = (subframe) => LEFT + (subframe % columns) * across;
  const top = (subframe, k) => Math.floor(subframe / columns) * (subchannels * down + AXIS + 4) + k * down;

  const users = Array.from({ length: subframes * subchannels }, () => []);
  const occupy = (place, vehicle, kind) => {
    for (const k of place.subchannels) users[place.subframe * subchannels + k].push({ vehicle, kind });
  };
  for (const vehicle of scene.served) {
    for (const answer of vehicle.answers) {
      const kind = looks(vehicle, answer.status);
      occupy(answer, vehicle, kind);
      for (const repeat of repeatsOf(answer)) occupy(repeat, vehicle, `${kind} repeat`);
    }
  }
  const [marks, names, axes] = [[], [], []];
  let free = "";
  users.forEach((sharers, resource) => {
    const [subframe, k] = [Math.floor(resource / subchannels), resource % subchannels];
    const [x, y, wide] = [left(subframe), top(subframe, k), across - gap];
    if (!sharers.length) free += `M${x} ${y}h${wide}v${down - 3}h${-wide}z`;
    const high = (down - 2) / sharers.length;
    sharers.forEach(({ vehicle, kind }, i) => {
      const box = { x, y: y + i * high, width: wide, height: Math.max(high - 1, 0.5), rx: gap > 1 ? 3 : 0 };
      const data = { "data-vehicle": vehicle.id, "data-subframe": subframe, "data-subchannel": k };
      marks.push(["rect", { ...box, ...data, class: `mark ${kind}` }]);
      if (high >= 12 && wide >= 26) {
        names.push(label(x + wide / 2, box.y + box.height / 2, shorten(vehicle.id, wide / 7), `name ${kind}`));
      }
    });
    if (subframe % columns === 0) axes.push(label(LEFT - 7, y + down / 2 - 1, k, "end"));
    if (k === 0 && (across > 20 || subframe % 5 === 0)) {
      axes.push(label(x + wide / 2, top(subframe, subchannels) + 7, subframe, "middle"));
    }
  });
  renderChart(byId("grid"), top(subframes - 1, subchannels) + AXIS, [[["path", { d: free, class: "free" }]], selectedLast(marks), names, axes]);
  drawLegend(scene);
  drawSiteMenu(scene);
}

function drawSiteMenu({ sites, site }) {
  byId("site-choice").hidden = !site;
  if (site) renderMenu(byId("site"), sites.map(({ site_id }) => [site_id, site_id]), site.site_id);
}

function drawLegend({ cell, named, colours, vehicles, result, selected }) {
  const entries = named.slice(0, MOST_IN_LEGEND).map((name) => [colours.get(name), name]);
  if (named.length > MOST_IN_LEGEND) entries.push(["plain", `and ${named.length - MOST_IN_LEGEND} more`]);
  if (vehicles.some((vehicle) => vehicle.colour === "several")) entries.push(["several", "in several clusters"]);
  if (result.clusters) {
    entries.push(["plain", `${Object.keys(result.clusters).length} clusters from positions; colours tell the place on the map`]);
  }
  entries.push(["degraded", "degraded"]);
  if (cell.solver.repeats) entries.push(["repeat", "pale: a packet's repeat"]);
  if (selected) entries.push(["plain", `Against ${selected.id}: solid is Type II, outlined Type IV, faint no conflict`]);
  render(byId("legend"), entries.map(([kind, text]) => ["li", { class: kind }, text]));
}
