/** @file Repeating a task politely. */

const PERIOD_MS = 1000;

/**
 * Runs a task again and again, never two at once, and not while the tab is hidden. After a slow run it rests twice as
 * long as that took, so that a screen on the wall cannot take the server from the instrument.
 */
export class Loop {
  #timer = 0;
  #running = false;
  #again = false;
  #task;
  #signal;

  /** @param {() => Promise<void>} task @param {AbortSignal} signal Ends the loop. */
  constructor(task, signal) {
    this.#task = task;
    this.#signal = signal;
    document.addEventListener("visibilitychange", () => this.now(), { signal });
    this.#timer = setTimeout(() => this.now());
  }

  /** Runs it at once, or straight after the run that is under way. */
  async now() {
    this.#again = this.#running;
    if (this.#running || this.#signal.aborted || document.hidden) return;
    clearTimeout(this.#timer);
    this.#running = true;
    const started = performance.now();
    try {
      await this.#task();
    } finally {
      this.#running = false;
      const rest = Math.min(Math.max(PERIOD_MS, 2 * (performance.now() - started)), 15 * PERIOD_MS);
      this.#timer = setTimeout(() => this.now(), this.#again ? 0 : rest);
    }
  }
}
