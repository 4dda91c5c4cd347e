/** @file The server's doubts about whether the map is of the present, in words for someone at the dashboard. */

import { element, refill } from "../dom.js";
import { nameChange } from "../series.js";

/** @type {Record<string, (experiment: import("../types.js").Experiment) => string[]>} A title and a text, by code. */
const NOTICES = {
  changed({ changes }) {
    const found = changes.findLast((change) => !change.declared);
    const which = found ? `${nameChange(found)}. ` : "";
    return ["A change was found", `${which}Earlier readings now only guide the map. If nothing changed, remove it.`];
  },
  unconfirmed: () => [
    "The map is unconfirmed",
    "Repeated readings disagree with earlier ones, or a change is not in the model yet. Keep measuring.",
  ],
  stale: () => [
    "The readings are old",
    "After a long gap, the model advises no stop and calls nothing settled until fresh readings agree.",
  ],
};

export class Notices {
  root = element("div", { className: "notices", role: "status", ariaLabel: "Notices" });

  /** @param {import("./experiment.js").Scene} scene */
  show({ records: { experiment } }) {
    const codes = Object.keys(NOTICES).filter((code) => experiment.notices?.some((notice) => notice.code === code));
    const lines = codes.map((code) => NOTICES[code](experiment));
    this.root.hidden = !lines.length;
    refill(this.root, lines, () => lines.map(([title, text]) => element("p", {}, element("strong", {}, title), text)));
  }
}
