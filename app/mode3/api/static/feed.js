// Follows one cell's stream of windows, across restarts of the service, and keeps the recent ones.

import { answersIn } from "./scene.js";
import { countDelays } from "./timing.js";

const POLL_MS = 1000;
const MOST_CHARACTERS = 30e6;
export const TREND_MS = 60_000;

export const cellPath = (id) => `v1/cells/${encodeURIComponent(id).replaceAll("'", "%27")}`;

export class Feed {
  cells = [];
  cellId = null;
  link = "connecting"; // or live, lost, refused
  windows = []; // as text, which takes far less memory than parsed
  trend = [];
  #epoch = null;
  #source = null;
  #characters = 0;

  /** Until a cell is `chosen`, the feed follows one that has vehicles. */
  constructor(chosen, onChange) {
    this.chosen = chosen;
    this.onChange = onChange;
    this.#poll();
  }

  choose(id) {
    this.chosen = id;
    this.#connect();
    this.onChange();
  }

  async #poll() {
    try {
      const reply = await fetch("v1/cells");
      if (reply.ok) this.cells = await reply.json();
      this.link = reply.ok ? "live" : reply.status === 401 ? "refused" : "lost";
    } catch {
      this.link = "lost";
    }
    if (this.link === "live") this.#connect();
    this.onChange();
    setTimeout(() => this.#poll(), POLL_MS);
  }

  #connect() {
    const busy = this.cells.filter((cell) => cell.state.vehicles).map((cell) => cell.cell_id);
    const present = this.cells.some((cell) => cell.cell_id === this.cellId) ? this.cellId : null;
    const id = this.chosen ?? (busy.includes(this.cellId) ? this.cellId : busy[0]) ?? present ?? this.cells[0]?.cell_id;
    if (id !== this.cellId) {
      this.#close();
      this.#forget(null);
      this.cellId = id;
    }
    if (id === undefined || this.#source) return;
    this.#source = new EventSource(`${cellPath(id)}/views`);
    this.#source.onmessage = (event) => this.#take(event.data);
    this.#source.onerror = () => this.#close(); // the next poll opens it again
  }

  #close() {
    this.#source?.close();
    this.#source = null;
  }

  #forget(epoch) {
    [this.#epoch, this.windows, this.trend, this.#characters] = [epoch, [], [], 0];
  }

  #take(text) {
    const { cell, result } = JSON.parse(text);
    if (cell.state.epoch !== this.#epoch) this.#forget(cell.state.epoch);
    if (result.window <= this.trend.at(-1)?.window) return;
    const { window, solve_ms, gap, sum_rate_mbps, expected_prr, changed, grants } = result;
    const answers = grants.flatMap(answersIn);
    const [moved, delays] = [changed / (answers.length || 1), countDelays(answers)];
    this.trend.push({ window, solve_ms, gap, sum_rate_mbps, expected_prr, moved, delays });
    while ((window - this.trend[0].window) * cell.period_ms > TREND_MS) this.trend.shift();
    this.windows.push(text);
    this.#characters += text.length;
    while (this.windows.length > this.trend.length || (this.#characters > MOST_CHARACTERS && this.windows.length > 1)) {
      this.#characters -= this.windows.shift().length;
    }
    this.onChange();
  }
}
