// The running list of denials. Most windows are never drawn, and a packet is denied in only one.

import { byId, idButtons, render } from "./draw.js";
import { demandText } from "./scene.js";

const MOST_SHOWN = 100;
const MOST_KEPT = 10_000;

export class Denials {
  #rows = new Map(); // the latest last
  #total = 0;
  #since = null;

  /** The same demand, denied again for the same reason, stays one row. */
  note(window, answers) {
    this.#since ??= window;
    for (const answer of answers.filter(({ status }) => status === "denied")) {
      const { vehicle_id: id, reason, advice } = answer;
      const asked = demandText(answer);
      const key = JSON.stringify([id, asked, reason]);
      const times = (this.#rows.get(key)?.times ?? 0) + 1;
      this.#rows.delete(key);
      this.#rows.set(key, { window, id, asked, reason, advice, times });
      this.#total += 1;
    }
    for (const key of this.#rows.keys()) {
      if (this.#rows.size <= MOST_KEPT) break;
      this.#rows.delete(key);
    }
  }

  summary() {
    const rows = [...this.#rows.values()].slice(-MOST_SHOWN).reverse();
    return { rows, total: this.#total, since: this.#since, cut: this.#rows.size > MOST_SHOWN };
  }
}

/** `kept` are the numbers of the windows to which the page can go back. */
export function drawDenials({ result }, { rows, total, since, cut }, kept) {
  byId("denials-note").textContent = `${total || "none"} seen since window ${since}${cut ? `; the latest ${MOST_SHOWN} rows` : ""}`;
  byId("denials-part").hidden = !rows.length;
  render(byId("denials"), rows.map(({ window, id, asked, reason, advice, times }) => [
    "tr", { class: window === result.window ? "selected" : "" }, [
      ["td", {}, [kept.includes(window) ? ["button", { "data-window": window, "data-vehicle": id }, window] : ["span", {}, window]]],
      ["td", {}, times],
      ["td", {}, idButtons([id])],
      ["td", {}, asked],
      ["td", {}, [["strong", {}, reason], ["span", { class: "quiet" }, ` ${advice}`]]],
    ],
  ]));
}
