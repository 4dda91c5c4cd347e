/** @file A formula as fields: its text, a line for each of its parameters, and which of them to steer for. */

import { Problem } from "../api.js";
import { element, numberField, numberIn, refill, setText } from "../dom.js";
import { freeParameters, steeredParameters } from "../formula.js";
import { fields, section } from "./dialog.js";

/** A number, whose exponent is no name; or a name, perhaps in backquotes, with the bracket that makes it a function's. */
const WORD = /[\d.]+(?:e[+-]?\d+)?|(`[^`]*`|[\p{L}_][\p{L}\p{N}_]*)(\s*\()?/giu;

/** Whether to steer for one parameter, and when it is known well enough. */
class Aim {
  /** @param {string} name @param {boolean} steered @param {number} [std] */
  constructor(name, steered, std) {
    this.name = name;
    this.steered = element("input", { type: "checkbox", ariaLabel: `Steer for ${name}`, defaultChecked: steered });
    this.std = numberField(`Stop at an uncertainty in ${name} of`, std, { min: "0", placeholder: "no limit" });
    /** @type {[string, HTMLElement][]} */
    this.controls = [
      ["Steer for it", this.steered],
      ["Stop at ±", this.std],
    ];
  }
}

/** @param {string} name @param {[string, HTMLElement][]} controls */
function parameterLine(name, controls) {
  const line = fields(controls);
  line.prepend(element("strong", {}, name));
  line.classList.add("parameter");
  return line;
}

class ParameterFields {
  refusal = element("p", { className: "bad", role: "alert", hidden: true });

  /** @param {string} name */
  constructor(name) {
    this.name = name;
    this.min = numberField(`${name} from`, null, { required: true });
    this.max = numberField(`${name} to`, null, { placeholder: "fixed" });
    this.unit = element("input", { ariaLabel: `Unit of ${name}` });
    this.log = element("input", { type: "checkbox", ariaLabel: `Log scale for ${name}` });
    this.aim = new Aim(name, false);
    const line = parameterLine(name, [
      ["From", this.min],
      ["To", this.max],
      ["Unit", this.unit],
      ["Log scale", this.log],
      ...this.aim.controls,
    ]);
    this.root = element("div", {}, line, this.refusal);
  }

  read() {
    const [min, max, unit] = [numberIn(this.min), numberIn(this.max), this.unit.value.trim() || undefined];
    return max === null ? { value: min, unit } : { min, max, unit, scale: this.log.checked ? "log" : undefined };
  }
}

/** For a new experiment. Each name in the formula that is not an input's gets a line. */
export class FormulaFields {
  #text = element("input", { placeholder: "background + height * gaussian(q, centre, width)", spellcheck: false });
  #noise = element(
    "select",
    { ariaLabel: "Noise" },
    new Option("learned", ""),
    new Option("counting statistics", "poisson"),
  );
  #refusal = element("p", { className: "bad", role: "alert", hidden: true });
  #lines = element("div", { className: "parameters" });
  #rest = element(
    "div",
    { className: "parameters", hidden: true },
    this.#lines,
    element("p", { className: "muted" }, "Give each parameter a range, or leave To empty to fix it at From."),
    fields([["Noise", this.#noise]]),
  );
  root = section("Formula, if you want its parameters", fields([["Formula", this.#text]]), this.#refusal, this.#rest);
  /** @type {Map<string, ParameterFields>} With those no longer in the formula, whose entries outlive a slip in typing. */
  #known = new Map();
  /** @type {ParameterFields[]} */
  #parameters = [];

  /** Brings the lines into step with the formula. @param {string[]} inputs Their names. */
  update(inputs) {
    const words = [...this.#text.value.matchAll(WORD)].flatMap(([, name, call]) =>
      name && !call ? [name.replaceAll("`", "")] : [],
    );
    const names = [...new Set(words)].filter((name) => ![...inputs, "pi", "π"].includes(name));
    this.#parameters = names.map((name) => this.#known.get(name) ?? new ParameterFields(name));
    for (const parameter of this.#parameters) this.#known.set(parameter.name, parameter);
    refill(this.#lines, names, () => this.#parameters.map((parameter) => parameter.root));
    this.#rest.hidden = !this.#text.value.trim();
  }

  /** The definition's `model`, its `steering.parameters` and its `steering.stop.parameter_std`; null where unset. */
  read() {
    const formula = this.#text.value.trim();
    const parameters = Object.fromEntries(this.#parameters.map((parameter) => [parameter.name, parameter.read()]));
    return {
      model: formula ? { formula, parameters, noise: this.#noise.value || null } : null,
      ...readAims(this.#parameters.map((parameter) => parameter.aim)),
    };
  }

  forgetRefusal() {
    for (const { refusal } of [{ refusal: this.#refusal }, ...this.#known.values()]) refusal.hidden = true;
    this.#text.ariaInvalid = null;
  }

  /** Shows a refusal beside its field, if that is one of these. Gives what is left for the form to say. @param {unknown} error */
  explain(error) {
    if (!(error instanceof Problem)) return error;
    const [place, name] =
      error.pointer.match(
        /^\/(?:model|steering(?=\/parameters)|steering\/stop(?=\/parameter_std))(?:\/\w+\/([^/]+))?/,
      ) ?? [];
    if (!place) return error;
    const refusal = this.#parameters.find((parameter) => parameter.name === name)?.refusal ?? this.#refusal;
    setText(refusal, error.message.replace(/^\/model\/formula\b/, "The formula"));
    refusal.hidden = false;
    refusal.scrollIntoView({ block: "center" });
    if (error.pointer === "/model/formula") this.#text.ariaInvalid = "true";
    return new Problem(error.status, error.code, "Correct what is marked in red.");
  }
}

/** For a running experiment: which parameters to steer for, and how well to know them. */
export class AimFields {
  #aims;

  /** @param {import("../types.js").Experiment} experiment */
  constructor(experiment) {
    const wanted = new Map(Object.entries(experiment.steering?.stop?.parameter_std ?? {}));
    const steered = steeredParameters(experiment);
    this.#aims = freeParameters(experiment).map((name) => new Aim(name, steered.includes(name), wanted.get(name)));
    const lines = this.#aims.map(({ name, controls }) => parameterLine(name, controls));
    this.root = lines.length > 0 && section("Parameters", ...lines);
  }

  /** As patches of `steering.parameters` and `steering.stop.parameter_std`; undefined where nothing was changed. */
  read() {
    const { steered, stds } = readAims(this.#aims);
    const edited = this.#aims.filter(({ std }) => std.value !== std.defaultValue);
    const changes = stds && Object.fromEntries(edited.map(({ name, std }) => [name, numberIn(std)]));
    return {
      steered: this.#aims.some((aim) => aim.steered.checked !== aim.steered.defaultChecked) ? steered : undefined,
      stds: edited.length ? changes : undefined,
    };
  }
}

/** @param {Aim[]} aims */
function readAims(aims) {
  const steered = aims.filter((aim) => aim.steered.checked).map(({ name }) => name);
  const stds = aims.map(({ name, std }) => [name, numberIn(std)]).filter(([, std]) => std !== null);
  return { steered: steered.length ? steered : null, stds: stds.length ? Object.fromEntries(stds) : null };
}
