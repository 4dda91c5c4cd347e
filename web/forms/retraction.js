/** @file Retracting or restoring many readings, by id and by time. */

import { element, setText } from "../dom.js";
import { counted } from "../format.js";
import { fields, openForm } from "./dialog.js";

/** @import {Reading} from "../types.js" */

export class RetractionForm {
  #ids = element("textarea", { rows: 2, placeholder: "all; or, for example, 12-40, 55" });
  #since = element("input", { type: "datetime-local", step: "1" });
  #until = element("input", { type: "datetime-local", step: "1" });
  #count = element("p", { role: "status" });
  /** @type {Reading[]} */
  #readings = [];
  #form;

  /** @param {number[]} ids @param {(which: object, retracted: boolean) => Promise<void>} apply */
  constructor(ids, apply) {
    this.#ids.value = writeIds(ids);
    const body = [
      element(
        "p",
        { className: "muted" },
        "Retracted readings are kept, and can be restored. Times are this computer’s local ones.",
      ),
      fields([["Ids", this.#ids]]),
      fields([
        ["Since", this.#since],
        ["Until", this.#until],
      ]),
      this.#count,
    ];
    // By id, so that exactly those that were counted change.
    const chosen = () => ({ ids: this.#chosen()?.map((reading) => reading.id) });
    this.#form = openForm("Many readings", body, {
      Retract: () => apply(chosen(), true),
      Restore: () => apply(chosen(), false),
    });
    this.#form.dialog.oninput = () => this.#update();
  }

  /** @param {Reading[]} readings */
  show(readings) {
    if (!this.#form.dialog.open || readings === this.#readings) return;
    this.#readings = readings;
    this.#update();
  }

  /** Null unless the fields say which. */
  #chosen() {
    const [ranges, times] = [readIds(this.#ids.value), [this.#since, this.#until]];
    if (
      !ranges ||
      times.some((field) => field.validity.badInput) ||
      !(ranges.length || times.some((field) => field.value))
    )
      return null;
    const [since, until] = times.map((field) => new Date(field.value).getTime());
    const listed = new Uint8Array(this.#readings.length + 1).fill(Number(!ranges.length));
    for (const [first, last] of ranges) listed.fill(1, first, last + 1);
    // The field ends at a whole second, and all of that second counts.
    return this.#readings.filter(({ id, time }) => listed[id] && !(time < since || time >= until + 1000));
  }

  #update() {
    const chosen = this.#chosen();
    const retracted = chosen?.filter((reading) => reading.retracted).length ?? 0;
    const counts = [(chosen?.length ?? 0) - retracted, retracted];
    this.#form.buttons.forEach((action, i) => (action.disabled = counts[i] === 0));
    const remedy = readIds(this.#ids.value) ? "Give ids, whole times, or both." : "Write ids like 12-40, 55.";
    setText(
      this.#count,
      chosen
        ? `Chosen: ${counted(counts[0], "reading")} in the model, and ${counts[1].toLocaleString("en")} retracted.`
        : remedy,
    );
  }
}

/** Runs of ids as ranges. @param {number[]} ids In rising order. */
export function writeIds(ids) {
  const [firsts, lasts] = [-1, 1].map((side) => ids.filter((id, i) => ids[i + side] !== id + side));
  return firsts.map((first, i) => (first === lasts[i] ? first : `${first}-${lasts[i]}`)).join(", ");
}

/** The first and last id of each range; null if the text is not such a list. @param {string} text */
export function readIds(text) {
  const parts = text
    .replace(/\s*[-–]\s*/g, "-")
    .split(/[\s,;]+/)
    .filter(Boolean);
  if (!parts.every((part) => /^\d+(-\d+)?$/.test(part))) return null;
  const ends = parts.map((part) => part.split("-").map(Number));
  return ends.map((pair) => [Math.min(...pair), Math.max(...pair)]);
}
