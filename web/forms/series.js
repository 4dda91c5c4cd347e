/** @file The forms that begin the next experiment of a series, and that declare a change. */

import { experimentPath, send } from "../api.js";
import { element, numberField, numberIn, setText } from "../dom.js";
import { nextName } from "../series.js";
import { checkUnused, nameField } from "./definition.js";
import { fields, openForm } from "./dialog.js";

/** @param {string} earlier */
export function createNext(earlier) {
  const [name, status] = [nameField(nextName(earlier)), element("p", { role: "status" })];
  const about = `It has the settings of ${earlier} and no readings, and starts from this map as it is now.`;
  /** A name that was free stays ours, so that Create can be pressed again after a lost answer. */
  const free = new Set();
  const body = [element("p", { className: "muted" }, about), fields([["Name", name]]), status];
  const { dialog } = openForm("Next in series", body, {
    async Create() {
      if (!free.has(name.value)) await checkUnused(name.value);
      free.add(name.value);
      setText(status, "Taking over the map. While it is being fitted, that can take a minute.");
      await send("POST", `${experimentPath(earlier)}/next`, { name: name.value }).finally(() => setText(status, ""));
      if (dialog.isConnected) location.hash = `#/${name.value}`;
    },
  });
  name.select();
}

/**
 * @param {number} count Of the readings so far, with the retracted ones.
 * @param {(change: {note?: string, observation?: number}) => Promise<void>} declare
 */
export function declareChange(count, declare) {
  const note = element("input", { placeholder: "for example, realigned the sample" });
  const first = numberField("First reading after it", null, {
    min: "2",
    max: String(count + 1),
    step: "1",
    placeholder: "the next one",
  });
  const about = "Nothing is retracted. The readings before it go on to guide the map, which shows the present.";
  const entries = fields([
    ["What changed", note],
    ["First reading after it", first],
  ]);
  openForm("Declare a change", [element("p", { className: "muted" }, about), entries], {
    Declare: () => declare({ note: note.value.trim() || undefined, observation: numberIn(first) ?? undefined }),
  });
}
