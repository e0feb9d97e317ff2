// What an empty cell says instead of any panel: commands that work on this very cell.

import { write } from "./draw.js";
import { cellPath } from "./feed.js";

/** A position is in degrees or in metres as the cell's settings are. */
function firstReport(cell) {
  const { latitude_deg, longitude_deg, position_m = [0, 0] } = cell?.plane_origin ?? cell?.sites?.[0] ?? {};
  const position = latitude_deg == null ? { position_m } : { latitude_deg, longitude_deg };
  const packets = cell?.solver.objective === "reliability" && !cell.state.nonstandard_pool;
  return { vehicle_id: "v1", ...position, ...(packets ? { packet_bytes: 300 } : { rate_mbps: 7, cqi: 15 }) };
}

function titleOf(name, cell, pausedAt) {
  if (pausedAt !== undefined) return `Window ${pausedAt} of cell “${name}” had no vehicles`;
  if (!cell) return `There is no cell “${name}”`;
  return cell.state.vehicles ? `The vehicles of cell “${name}” wait for its next window` : `No vehicles in cell “${name}”`;
}

export function drawEmpty(name, cell, needsToken, pausedAt) {
  const base = new URL(".", location.href).href;
  const stepped = cell?.clock === "stepped";
  const url = base + cellPath(name);
  const curl = (...parts) => [...parts, ...(needsToken ? ['-H "Authorization: Bearer $MODE3_TOKEN"'] : [])].join(" \\\n  ");
  const body = JSON.stringify(stepped ? { reports: [firstReport(cell)] } : firstReport(cell));
  const report = curl(`curl '${url}/${stepped ? "windows" : "reports"}'`, "-H 'Content-Type: application/json'", `-d '${body}'`);
  write("empty-title", titleOf(name, cell, pausedAt));
  write("empty-token", needsToken ? "These commands need the service's token, so first run: export MODE3_TOKEN=…" : "");
  write("first-report", cell ? report : `${curl(`curl -X PUT '${url}'`)}\n${report}`);
  write("empty-hint", `It is detached after ${cell?.report_ttl_ms ?? 1000} ms of silence, so keep reporting.`);
  write("demo-command", `mode3-sim demo --url ${base.slice(0, -1)}`);
}
