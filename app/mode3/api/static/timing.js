// Packets in time: how long they wait, and the selected vehicle's flows.

import { byId, label, line, render, renderChart, repeatsOf, scale, shorten, ticks } from "./draw.js";

const HEIGHT = 120;
const LEFT = 40;
const MOST_BARS = 50;
const SPAN_MS = 2000;
const LANE = 22;
let remembered = { id: null, byWindow: new Map() };

/** How many of a window's packets waited each whole number of ms. */
export function countDelays(answers) {
  const counts = new Map();
  for (const { arrival_ms, send_ms } of answers) {
    if (arrival_ms == null || send_ms == null) continue;
    const delay = Math.floor(send_ms - arrival_ms);
    counts.set(delay, (counts.get(delay) ?? 0) + 1);
  }
  return counts;
}

/** A histogram of the last minute, up to the window on show. */
export function drawDelays({ result }, trend, width) {
  const counts = [];
  for (const entry of trend) {
    if (entry.window <= result.window) entry.delays.forEach((count, ms) => (counts[ms] = (counts[ms] ?? 0) + count));
  }
  const total = counts.reduce((sum, count) => sum + count, 0);
  const binMs = [1, 2, 5, 10, 20].find((ms) => counts.length <= ms * MOST_BARS);
  const shares = Array(Math.max(10, Math.ceil(counts.length / binMs))).fill(0);
  counts.forEach((count, ms) => (shares[Math.floor(ms / binMs)] += (100 * count) / total));

  const [longest, highest] = [shares.length * binMs, 1.1 * Math.max(1, ...shares)];
  const [x, y] = [scale(0, longest, LEFT, width - 10), scale(0, highest, HEIGHT - 18, 2)];
  const bars = shares.map((share, i) => [
    "rect", { x: x(i * binMs), y: y(share), width: x(binMs) - LEFT - 1, height: y(0) - y(share), class: "bar" },
  ]);
  renderChart(byId("delays"), HEIGHT, [
    ticks(0, highest, 3).flatMap((share) => [line(LEFT, y(share), width, y(share), "rule"), label(LEFT - 6, y(share), `${share}%`, "end")]),
    ticks(0, longest, width / 70).map((ms) => label(x(ms), HEIGHT - 6, ms, "middle")),
    bars,
  ]);
  let seen = 0;
  const median = counts.findIndex((count) => (seen += count ?? 0) >= total / 2);
  byId("delays-note").textContent = total
    ? `ms from arrival to sending; median ${median}, longest ${counts.length - 1}`
    : "no packet has been sent yet";
}

/** `windows` are the texts of the recent ones, up to the one on show. */
export function drawFlows({ cell, result, selected }, windows, width) {
  const flows = selected?.report.flows?.length ? selected.report.flows : null;
  byId("flows-detail").hidden = !flows;
  byId("flows-hint").hidden = Boolean(flows);
  byId("flows-hint").textContent = selected ? `${selected.id} has no flows.` : "Select a vehicle to see its flows and packets.";
  if (!flows) return;
  const cells = ({ flow_id, packet_bytes, interval_ms, delay_budget_ms, priority }) =>
    [shorten(flow_id, 16), packet_bytes, interval_ms || "once", delay_budget_ms, priority];
  render(byId("flows"), flows.map((flow) => ["tr", {}, cells(flow).map((text) => ["td", {}, text])]));

  const packets = packetsOf(selected.id, windows.slice(-Math.ceil(SPAN_MS / cell.period_ms)));
  const lanes = [...new Set([...flows, ...packets].map((each) => each.flow_id))];
  const [left, bottom] = [64, Math.max(2, lanes.length) * LANE];
  const endMs = result.start_ms + cell.period_ms;
  const x = (ms) => Math.max(left, scale(endMs - SPAN_MS, endMs, left, width - 6)(ms));
  const y = (flowId) => (lanes.indexOf(flowId) + 0.5) * LANE;
  renderChart(byId("timeline"), bottom + 18, [
    [["rect", { x: x(result.start_ms), y: 0, width: x(endMs) - x(result.start_ms), height: bottom, class: "free" }]],
    lanes.flatMap((id) => [line(left, y(id), width, y(id), "rule"), label(left - 8, y(id), shorten(id, 9), "end")]),
    [label(left, bottom + 10, `−${SPAN_MS / 1000} s`), label(width, bottom + 10, "this window", "end")],
    packets.map((packet) => drawPacket(packet, x, y(packet.flow_id))),
  ]);
}

/** A tick at its arrival and a line to a dot where it is sent, or a cross if it is denied. */
function drawPacket(packet, x, y) {
  const { flow_id, arrival_ms, send_ms, status, reason } = packet;
  const againMs = repeatsOf(packet).map((repeat) => repeat.send_ms);
  const from = x(arrival_ms);
  const dot = (ms, kind) => ["circle", { cx: x(ms), cy: y, r: 3, class: kind }];
  const marks = send_ms == null
    ? [["path", { d: `M${from - 4} ${y - 4}l8 8m0 -8l-8 8`, class: "denied" }]]
    : [["path", { d: `M${from} ${y - 5}v10m0 -5H${x(send_ms)}`, class: "wait" }], dot(send_ms, "sent")];
  marks.splice(1, 0, ...againMs.map((ms) => dot(ms, "again")));
  const fate = send_ms == null ? `denied, ${reason}` : `sent at ${[send_ms, ...againMs].join(" ms and ")} ms`;
  return ["g", { class: `packet ${status}` }, [["title", {}, `${flow_id}: arrived at ${arrival_ms} ms, ${fate}`], ...marks]];
}

/** Each window is parsed once for as long as the same vehicle is selected. */
function packetsOf(id, windows) {
  const known = remembered.id === id ? remembered.byWindow : new Map();
  const parse = (text) => JSON.parse(text).result.grants.find((grant) => grant.vehicle_id === id)?.packets ?? [];
  remembered = { id, byWindow: new Map(windows.map((text) => [text, known.get(text) ?? parse(text)])) };
  return [...remembered.byWindow.values()].flat();
}
