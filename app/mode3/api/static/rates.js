// Each vehicle's rate against its band, and who falls short and why.

import { byId, idButtons, label, line, marker, render, renderChart, scale, ticks } from "./draw.js";

const HEIGHT = 160;
const LEFT = 28;
const MOST_IDS = 30;

export function drawRates({ vehicles }, width) {
  const sorted = [...vehicles].sort((a, b) => b.report.rate_mbps - a.report.rate_mbps);
  const top = (vehicle) => Math.max(vehicle.report.rate_mbps + vehicle.report.tolerance_mbps, vehicle.grant.rate_mbps);
  const highest = Math.ceil(1.05 * sorted.reduce((most, vehicle) => Math.max(most, top(vehicle)), 0));
  const y = scale(0, highest, HEIGHT - 6, 4);
  const step = Math.min(40, (width - LEFT) / sorted.length);
  const wide = step > 5 ? step - 1.5 : step;
  const bands = sorted.map(({ report: { rate_mbps, tolerance_mbps } }, i) => {
    const [high, low] = [y(rate_mbps + tolerance_mbps), y(Math.max(0, rate_mbps - tolerance_mbps))];
    return `M${LEFT + i * step} ${high}h${wide}v${Math.max(1, low - high)}h${-wide}z`;
  });
  const radius = +Math.max(1.6, Math.min(4, step / 2.6)).toFixed(1);
  renderChart(byId("rates"), HEIGHT, [
    ticks(0, highest, 5).flatMap((mbps) => [line(LEFT, y(mbps), width, y(mbps), "rule"), label(LEFT - 6, y(mbps), mbps, "end")]),
    [["path", { d: bands.join(""), class: "band" }]],
    sorted.map((vehicle, i) => marker(vehicle, LEFT + i * step + wide / 2, y(vehicle.grant.rate_mbps), radius)),
  ]);
  listShortfalls(vehicles);
}

function listShortfalls(vehicles) {
  const groups = new Map();
  for (const vehicle of vehicles) {
    const { status, reason } = vehicle.grant;
    if (status === "granted") continue;
    const heading = `${status === "denied" ? "✕" : "▲"} ${status}, ${reason}`;
    groups.has(heading) ? groups.get(heading).push(vehicle) : groups.set(heading, [vehicle]);
  }
  const rows = [...groups].sort().reverse().map(([heading, group]) => ["div", {}, [
    ["strong", {}, `${heading} (${group.length})`],
    ["span", { class: "ids" }, idButtons(group.slice(0, MOST_IDS))],
    ["p", {}, group[0].grant.advice],
  ]]);
  render(byId("shortfalls"), rows.length ? rows : [["p", {}, "Every vehicle is granted."]]);
}
