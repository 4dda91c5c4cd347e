/** @file What can be done to an experiment from the page. */

import { Problem, download, experimentPath, send } from "../api.js";
import { button, element, toast } from "../dom.js";
import { SymmetrySearch } from "./symmetry.js";

export class Actions {
  #path;
  #refresh;
  #writers;

  /** @param {string} name @param {() => void} refresh @param {AbortSignal} signal */
  constructor(name, refresh, signal) {
    const path = experimentPath(name);
    this.#path = path;
    this.#refresh = refresh;
    const adopt = (/** @type {unknown} */ symmetry) =>
      this.#attempt("The model has changed, and is being refitted.", async () => {
        await send("PATCH", path, { model: { symmetry } });
        await send("POST", `${path}/fits`, {});
      });
    this.search = new SymmetrySearch(path, adopt, signal);
    this.#writers = [
      button("Refit", () => this.#attempt("A refit is queued.", () => send("POST", `${path}/fits`, {}))),
      button("Find symmetry", () =>
        this.#attempt("Searching. The Model panel will show the result.", () => this.search.start()),
      ),
    ];
    const save = (/** @type {string} */ route, /** @type {string} */ type, /** @type {string} */ file) =>
      this.#attempt(`Downloaded ${file}.`, () => download(`${path}/${route}`, type, file));
    this.root = element(
      "div",
      { className: "actions" },
      ...this.#writers,
      button("Download CSV", () => save("observations", "text/csv", `${name}.csv`), {
        title: "The readings, as a table",
      }),
      button("Export", () => save("export", "application/x-ndjson", `${name}.jsonl`), {
        title: "The whole experiment, to import elsewhere",
      }),
    );
  }

  /** @param {import("./experiment.js").Scene} scene */
  show({ mayWrite, records: { experiment } }) {
    const barred = experiment.archived ? "The experiment is archived" : "This token may only read";
    const reason = !mayWrite ? barred : experiment.observations ? "" : "There are no readings yet";
    for (const writer of this.#writers) Object.assign(writer, { disabled: reason !== "", title: reason });
  }

  /** @param {number} id @param {boolean} retracted */
  setRetracted(id, retracted) {
    const path = `${this.#path}/observations/${id}`;
    return retracted
      ? this.#attempt(`Reading ${id} is out of the model. It is kept, and can be restored.`, () => send("DELETE", path))
      : this.#attempt(`Reading ${id} is back in the model.`, () => send("POST", `${path}/restore`));
  }

  /** @param {string} success @param {() => Promise<unknown>} action */
  async #attempt(success, action) {
    try {
      await action();
      toast(success, "good");
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      toast(error.message, "bad");
    }
    this.#refresh();
  }
}
