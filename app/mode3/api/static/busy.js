// The busy ratio along the road, and the vehicles whose flows congestion control thins.

import { byId, groupsBy, label, line, marker, renderChart, scale, selectedLast, ticks, write } from "./draw.js";

const [LEFT, TOP, PLOT, ROW] = [62, 6, 80, 16];

export function drawBusy({ busy, area, located, result }, width) {
  const axis = area[0][1] - area[0][0] >= area[1][1] - area[1][0] ? 0 : 1;
  const [x, y] = [scale(...area[axis], LEFT, width - 8), scale(0, 1, TOP + PLOT, TOP)];
  const intervalOf = ({ answers }) => Math.max(0, ...answers.map((answer) => answer.advised_interval_ms ?? 0));
  const rows = groupsBy(located.filter(intervalOf), intervalOf).sort(([a], [b]) => a - b);
  const rowY = (row) => TOP + PLOT + ROW * (row + 1);
  const bottom = rowY(rows.length);
  const points = busy.map(({ position_m, busy_ratio }) => [x(position_m[axis]), y(busy_ratio)]).sort(([a], [b]) => a - b);
  const thinned = rows.length ? "; below, who is thinned, by the interval that is left" : "";
  write("busy-note", `${(100 * result.busy_ratio).toFixed(0)}% at most, along ${"xy"[axis]} in metres${thinned}`);
  renderChart(byId("busy"), bottom + 10, [
    [0, 0.5, 1].flatMap((share) => [line(LEFT, y(share), width - 8, y(share), "rule"), label(LEFT - 6, y(share), `${100 * share}%`, "end")]),
    ticks(...area[axis], width / 80).map((m) => label(x(m), bottom, m, "middle")),
    [["path", { d: `M${points.join("L")}h0`, class: "trend" }]],
    rows.map(([ms], row) => label(LEFT - 6, rowY(row), `${ms} ms`, "end")),
    selectedLast(rows.flatMap(([, group], row) => group.map((each) => marker(each, x(each.report.position_m[axis]), rowY(row), 3)))),
  ]);
}
