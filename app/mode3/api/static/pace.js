// When to draw. The browser may share its cores with the service, and must not make windows late.

const PAUSE_MS = 130;
const PAUSE_MS_PER_VEHICLE = 0.3;
const MOST_RESTRAINT = 4;
const EASING = 0.99; // with each drawing
const GRACE_MS = 150;

export class Pace {
  #timer = 0;
  #frame = 0;
  #nextMs = 0;
  #restraint = 1;
  #lateWindows = Infinity;

  constructor(draw) {
    this.draw = draw;
  }

  /** Draws as a window arrives, which is between two solves. The timer is for the last window of a run. */
  request() {
    clearTimeout(this.#timer);
    const waitMs = this.#nextMs - performance.now();
    if (waitMs > 0) {
      this.#timer = setTimeout(() => this.request(), waitMs + GRACE_MS);
      return;
    }
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      this.draw();
    });
  }

  /** A large fleet is drawn less often, and less still after a late window. */
  drew({ vehicles, cell: { state } }) {
    const change = state.late_windows > this.#lateWindows ? 2 : EASING;
    this.#restraint = Math.min(MOST_RESTRAINT, Math.max(1, this.#restraint * change));
    this.#lateWindows = state.late_windows;
    this.#nextMs = performance.now() + this.#restraint * (PAUSE_MS + PAUSE_MS_PER_VEHICLE * vehicles.length);
  }
}
