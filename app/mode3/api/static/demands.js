// What the vehicles asked for and got: rates against their bands, how packets are sent, and who falls short.

import { byId, extent, groupsBy, idButtons, label, line, marker, render, renderChart, scale, selectedLast, ticks } from "./draw.js";

const HEIGHT = 160;
const LEFT = 28;
const MOST_IDS = 30;

export function drawDemands({ vehicles, answers, timed, selected }, width) {
  const rates = vehicles.filter(({ report, grant }) => grant && !report.packet_bytes && !report.flows && !grant.packets);
  const packets = answers.filter((answer) => answer.asked.packet_bytes);
  const hasPackets = timed || packets.length > 0;
  byId("rates-part").hidden = !rates.length;
  byId("packets-part").hidden = !hasPackets;
  if (rates.length) drawRates(rates, width, hasPackets ? HEIGHT / 2 : HEIGHT);
  listPackets(packets, selected);
  listShortfalls(answers, timed);
}

function drawRates(vehicles, width, height) {
  const sorted = [...vehicles].sort((a, b) => b.report.rate_mbps - a.report.rate_mbps);
  const top = (vehicle) => Math.max(vehicle.report.rate_mbps + vehicle.report.tolerance_mbps, vehicle.grant.rate_mbps);
  const highest = Math.ceil(1.05 * sorted.reduce((most, vehicle) => Math.max(most, top(vehicle)), 0));
  const y = scale(0, highest, height - 6, 4);
  const step = Math.min(40, (width - LEFT) / sorted.length);
  const wide = step > 5 ? step - 1.5 : step;
  const bands = sorted.map(({ report: { rate_mbps, tolerance_mbps } }, i) => {
    const [high, low] = [y(rate_mbps + tolerance_mbps), y(Math.max(0, rate_mbps - tolerance_mbps))];
    return `M${LEFT + i * step} ${high}h${wide}v${Math.max(1, low - high)}h${-wide}z`;
  });
  const radius = +Math.max(1.6, Math.min(4, step / 2.6)).toFixed(1);
  renderChart(byId("rates"), height, [
    ticks(0, highest, height / 32).flatMap((mbps) => [line(LEFT, y(mbps), width, y(mbps), "rule"), label(LEFT - 6, y(mbps), mbps, "end")]),
    [["path", { d: bands.join(""), class: "band" }]],
    selectedLast(sorted.map((vehicle, i) => marker(vehicle, LEFT + i * step + wide / 2, y(vehicle.grant.rate_mbps), radius))),
  ]);
}

/** A row for each width and MCS in use, which together fix the transport block. */
function listPackets(packets, selected) {
  const order = ({ status, subchannels, mcs }) => ({ thinned: 1e6, denied: 2e6 })[status] ?? (100 * subchannels.length + mcs);
  const rows = groupsBy(packets, order).sort(([a], [b]) => a - b).map(([, group]) => {
    const sizes = new Set(extent(group.map((packet) => packet.asked.packet_bytes)));
    const { status, subchannels, mcs, transport_block_bytes } = group[0];
    const texts = [[...sizes].join("–"), subchannels.length || status, mcs ?? "", transport_block_bytes ?? "", group.length];
    const bar = ["td", {}, [["progress", { value: group.length, max: packets.length, "aria-hidden": true }]]];
    const kind = group.some((packet) => packet.vehicle_id === selected?.id) ? "selected" : "";
    return ["tr", { class: kind }, [...texts.map((text) => ["td", {}, text]), bar]];
  });
  render(byId("packets"), rows);
}

function listShortfalls(answers, timed) {
  const ranked = answers.some((answer) => answer.asked.priority !== answers[0].asked.priority);
  const headingOf = ({ status, reason, asked: { priority } }) =>
    `${status === "denied" ? "✕" : "▲"} ${status}, ${reason}${ranked ? `, priority ${priority}` : ""}`;
  const short = answers.filter((answer) => !["granted", "thinned"].includes(answer.status));
  const rows = groupsBy(short, headingOf).sort(([a], [b]) => (a < b ? 1 : -1)).map(([heading, group]) => {
    const ids = [...new Set(group.map((answer) => answer.vehicle_id))];
    const more = ids.length > MOST_IDS ? [["span", {}, ` and ${ids.length - MOST_IDS} more`]] : [];
    return ["div", {}, [
      ["strong", {}, `${heading} (${group.length})`],
      ["p", {}, group[0].advice],
      ["div", { class: "ids" }, [...idButtons(ids.slice(0, MOST_IDS)), ...more]],
    ]];
  });
  const orThinned = answers.some((answer) => answer.status === "thinned") ? ", or thinned" : "";
  const allWell = answers.length ? `Every ${timed ? "packet" : "sender"} in this window is granted${orThinned}.` : "Nobody sends in this window.";
  render(byId("shortfalls"), rows.length ? rows : [["p", {}, allWell]]);
}
