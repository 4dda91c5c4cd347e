/** @file The experiments that this one starts from, and its changes, of which one can be removed. */

import { element, panel, refill } from "../dom.js";
import { dateAndTime } from "../format.js";
import { describeChange, earlierExperiments, nameChange } from "../series.js";

/** @import {Scene} from "./experiment.js" */

export class SeriesPanel {
  #body = element("div", { className: "scroll" });
  root = panel("Series and changes", this.#body).root;
  #actions;

  /** @param {import("./actions.js").Actions} actions */
  constructor(actions) {
    this.#actions = actions;
  }

  /** @param {Scene} scene */
  show(scene) {
    const { experiment } = scene.records;
    const [names, { changes, inputs }] = [earlierExperiments(experiment), experiment];
    this.root.hidden = !names.length && !changes.length;
    const link = (/** @type {string} */ name) => element("a", { href: `#/${name}` }, name);
    refill(this.#body, [names, changes, inputs, scene.mayWrite], () => [
      element("ul", { className: "changes" }, ...changes.toReversed().map((change) => this.#entry(change, scene))),
      names.length > 0 &&
        element("p", { className: "earlier" }, ...names.flatMap((name, i) => [i ? ", " : "Starts from ", link(name)])),
    ]);
  }

  /** @param {import("../types.js").Change} change @param {Scene} scene */
  #entry(change, { slice, mayWrite }) {
    const name = nameChange(change);
    const remove = element("button", { ariaLabel: `Remove the ${name.toLowerCase()}`, disabled: !mayWrite }, "Remove");
    // The second click of a pair would fall on the entry that has moved up.
    remove.onclick = ({ detail }) => detail < 2 && this.#actions.removeChange(change);
    const facts = `${dateAndTime(new Date(change.at))} · ${describeChange(change, slice.inputs)}`;
    return element(
      "li",
      {},
      remove,
      element("p", {}, name),
      !!change.note && element("p", {}, change.note),
      element("p", { className: "muted" }, facts),
    );
  }
}
