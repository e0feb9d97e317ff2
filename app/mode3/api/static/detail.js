// The selected vehicle, and what an empty cell says instead of any panel.

import { byId, idButtons, render } from "./draw.js";
import { cellPath } from "./feed.js";

export function drawVehicle({ cell, result, vehicles, selected }, selectedId) {
  const menu = byId("vehicle");
  if (document.activeElement !== menu) {
    render(menu, [["option", { value: "" }, "none"], ...vehicles.map(({ id }) => ["option", { value: id }, id])]);
    menu.value = selected?.id ?? "";
  }
  byId("vehicle-detail").hidden = !selected;
  byId("vehicle-hint").hidden = Boolean(selected);
  byId("vehicle-hint").textContent = selectedId
    ? `${selectedId} is not in this window.`
    : "Select a vehicle in any panel to see its grant, and whom it must avoid.";
  if (!selected) return;
  byId("summary").textContent = summaryOf(selected, result.window, cell.period_ms);
  byId("grant").hidden = !selected.grant;
  const fields = Object.entries(selected.grant ?? {}).map(([name, value]) => `"${name}": ${JSON.stringify(value)}`);
  const pieces = fields.map((field, i) => `${i ? "" : "{"}${field}${i < fields.length - 1 ? ", " : "}"}`);
  render(byId("grant"), pieces.map((piece) => ["span", {}, piece]));
  for (const role of ["type2", "type4"]) {
    const others = vehicles.filter((vehicle) => vehicle.role === role);
    render(byId(role), others.length ? idButtons(others) : [["span", { class: "quiet" }, "nobody"]]);
    byId(`${role}-count`).textContent = others.length ? ` (${others.length})` : "";
  }
}

function summaryOf({ report, answers, siteId }, window, periodMs) {
  const sentences = answers.map((answer) => {
    const { flow_id, bytes, priority, subchannels: { length: width }, mcs, since, repeat } = answer;
    const size = bytes ? `${bytes} bytes` : flow_id ? "a packet" : `${report.rate_mbps} ± ${report.tolerance_mbps} Mbps`;
    const asked = `${flow_id ? `${flow_id}, ` : ""}${size}, priority ${priority}`;
    if (!width) return `${asked}: denied.`;
    const run = `${bytes ? `MCS ${mcs} on ` : ""}${width} subchannel${width > 1 ? "s" : ""}${repeat ? ", sent twice" : ""}`;
    const heldS = ((window - since) * periodMs) / 1000;
    return `${asked}: ${run}, ${heldS ? `held for ${heldS.toFixed(1)} s` : "a new place"}.`;
  });
  if (!answers.length) sentences.push(report.flows?.length ? "It has no packet in this window." : "It only listens.");
  if (siteId !== undefined) sentences.push(`Its site is ${siteId}.`);
  return sentences.join(" ");
}

export function drawEmpty(cellId, cell) {
  const base = new URL(".", location.href).href;
  const report = '{"vehicle_id": "v1", "rate_mbps": 7, "clusters": ["c1"], "cqi": 15}';
  const stepped = cell?.clock === "stepped";
  const url = base + cellPath(cellId ?? "default");
  const commands = [
    ...(cell ? [] : [`curl -X PUT '${url}'`]),
    `curl '${url}/${stepped ? "windows" : "reports"}' \\\n  -H 'Content-Type: application/json' \\`,
    `  -d '${stepped ? `{"reports": [${report}]}` : report}'`,
  ];
  const texts = {
    "empty-title": cell ? `No vehicles in cell “${cellId}”` : `There is no cell “${cellId ?? "default"}” yet`,
    "first-report": commands.join("\n"),
    "empty-hint": `It is detached after ${cell?.report_ttl_ms ?? 1000} ms of silence, so keep reporting. ` +
      "If the service has a token, add -H 'Authorization: Bearer TOKEN'.",
    "demo-command": `mode3-sim demo --url ${base.slice(0, -1)}`,
  };
  // Text that is written again loses its selection, and these are for copying.
  for (const [id, text] of Object.entries(texts)) if (byId(id).textContent !== text) byId(id).textContent = text;
}
