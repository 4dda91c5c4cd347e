/** @file A search for symmetry, and its ranking. Nothing changes until someone picks a result. */

import { Problem, poll, send } from "../api.js";
import { button, element, headings, refill, row } from "../dom.js";
import { number, percent } from "../format.js";
import { Loop } from "../loop.js";
import { describeSymmetry } from "../words.js";

/** @import {Job} from "../types.js" */

const SHOWN = 5;

export class SymmetrySearch {
  root = element("div", { className: "ranking", role: "group", ariaLabel: "Symmetry search", hidden: true });
  /** @type {Job | null} */
  #job = null;
  #path;
  #adopt;

  /** @param {string} path The experiment's. @param {(symmetry: unknown) => void} adopt @param {AbortSignal} signal */
  constructor(path, adopt, signal) {
    this.#path = `${path}/comparisons`;
    this.#adopt = adopt;
    new Loop(() => this.#poll(), signal);
  }

  async start() {
    if (!this.#isOpen()) this.#show(await send("POST", this.#path, { search: "symmetry" }));
  }

  #isOpen() {
    return this.#job?.status === "queued" || this.#job?.status === "running";
  }

  async #poll() {
    const job = this.#job;
    if (!job || !this.#isOpen()) return;
    const fresh = await poll(`${this.#path}/${job.id}`).catch((/** @type {Problem} */ problem) => problem);
    if (job !== this.#job || (fresh instanceof Problem && fresh.isOutage)) return;
    this.#show(fresh instanceof Problem ? { ...job, status: "failed", error: fresh.message } : fresh);
  }

  /** @param {Job | null} job */
  #show(job) {
    this.#job = job;
    this.root.hidden = !job;
    if (job) refill(this.root, job, () => [this.#report(job)]);
  }

  /** @param {Job} job */
  #report({ status, progress, error, ranking, summary }) {
    if (this.#isOpen()) return element("p", { className: "warn" }, `Searching for symmetry, ${percent(progress)}`);
    const close = button("Close", () => this.#show(null));
    if (!ranking?.length)
      return element("p", { className: "bad" }, `The search ended as ${status}. ${error ?? ""} `, close);
    const plain = ranking.find(({ model }) => !describeSymmetry(model));
    const baseline = (plain ?? ranking[0]).log_evidence ?? NaN;
    const rows = ranking
      .filter((entry, place) => place < SHOWN || entry === plain)
      .map(({ model, log_evidence }) => {
        const gain = (log_evidence ?? NaN) - baseline;
        const use = button("Use", () => {
          this.#show(null);
          this.#adopt(model.symmetry ?? null);
        });
        return row(describeSymmetry(model) || "no symmetry", `${gain > 0 ? "+" : ""}${number(gain, 2)}`, use);
      });
    const head = element("thead", {}, headings("Symmetry, best first", "evidence (+5 is strong)", close));
    return element("table", {}, element("caption", {}, summary ?? ""), head, element("tbody", {}, ...rows));
  }
}
