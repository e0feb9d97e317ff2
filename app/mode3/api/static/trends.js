// The window's headline figures, and the last minute of three of them.

import { byId, label, line, render, renderChart, scale, ticks } from "./draw.js";
import { TREND_MS } from "./feed.js";

const HEIGHT = 92;
const LEFT = 40;

export function drawFigures({ cell, result, vehicles }) {
  const count = (status) => vehicles.filter((vehicle) => vehicle.grant.status === status).length;
  const figures = [
    ["Window", result.window],
    ["Status", result.status],
    ["Granted", `${count("granted")}/${vehicles.length}`],
    ["Degraded", count("degraded"), true],
    ["Denied", count("denied"), true],
    ["Solve time", `${result.solve_ms.toFixed(0)} ms`],
    ["Moved", result.changed],
    ["Late windows", cell.state.late_windows, true],
  ];
  render(byId("figures"), figures.map(([name, value, bad]) => [
    "div", { class: bad && value ? "alarm" : "" }, [["dt", {}, name], ["dd", {}, value]],
  ]));
}

export function drawTrends({ cell, result }, trend, width) {
  const ago = (window) => ((window - trend.at(-1).window) * cell.period_ms) / 1000;
  const x = scale(-TREND_MS / 1000, 0, LEFT, width - 2);

  function chart(id, value, least, deadline) {
    const highest = 1.1 * Math.max(least, ...trend.map(value));
    const y = scale(0, highest, HEIGHT - 18, 2);
    const points = trend.map((entry) => `${x(ago(entry.window)).toFixed(1)} ${y(value(entry)).toFixed(1)}`);
    const marks = [["path", { d: `M${points[0]}L${points.join("L")}`, class: "trend" }]];
    if (deadline) {
      marks.push(line(LEFT, y(deadline), width, y(deadline), "deadline"), label(width, y(deadline) - 7, "deadline", "end"));
    }
    const shown = x(ago(result.window));
    if (result.window !== trend.at(-1).window) marks.push(line(shown, 0, shown, HEIGHT - 18, "cursor"));
    renderChart(byId(id), HEIGHT, [
      ticks(0, highest, 3).flatMap((tick) => [line(LEFT, y(tick), width, y(tick), "rule"), label(LEFT - 6, y(tick), tick, "end")]),
      [label(LEFT, HEIGHT - 6, "−60 s"), label(x(-30), HEIGHT - 6, "−30 s", "middle"), label(width, HEIGHT - 6, "latest", "end")],
      marks,
    ]);
  }
  chart("solve-trend", (entry) => entry.solve_ms, cell.period_ms, cell.period_ms);
  // The gap is that of the sum rate, which is not what `reliability` is after.
  const spaced = cell.solver.objective === "reliability";
  const [title, unit] = spaced ? ["Interference ", "the cost minimised"] : ["Gap ", "% below the bound"];
  render(byId("gap-title"), [["span", {}, title], ["small", {}, unit]]);
  chart("gap-trend", (entry) => (spaced ? entry.interference ?? 0 : 100 * entry.gap), spaced ? 0.001 : 0.1);
  chart("rate-trend", (entry) => entry.sum_rate_mbps, 1);
}
