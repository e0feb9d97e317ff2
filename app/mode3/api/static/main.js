// Connects the feed, the controls and the panels.

import { drawDemands } from "./demands.js";
import { drawEmpty, drawVehicle } from "./detail.js";
import { byId, render } from "./draw.js";
import { Feed, cellPath } from "./feed.js";
import { drawGrid } from "./grid.js";
import { drawMap } from "./map.js";
import { Pace } from "./pace.js";
import { sceneOf } from "./scene.js";
import { drawDelays, drawFlows } from "./timing.js";
import { drawFigures, drawTrends } from "./trends.js";

const LINK_TEXT = { connecting: "connecting…", live: "live", lost: "reconnecting…", refused: "needs the token: reload" };

const cellInAddress = () => new URLSearchParams(location.hash.slice(1)).get("cell");
const pace = new Pace(draw);
const feed = new Feed(cellInAddress(), () => pace.request());
let frozen = null; // while paused: the windows and the trend as they were, and the index on show
let selectedId = null;
let siteId = null;
let shown = null;
let held = null; // a window's problem, fetched before the service forgets it
let notice = "";

function draw() {
  const { windows, trend, index } = frozen ?? { ...feed, index: feed.windows.length - 1 };
  shown = index >= 0 ? sceneOf(JSON.parse(windows[index]), selectedId, siteId) : null;
  siteId = shown?.site?.site_id ?? siteId; // a selected vehicle takes the view along
  if (shown && !frozen) pace.drew(shown);
  drawControls(index, windows.length);
  const populated = Boolean(shown?.vehicles.length);
  byId("live").hidden = !populated;
  byId("empty").hidden = populated || feed.link === "connecting";
  if (!populated) return drawEmpty(feed.cellId, shown?.cell ?? feed.cells.find((cell) => cell.cell_id === feed.cellId));
  byId("timing-card").hidden = !shown.timed;
  const panels = ["grid", "map", "shortfalls", "solve-trend", "delays", "flows-part"];
  const [grid, map, demands, trends, delays, flows] = panels.map((id) => byId(id).clientWidth);
  drawFigures(shown);
  drawGrid(shown, grid);
  drawMap(shown, map);
  drawDemands(shown, demands);
  drawVehicle(shown, selectedId);
  drawTrends(shown, trend, trends);
  if (!shown.timed) return;
  drawDelays(shown, trend, delays);
  drawFlows(shown, windows.slice(0, index + 1), flows);
}

function drawControls(index, count) {
  const ids = new Set([...feed.cells.map((cell) => cell.cell_id), ...(feed.cellId ? [feed.cellId] : [])]);
  render(byId("cell"), [...ids].map((id) => ["option", { value: id }, id]));
  if (byId("cell").value !== feed.cellId) byId("cell").value = feed.cellId;
  const state = frozen && feed.link === "live" ? "paused" : LINK_TEXT[feed.link];
  if (byId("link").textContent !== state) byId("link").textContent = state;
  byId("link").className = ["lost", "refused"].includes(feed.link) ? "lost" : "";
  byId("pause").textContent = frozen ? "Resume" : "Pause";
  byId("back").disabled = index <= 0;
  byId("forward").disabled = index >= count - 1;
  byId("download").disabled = !shown?.vehicles.length;
  const text = notice || (shown?.result.warnings ?? []).join(" ");
  byId("notice").hidden = !text;
  if (byId("notice").textContent !== text) byId("notice").textContent = text;
}

function step(by) {
  frozen ??= { windows: [...feed.windows], trend: [...feed.trend], index: feed.windows.length - 1 };
  frozen.index = Math.min(Math.max(frozen.index + by, 0), frozen.windows.length - 1);
  notice = "";
  draw();
  const scene = shown;
  setTimeout(() => frozen && shown?.result.window === scene?.result.window && scene && problemOf(scene), 200);
}

function resume() {
  [frozen, notice] = [null, ""];
  draw();
}

/** The window's problem as a file, or null if the service no longer holds it. */
function problemOf({ cell, result }) {
  const key = `${cell.state.epoch} ${result.window}`;
  if (held?.key !== key) {
    const headers = { "Mode3-Epoch": cell.state.epoch };
    const reply = fetch(`${cellPath(cell.cell_id)}/windows/${result.window}/problem`, { headers });
    held = { key, file: reply.then((answer) => (answer.ok ? answer.blob() : null)).catch(() => null) };
  }
  return held.file;
}

async function download() {
  const scene = shown;
  const file = await problemOf(scene);
  if (!file) {
    notice = `The service no longer holds window ${scene.result.window}. Start it with a higher --history-mb, or with --record.`;
    return draw();
  }
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(file) });
  link.download = `window-${scene.result.window}.json`;
  link.click();
  URL.revokeObjectURL(link.href);
}

function select(id) {
  selectedId = id || null;
  draw();
}

function showSite(id) {
  siteId = id;
  select(null);
}

function selectTarget({ target }) {
  if (target.dataset?.site !== undefined) return showSite(target.dataset.site);
  const id = target.dataset?.vehicle;
  if (id !== undefined) select(id === selectedId ? null : id);
}

byId("pause").onclick = () => (frozen ? resume() : step(0));
byId("back").onclick = () => step(-1);
byId("forward").onclick = () => step(1);
byId("download").onclick = download;
byId("cell").onchange = ({ target }) => (location.hash = new URLSearchParams({ cell: target.value }));
byId("vehicle").onchange = ({ target }) => {
  target.blur();
  select(target.value);
};
byId("site").onchange = ({ target }) => {
  target.blur();
  showSite(target.value);
};
// On the press, because by the release a mark may stand for another vehicle. A click without one is a key.
byId("live").onpointerdown = selectTarget;
byId("live").onclick = (event) => event.detail === 0 && selectTarget(event);
addEventListener("keydown", ({ key, target }) => {
  if (key === "Escape") select(null);
  if (target.localName !== "select" && ["ArrowLeft", "ArrowRight"].includes(key)) step(key === "ArrowLeft" ? -1 : 1);
});
addEventListener("hashchange", () => {
  selectedId = siteId = null;
  feed.choose(cellInAddress());
  resume();
});
addEventListener("resize", () => pace.request());
