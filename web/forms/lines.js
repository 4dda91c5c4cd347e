/** @file `steering.lines` as fields. */

import { element, numberField, numberIn } from "../dom.js";
import { hasRange } from "../slice.js";
import { fields, section } from "./dialog.js";

/** @import {Experiment} from "../types.js" */

const DIRECTIONS = { "": "either way", increasing: "increasing", decreasing: "decreasing" };

/** @type {["start_seconds" | "point_seconds" | "min_points" | "max_points", string, Partial<HTMLInputElement>][]} */
const NUMBERS = [
  ["start_seconds", "Seconds to start", { min: "0", required: true }],
  ["point_seconds", "Seconds a point", { min: "0", required: true }],
  ["min_points", "Fewest points", { min: "1", step: "1", placeholder: "2" }],
  ["max_points", "Most points", { min: "1", step: "1", placeholder: "no limit" }],
];

export class LineFields {
  #along;
  #direction;
  #numbers;
  #first;

  /** @param {Experiment} experiment */
  constructor({ inputs, steering }) {
    const lines = steering?.lines;
    const movable = inputs.filter((input) => hasRange(input) && !input.context).map(({ name }) => [name, name]);
    this.#along = picker("Fly along", [["", "no: single points"], ...movable], lines?.along);
    this.#direction = picker("Direction", Object.entries(DIRECTIONS), lines?.direction);
    this.#numbers = NUMBERS.map(([key, text, properties]) => numberField(text, lines?.[key], properties));
    const details = [this.#direction, ...this.#numbers];
    const hint = element(
      "p",
      { className: "muted" },
      "That input needs a step, and the instrument’s program must be able to fly lines.",
    );
    const follow = () => {
      for (const control of details) control.disabled = !this.#along.value;
      hint.hidden = !this.#along.value;
    };
    this.#along.onchange = follow;
    follow();
    this.#first = this.#entries();
    const rows = [[this.#along, this.#direction], this.#numbers].map((controls) =>
      fields(controls.map((control) => [control.ariaLabel ?? "", control])),
    );
    this.root = section("Fly scans", ...rows, hint);
  }

  /** @returns {Record<string, string | number | null> | null} */
  #entries() {
    if (!this.#along.value) return null;
    const numbers = Object.fromEntries(NUMBERS.map(([key], i) => [key, numberIn(this.#numbers[i])]));
    return { along: this.#along.value, direction: this.#direction.value || null, ...numbers };
  }

  /** As a patch of `steering.lines`, with what was changed; undefined if nothing was. */
  read() {
    const entries = this.#entries();
    if (!entries) return this.#first ? null : undefined;
    const changed = Object.entries(entries).filter(([key, value]) => value !== (this.#first?.[key] ?? null));
    return changed.length ? Object.fromEntries(changed) : undefined;
  }
}

/** @param {string} label @param {string[][]} options Each a value and its text. @param {string | null | undefined} chosen */
function picker(label, options, chosen) {
  const choices = options.map(([value, text]) => new Option(text, value, false, value === (chosen ?? "")));
  return element("select", { ariaLabel: label }, ...choices);
}
