// The selected vehicle.

import { byId, idButtons, render, renderMenu, repeatsOf } from "./draw.js";
import { demandText } from "./scene.js";

export function drawVehicle({ cell, result, vehicles, selected }, selectedId) {
  const absent = selectedId && !selected ? [[selectedId, selectedId]] : [];
  renderMenu(byId("vehicle"), [["", "none"], ...vehicles.map(({ id }) => [id, id]), ...absent], selectedId ?? "");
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
    const others = vehicles.filter((vehicle) => vehicle.role === role).map(({ id }) => id);
    render(byId(role), others.length ? idButtons(others) : [["span", { class: "quiet" }, "nobody"]]);
    byId(`${role}-count`).textContent = others.length ? ` (${others.length})` : "";
  }
}

function summaryOf({ report, answers, siteId }, window, periodMs) {
  const sentences = answers.map((answer) => {
    const { subchannels: { length: width }, mcs, since, reason } = answer;
    const asked = demandText(answer);
    if (reason === "congestion") return `${asked}: thinned to one in ${answer.advised_interval_ms} ms.`;
    if (!width) return `${asked}: denied, ${reason}.`;
    const run = `${mcs != null ? `MCS ${mcs} on ` : ""}${width} subchannel${width > 1 ? "s" : ""}${["", ", sent twice", ", sent three times"][repeatsOf(answer).length]}`;
    const heldS = ((window - since) * periodMs) / 1000;
    return `${asked}: ${run}, ${heldS ? `held for ${heldS.toFixed(1)} s` : "a new place"}.`;
  });
  if (!answers.length) sentences.push(report.flows?.length ? "It has no packet in this window." : "It only listens.");
  if (siteId !== undefined) sentences.push(`Its site is ${siteId}.`);
  return sentences.join(" ");
}
