/** @file What came before an experiment's present map: the experiments that it is like, and its changes. */

import { counted, number, withUnit } from "./format.js";
import { retractedAmong } from "./outputs.js";

/** @import {Change, Experiment, Input} from "./types.js" */

const LONGEST_NAME = 128;

/** Their names, the most alike last. @param {Experiment} experiment @returns {string[]} */
export function earlierExperiments({ model }) {
  return model?.like ?? [];
}

/** The id of the first reading after the latest change, which may be yet to come; 0 without one. @param {Experiment} experiment */
export function firstOfThePresent({ changes }) {
  return Math.max(0, ...changes.map((change) => change.observation));
}

/** Where the changes lie along an axis that counts the readings in the model, and that in words. @param {import("./feed.js").Records} records */
export function changesAlongReadings({ experiment, readings }) {
  const places = experiment.changes.map(
    ({ observation }) => observation - 1 - retractedAmong(readings).filter(({ id }) => id < observation).length,
  );
  return { places, summary: places.map((count) => `; a change after ${counted(count, "reading")}`).join("") };
}

/** What the difference is taken from, in words; null if nothing came before. @param {Experiment} experiment */
export function earlierMap(experiment) {
  if (!experiment.changes.length) return earlierExperiments(experiment).at(-1) ?? null;
  // Until a change is in the model, the server compares with what came before that.
  const mayBeOlder = experiment.notices?.some(({ code }) => code === "unconfirmed");
  return mayBeOlder ? "the last earlier map" : "the map before the change";
}

/** Counts up a short number at the end, or adds one. @param {string} name */
export function nextName(name) {
  const [, stem, joint, digits] = name.match(/^(.*)([-_])(\d{1,4})$/) ?? ["", name, "-", "1"];
  const count = joint + String(Number(digits) + 1).padStart(digits.length, "0");
  return stem.slice(0, LONGEST_NAME - count.length) + count;
}

/** @param {Change} change */
export function nameChange({ kind, observation }) {
  return `${kind === "drift" ? "Drift" : "Step"} from reading ${observation}`;
}

/** Who saw it, and what was measured of it. @param {Change} change @param {Input[]} inputs */
export function describeChange({ declared, gain, shift, size }, inputs) {
  const moves = (shift ?? []).flatMap((distance, i) =>
    distance ? [`${withUnit(number(distance, 2), inputs[i].unit)} along ${inputs[i].name}`] : [],
  );
  const parts = [
    declared ? "declared" : "found",
    gain !== null && `signal × ${number(gain)}`,
    moves.length && `moved by ${moves.join(", ")}`,
    size !== null && `${number(size, 2)} times the readings’ spread`,
  ];
  return parts.filter(Boolean).join(" · ");
}
