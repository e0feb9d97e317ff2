// Fetches windows' problems. The service forgets a window within seconds, so a paused page collects them ahead.

import { cellPath } from "./feed.js";

const PATIENCE_MS = 10_000;
const AT_ONCE = 4; // a browser has six connections, and the feed needs two

const GONE = {
  unknown_window: "the service no longer holds it. A higher --history-mb keeps more windows, and --record keeps all.",
  unknown_cell: "its cell is gone.",
  restarted: "its cell has begun anew.",
};

export class Problems {
  #known = new Map(); // by window: its `file`, or why it is `gone` for good
  #stopped = false;

  constructor({ cellId, epoch }) {
    [this.cellId, this.epoch] = [cellId, epoch];
  }

  whyGone(window) {
    return this.#known.get(window)?.gone;
  }

  /** Gives `file` or `gone`, or else a `fault` that may pass. */
  async get(window) {
    const answer = this.#known.get(window) ?? (await this.#fetch(window));
    if (!answer.fault) this.#known.set(window, answer);
    return answer;
  }

  /** Collects these windows, the latest first, as far back as the service holds them. */
  async collect(windows) {
    const rest = [...windows];
    while (rest.length && !this.#stopped) {
      const answers = await Promise.all(rest.splice(-AT_ONCE).map((window) => this.get(window)));
      const gone = answers.find((answer) => answer.gone);
      if (!gone) continue;
      for (const window of rest.splice(0)) if (!this.#known.has(window)) this.#known.set(window, gone);
    }
  }

  stop() {
    this.#stopped = true;
  }

  async #fetch(window) {
    try {
      const options = { headers: { "Mode3-Epoch": this.epoch }, signal: AbortSignal.timeout(PATIENCE_MS) };
      const reply = await fetch(`${cellPath(this.cellId)}/windows/${window}/problem`, options);
      if (reply.ok) return { file: await reply.blob() };
      if (reply.status === 401) return { fault: "the service needs its token. Reload the page." };
      const { code, message = `the reply was ${reply.status}` } = await reply.json().catch(() => ({}));
      return GONE[code] ? { gone: GONE[code] } : { fault: `${message}. Try again.` };
    } catch {
      return { fault: "the service did not answer. Try again." };
    }
  }
}
