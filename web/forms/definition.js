/** @file The parts of a definition as fields: its name, its inputs, its goal and its stop rules. */

import { Problem, experimentPath, send } from "../api.js";
import { button, element, headings, numberField, numberIn, row } from "../dom.js";
import { fields, section } from "./dialog.js";

/** @import {Input, StopRules} from "../types.js" */

/** @param {string} value */
export function nameField(value) {
  const title = "Up to 128 letters, digits, dots, underscores and hyphens, starting with a letter or digit";
  return element("input", { required: true, pattern: "[A-Za-z0-9][A-Za-z0-9._\\-]{0,127}", title, value });
}

/** The server takes the same definition twice for a restarted script. Here that would mix two data sets. @param {string} name */
export async function checkUnused(name) {
  const isTaken = await send("GET", `${experimentPath(name)}?candidates=false`).then(
    () => true,
    (problem) => problem.status !== 404 && Promise.reject(problem),
  );
  if (isTaken)
    throw new Problem(409, "conflict", `There is an experiment called ${name} already. Choose another name.`);
}

export class InputFields {
  #body = element("tbody");
  /** @type {(() => Input)[]} */
  #readers = [];

  /** @param {Partial<Input>[]} inputs @param {boolean} open Whether inputs can be named, added and removed. */
  constructor(inputs, open) {
    for (const input of inputs) this.#add(input, open);
    const table = element(
      "table",
      {},
      element("thead", {}, headings("Name", "From", "To", "Unit", "Step", "Backlash")),
      this.#body,
    );
    this.root = section("Inputs", table, open && button("Add an input", () => this.#add({}, true)));
  }

  /** @param {Partial<Input>} input @param {boolean} open */
  #add(input, open) {
    const whose = input.name ?? `input ${this.#body.rows.length + 1}`;
    if (input.choices) {
      this.#body.append(row(whose, element("span", { className: "muted" }, input.choices.join(", "))));
      this.#readers.push(() => /** @type {Input} */ (input));
      return;
    }
    const name = element("input", { required: true, ariaLabel: `Name of ${whose}`, value: input.name ?? "" });
    const [min, max] = [
      numberField(`${whose} from`, input.min, { required: true }),
      numberField(`${whose} to`, input.max, { required: true }),
    ];
    const unit = element("input", { ariaLabel: `Unit of ${whose}`, value: input.unit ?? "" });
    const step = numberField(`Step of ${whose}`, input.step, { placeholder: "any" });
    const backlash = numberField(`Backlash of ${whose}`, input.backlash, {
      placeholder: "none",
      title: "Positive: every position is approached from below, over at least this distance. Negative: from above.",
      disabled: Boolean(input.context),
    });
    const read = () => {
      const given = {
        min: min.valueAsNumber,
        max: max.valueAsNumber,
        unit: unit.value.trim() || undefined,
        step: numberIn(step) ?? undefined,
        backlash: numberIn(backlash) || undefined,
      };
      return { ...input, name: input.name ?? name.value.trim(), ...given };
    };
    const remove = () => {
      line.remove();
      this.#readers = this.#readers.filter((other) => other !== read);
    };
    const line = row(
      open ? name : whose,
      min,
      max,
      unit,
      step,
      backlash,
      open && button("Remove", remove, { ariaLabel: `Remove ${whose}` }),
    );
    this.#body.append(line);
    this.#readers.push(read);
  }

  read() {
    return this.#readers.map((read) => read());
  }
}

const AIMS = { "": "map it", maximize: "find its highest", minimize: "find its lowest" };

export class GoalFields {
  #box = element("div");
  root = section("Goal", this.#box);
  /** @type {[string | null, HTMLSelectElement][]} */
  #choices = [];

  /** @param {(string | null)[]} outputs Null stands for a whole spectrum. @param {(output: string | null) => string} aimOf */
  offer(outputs, aimOf = (output) => this.#choices.find(([name]) => name === output)?.[1].value ?? "") {
    this.#choices = outputs.map((name) => {
      const options = Object.entries(AIMS).map(([aim, text]) => new Option(text, aim, false, aim === aimOf(name)));
      return [name, element("select", { ariaLabel: `Goal for ${name ?? "the spectrum"}` }, ...options)];
    });
    this.#box.replaceChildren(fields(this.#choices.map(([name, select]) => [name ?? "The spectrum", select])));
    return this;
  }

  /** As a patch of `steering`. */
  read() {
    const aims = this.#choices.map(([name, select]) => [name, select.value || null]);
    if (aims.every(([, aim]) => !aim)) return { acquisition: null, objectives: null };
    if (aims[0][0] === null) return { acquisition: { optimum: { goal: aims[0][1] } }, objectives: null };
    return { acquisition: null, objectives: Object.fromEntries(aims) };
  }
}

/** @type {[Exclude<keyof StopRules, "parameter_std">, string, number][]} Each rule's field, and how many of its own units make one of the field's. */
const RULES = [
  ["relative_error", "Error (%)", 0.01],
  ["observations", "Readings", 1],
  ["seconds", "Hours", 3600],
  ["max_std", "Uncertainty", 1],
  ["gain", "Left to gain (%)", 0.01],
];

export class StopFields {
  #fields;

  /** @param {StopRules} rules */
  constructor(rules) {
    this.#fields = RULES.map(([rule, text, unit]) => {
      const value = rules[rule];
      return numberField(text, value ? +(value / unit).toPrecision(12) : value, {
        min: "0",
        placeholder: "no limit",
        step: rule === "observations" ? "1" : "any",
      });
    });
    this.root = section("Advise stopping at any of", fields(RULES.map(([, text], i) => [text, this.#fields[i]])));
  }

  /** As a patch of `steering`, with the rules that were changed. @param {object | null} [stds] A change of `parameter_std`. */
  read(stds) {
    /** @type {unknown[][]} */
    const changed = RULES.flatMap(([rule, , unit], i) => {
      const [field, value] = [this.#fields[i], numberIn(this.#fields[i])];
      return field.value === field.defaultValue ? [] : [[rule, value && +(value * unit).toPrecision(14)]];
    });
    if (stds !== undefined) changed.push(["parameter_std", stds]);
    return changed.length ? { stop: Object.fromEntries(changed) } : {};
  }
}
