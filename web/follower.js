/** @file One answer of the server's, kept in step with what the page wants to show. */

import { Problem, orProblem } from "./api.js";
import { Loop } from "./loop.js";

/** @template T */
export class Follower {
  /** @type {T | Problem | null} The last answer. It is about an earlier subject until the next one has come. */
  answer = null;
  /** @type {{subject: string, version: string, fetch: () => Promise<T>} | null} */
  #wanted = null;
  #have = "";
  #loop;

  /** @param {() => void} changed @param {AbortSignal} signal */
  constructor(changed, signal) {
    this.#loop = new Loop(async () => {
      const wanted = this.#wanted;
      if (!wanted || this.#have === wanted.subject + wanted.version) return;
      const answer = await orProblem(wanted.fetch());
      if (!this.#wanted || (answer instanceof Problem && answer.isOutage)) return;
      [this.answer, this.#have] = [answer, wanted.subject + wanted.version];
      changed();
    }, signal);
  }

  /** The last answer, unless that was a refusal. */
  get value() {
    return this.answer instanceof Problem ? null : this.answer;
  }

  /**
   * A new subject is fetched at once. News of the same one waits for the loop's next turn.
   * @param {import("./types.js").Experiment | null} experiment Null if its readings and fits make no difference.
   * @param {unknown} about @param {() => Promise<T>} fetch
   */
  want(experiment, about, fetch) {
    const [subject, before] = [JSON.stringify([experiment?.created_at, about]), this.#wanted?.subject];
    this.#wanted = { subject, version: [experiment?.revision, experiment?.fit, experiment?.fitting].join(), fetch };
    if (subject !== before) this.#loop.now();
  }

  forget() {
    [this.#wanted, this.answer, this.#have] = [null, null, ""];
  }
}
