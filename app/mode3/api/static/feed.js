// Follows one cell's stream of windows, across restarts of the service, and keeps the recent ones.

import { Denials } from "./denials.js";
import { answersOf } from "./scene.js";
import { countDelays } from "./timing.js";

const POLL_MS = 1000;
const PATIENCE_MS = 3000; // a busy service answers well within this
const MOST_CHARACTERS = 30e6;
export const TREND_MS = 60_000;

export const cellPath = (id) => `v1/cells/${encodeURIComponent(id).replaceAll("'", "%27")}`;

export class Feed {
  cells = [];
  cellId = null;
  needsToken = null; // until it is known
  #service = "connecting"; // or live, lost, silent, refused
  #epoch = null;
  #windows = []; // as text, which takes far less memory than parsed
  #trend = [];
  #denials = new Denials();
  #source = null;
  #characters = 0;
  #heardMs = 0; // when the latest window came
  #overdue = false;

  /** Until a cell is `chosen`, the feed follows one that has vehicles. */
  constructor(chosen, onChange) {
    this.chosen = chosen;
    this.onChange = onChange;
    this.#poll();
  }

  get cell() {
    return this.cells.find((cell) => cell.cell_id === this.cellId);
  }

  /** It is "live" only while the service answers and the cell's windows arrive. */
  get link() {
    if (this.#service !== "live") return this.#service;
    if (!this.cell) return "absent";
    if (this.#overdue) return "stalled";
    const awaited = this.cell.state.window !== null && !this.#windows.length;
    return awaited || !this.#source ? "connecting" : "live";
  }

  /** All that is known of the cell, in a copy that later windows leave alone. */
  snapshot() {
    const [windows, trend] = [[...this.#windows], [...this.#trend]];
    const numbers = trend.slice(trend.length - windows.length).map((entry) => entry.window);
    return { cellId: this.cellId, epoch: this.#epoch, windows, numbers, trend, denials: this.#denials.summary() };
  }

  choose(id) {
    this.chosen = id;
    this.#connect();
    this.onChange();
  }

  async #poll() {
    try {
      const signal = AbortSignal.timeout(PATIENCE_MS);
      const reply = await fetch("v1/cells", { signal });
      if (reply.ok) {
        const cells = await reply.json();
        this.needsToken ??= (await fetch("v1/cells", { signal, credentials: "omit" })).headers.get("WWW-Authenticate") === "Bearer";
        this.cells = cells;
      }
      this.#service = reply.ok ? "live" : reply.status === 401 ? "refused" : "lost";
    } catch (error) {
      this.#service = error instanceof TypeError ? "lost" : "silent";
    }
    if (this.#service === "live") this.#connect();
    else this.needsToken = null;
    this.onChange();
    setTimeout(() => this.#poll(), POLL_MS);
  }

  #connect() {
    const busy = this.cells.filter((cell) => cell.state.vehicles).map((cell) => cell.cell_id);
    const id = this.chosen ?? (busy.includes(this.cellId) ? this.cellId : busy[0]) ?? (this.cell ?? this.cells[0])?.cell_id;
    const other = id !== this.cellId;
    this.cellId = id;
    const { cell } = this;
    if (other || cell?.state.epoch !== this.#epoch) {
      this.#close();
      this.#forget(cell?.state.epoch);
    }
    if (!cell) return;
    const stepped = cell.clock === "stepped";
    if (stepped && (cell.state.window ?? -1) <= (this.#trend.at(-1)?.window ?? -1)) this.#heardMs = performance.now();
    this.#overdue = performance.now() - this.#heardMs > PATIENCE_MS + (stepped ? 0 : 2 * cell.period_ms);
    if (this.#source) return;
    this.#source = new EventSource(`${cellPath(id)}/views`);
    this.#source.onmessage = (event) => this.#take(event.data);
    this.#source.onerror = () => {
      this.#close(); // the next poll opens it again
      this.onChange();
    };
  }

  #close() {
    this.#source?.close();
    this.#source = null;
  }

  #forget(epoch) {
    [this.#epoch, this.#windows, this.#trend, this.#denials, this.#characters] = [epoch, [], [], new Denials(), 0];
    [this.#heardMs, this.#overdue] = [performance.now(), false];
  }

  #take(text) {
    const view = JSON.parse(text);
    const { cell, result: { window, solve_ms, gap, sum_rate_mbps, expected_prr, changed } } = view;
    if (cell.state.epoch !== this.#epoch) this.#forget(cell.state.epoch);
    const [windows, trend] = [this.#windows, this.#trend];
    if (window <= trend.at(-1)?.window) return;
    [this.#heardMs, this.#overdue] = [performance.now(), false];
    const answers = answersOf(view);
    const [moved, delays] = [changed / (answers.length || 1), countDelays(answers)];
    this.#denials.note(window, answers);
    trend.push({ window, solve_ms, gap, sum_rate_mbps, expected_prr, moved, delays });
    while ((window - trend[0].window) * cell.period_ms > TREND_MS) trend.shift();
    windows.push(text);
    this.#characters += text.length;
    while (windows.length > trend.length || (this.#characters > MOST_CHARACTERS && windows.length > 1)) {
      this.#characters -= windows.shift().length;
    }
    this.onChange();
  }
}
