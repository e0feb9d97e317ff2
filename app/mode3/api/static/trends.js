// The window's headline figures, and the last minute of three of them.

import { byId, extent, label, line, render, renderChart, scale, ticks, write } from "./draw.js";
import { TREND_MS } from "./feed.js";

const HEIGHT = 92;
const LEFT = 40;

const SOLVERS = { search: "search", lp: "LP", cpsat: "CP-SAT" };

const percent = (share) => (share == null ? "–" : `${(100 * share).toFixed(1)}%`);
const fromZero = (least) => (_, highest) => [0, 1.1 * Math.max(least, highest)];
const BY_OBJECTIVE = {
  sum_rate: [
    { title: "Gap", unit: "% below the bound", value: (entry) => 100 * entry.gap, range: fromZero(0.1) },
    { title: "Sum rate", unit: "Mbps", value: (entry) => entry.sum_rate_mbps, range: fromZero(1) },
  ],
  reliability: [
    {
      title: "Expected PRR",
      unit: "% received in range",
      value: (entry) => 100 * entry.expected_prr,
      range: (lowest) => [Math.max(0, 100 - 1.5 * Math.max(1, 100 - lowest)), 100],
    },
    { title: "Moved", unit: "% of grants", value: (entry) => 100 * entry.moved, range: fromZero(1) },
  ],
};

export function drawFigures({ cell, result, answers, site }) {
  const count = (status) => answers.filter((answer) => answer.status === status).length;
  const figures = [
    ["Window", result.window],
    ["Status", result.status],
    ...(cell.solver.objective === "reliability" ? [["Expected PRR", percent(result.expected_prr)]] : []),
    ["Granted", `${count("granted")}/${answers.length}`],
    ...(cell.solver.repeats ? [[result.slot_ms ? "Repeated" : "Sent twice", answers.filter((answer) => answer.repeat).length]] : []),
    ...(cell.solver.congestion_control ? [["Thinned", count("thinned")]] : []),
    ["Degraded", count("degraded"), true],
    ["Denied", count("denied"), true],
    ["Solved by", SOLVERS[result.solved_by] ?? "–"],
    ["Solve time", `${result.solve_ms.toFixed(0)} ms`],
    ["Moved", result.changed],
    ...(site ? [["Handovers", result.handovers ?? 0]] : []),
    ["Late windows", cell.state.late_windows, true],
  ];
  render(byId("figures"), figures.map(([name, value, bad]) => [
    "div", { class: bad && value ? "alarm" : "" }, [["dt", {}, name], ["dd", {}, value]],
  ]));
  write("cpsat", cpsatText(result.cpsat));
}

function cpsatText(cpsat) {
  if (!cpsat) return "CP-SAT did not run in this window.";
  const sizes = ["row", "variable", "constraint"].map((name) => `${cpsat[`${name}s`]} ${name}${cpsat[`${name}s`] === 1 ? "" : "s"}`);
  return `CP-SAT: ${cpsat.status} in ${cpsat.ms.toFixed(1)} ms, on ${sizes.join(", ")}.`;
}

export function drawTrends({ cell, result }, trend, width) {
  const ago = (window) => ((window - trend.at(-1).window) * cell.period_ms) / 1000;
  const x = scale(-TREND_MS / 1000, 0, LEFT, width - 2);

  function chart(id, { title, unit, value, range, deadline }) {
    const known = trend.filter((entry) => Number.isFinite(value(entry)));
    const [low, high] = range(...extent(known.map(value)));
    const y = scale(low, high, HEIGHT - 18, 2);
    const points = known.map((entry) => `${x(ago(entry.window)).toFixed(1)} ${y(value(entry)).toFixed(1)}`);
    const marks = points.length ? [["path", { d: `M${points[0]}L${points.join("L")}`, class: "trend" }]] : [];
    if (deadline) {
      marks.push(line(LEFT, y(deadline), width, y(deadline), "deadline"), label(width, y(deadline) - 7, "deadline", "end"));
    }
    const shown = x(ago(result.window));
    if (result.window !== trend.at(-1).window) marks.push(line(shown, 0, shown, HEIGHT - 18, "cursor"));
    render(byId(id).previousElementSibling, [["span", {}, `${title} `], ["small", {}, unit]]);
    byId(id).setAttribute("aria-label", title);
    renderChart(byId(id), HEIGHT, [
      ticks(low, high, 3).flatMap((tick) => [line(LEFT, y(tick), width, y(tick), "rule"), label(LEFT - 6, y(tick), tick, "end")]),
      [label(LEFT, HEIGHT - 6, "−60 s"), label(x(-30), HEIGHT - 6, "−30 s", "middle"), label(width, HEIGHT - 6, "latest", "end")],
      marks,
    ]);
  }
  const deadline = cell.clock === "stepped" ? 0 : cell.period_ms; // a step waits for its solve
  chart("solve-trend", { title: "Solve time", unit: "ms", value: (entry) => entry.solve_ms, range: fromZero(cell.period_ms), deadline });
  const [first, second] = BY_OBJECTIVE[cell.solver.objective];
  chart("first-trend", first);
  chart("second-trend", second);
}
