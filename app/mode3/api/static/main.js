// Connects the feed, the controls and the panels.

import { drawBusy } from "./busy.js";
import { drawDemands } from "./demands.js";
import { drawDenials } from "./denials.js";
import { drawVehicle } from "./detail.js";
import { byId, renderMenu, write } from "./draw.js";
import { drawEmpty } from "./empty.js";
import { Feed } from "./feed.js";
import { drawGrid } from "./grid.js";
import { drawMap } from "./map.js";
import { Pace } from "./pace.js";
import { Problems } from "./problems.js";
import { sceneOf } from "./scene.js";
import { drawDelays, drawFlows } from "./timing.js";
import { drawFigures, drawTrends } from "./trends.js";

const FAILURE_MS = 8000; // long enough to read why a download failed
// For each state of the feed: its word in the header and, if it is a fault, the notice.
const LINKS = {
  connecting: ["connecting…"],
  live: ["live"],
  absent: ["no such cell"],
  lost: ["reconnecting…", "The service cannot be reached."],
  silent: ["no answer", "The service does not answer."],
  refused: ["needs the token", "The service needs its token. Reload the page to give it."],
  stalled: ["stalled", "The service answers, but no window arrives. See its log and --max-streams, and let no proxy buffer the stream."],
};

const cellInAddress = () => new URLSearchParams(location.hash.slice(1)).get("cell");
const pace = new Pace(draw);
const feed = new Feed(cellInAddress(), () => (paused ? drawHeader() : pace.request()));
// The controls act on what was last drawn, since the feed is often ahead of it.
let snapshot = feed.snapshot();
let index = -1; // of the window on show
let shown = null;
let paused = null; // while paused: the problems of the snapshot's windows
let selectedId = null;
let siteId = null;
let failure = null; // of the latest download

function draw() {
  if (!paused) {
    snapshot = feed.snapshot();
    index = snapshot.windows.length - 1;
  }
  const { cellId, windows, numbers, trend, denials } = snapshot;
  shown = index >= 0 ? sceneOf(JSON.parse(windows[index]), selectedId, siteId) : null;
  siteId = shown?.site?.site_id ?? siteId; // a selected vehicle takes the view along
  if (shown && !paused) pace.drew(shown);
  const populated = Boolean(shown?.vehicles.length);
  drawHeader();
  byId("live").hidden = !populated;
  byId("empty").hidden = populated || !(paused || ["live", "absent"].includes(feed.link));
  if (!populated) return drawEmpty(cellId ?? "default", cellNow(), feed.needsToken, paused ? numbers[index] : undefined);
  byId("timing-card").hidden = !shown.timed;
  byId("busy-card").hidden = shown.busy.length < 2;
  const panels = ["grid", "map", "shortfalls", "solve-trend", "delays", "flows-part", "busy"];
  const [grid, map, demands, trends, delays, flows, busy] = panels.map((id) => byId(id).clientWidth);
  if (!grid) return; // the window has no width, and a resize will follow
  drawFigures(shown);
  drawGrid(shown, grid);
  drawMap(shown, map);
  if (busy) drawBusy(shown, busy);
  drawDemands(shown, demands);
  drawVehicle(shown, selectedId);
  drawDenials(shown, denials, numbers);
  drawTrends(shown, trend, trends);
  if (!shown.timed) return;
  drawDelays(shown, trend, delays);
  drawFlows(shown, windows.slice(0, index + 1), flows);
}

const cellNow = () => feed.cells.find((cell) => cell.cell_id === snapshot.cellId);
const cannotDownload = (window, why) => `The problem of window ${window} cannot be downloaded: ${why}`;

/** On a paused page, nothing else changes. */
function drawHeader() {
  const populated = Boolean(shown?.vehicles.length);
  drawControls(populated);
  drawStatus(populated);
}

function drawControls(populated) {
  const { cellId, numbers } = snapshot;
  const ids = new Set([...feed.cells.map((cell) => cell.cell_id), ...(cellId ? [cellId] : [])]);
  renderMenu(byId("cell"), [...ids].map((id) => [id, id]), cellId);
  write("pause", paused ? "Resume" : "Pause");
  byId("pause").disabled = !paused && !populated;
  byId("back").disabled = byId("pause").disabled || index <= 0;
  byId("forward").disabled = index >= numbers.length - 1;
  byId("download").disabled = !populated || Boolean(paused?.whyGone(numbers[index]));
}

function drawStatus(populated) {
  const [word, fault] = LINKS[feed.link];
  const [window, now] = [snapshot.numbers[index], cellNow()];
  const gone = paused?.whyGone(window);
  const notices = [
    fault,
    fault && populated && !paused && `Window ${window} is the last that came.`,
    paused && now?.state.epoch !== snapshot.epoch && `Since this window, the cell ${now ? "has begun anew" : "has gone"}.`,
    gone ? cannotDownload(window, gone) : failure?.text,
    ...(shown?.result.warnings ?? []),
  ].filter(Boolean);
  write("link", paused && !fault ? "paused" : word);
  write("notice", notices.join(" "));
  byId("link").className = fault ? "lost" : "";
  byId("live").className = fault && !paused ? "stale" : "";
  byId("notice").hidden = !notices.length;
}

function pauseAt(wanted) {
  if (!paused) {
    paused = new Problems(snapshot);
    paused.collect(snapshot.numbers).then(drawHeader);
  }
  [index, failure] = [wanted, null];
  draw();
  // A window that is looked at goes before those that are still to be collected.
  setTimeout(() => index === wanted && paused?.get(snapshot.numbers[index]).then(drawHeader), 200);
}

function resume() {
  paused?.stop();
  paused = failure = null;
  draw();
}

async function download() {
  const window = snapshot.numbers[index];
  const { file, gone, fault } = await (paused ?? new Problems(snapshot)).get(window);
  const own = (failure = file ? null : { text: cannotDownload(window, gone ?? fault) });
  drawHeader();
  if (own) {
    return setTimeout(() => {
      if (failure === own) failure = null;
      drawHeader();
    }, FAILURE_MS);
  }
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(file) });
  link.download = `window-${window}.json`;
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
  const { site, vehicle, window } = target.dataset ?? {};
  if (site !== undefined) return showSite(site);
  if (window === undefined) return vehicle !== undefined && select(vehicle === selectedId ? null : vehicle);
  selectedId = vehicle;
  pauseAt(snapshot.numbers.indexOf(Number(window)));
}

byId("pause").onclick = () => (paused ? resume() : pauseAt(index));
byId("back").onclick = () => pauseAt(index - 1);
byId("forward").onclick = () => pauseAt(index + 1);
byId("download").onclick = download;
byId("cell").onchange = ({ target }) => (location.hash = new URLSearchParams({ cell: target.value }));
byId("vehicle").onchange = ({ target }) => select(target.value);
byId("site").onchange = ({ target }) => showSite(target.value);
// On the press, because by the release a mark may stand for another vehicle. A click without one is a key.
byId("live").onpointerdown = selectTarget;
byId("live").onclick = (event) => event.detail === 0 && selectTarget(event);
addEventListener("keydown", ({ key, target, altKey, metaKey }) => {
  if (key === "Escape") select(null);
  const button = { ArrowLeft: "back", ArrowRight: "forward" }[key];
  if (button && target.localName !== "select" && !altKey && !metaKey) byId(button).click(); // unless it is disabled
});
addEventListener("hashchange", () => {
  selectedId = siteId = null;
  feed.choose(cellInAddress());
  resume();
});
addEventListener("resize", () => pace.request());
