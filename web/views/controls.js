/** @file The choice of output, plane and colour scale, and the key to the markers. */

import { button, element, numberField, numberIn, refill, setNumber, setText } from "../dom.js";
import { label } from "../format.js";
import { outputKeys, outputName } from "../outputs.js";
import { screenInks } from "../plot/colour.js";
import { painter } from "../plot/layers.js";
import { hasRange } from "../slice.js";

/** @import {Page, Scene} from "./experiment.js" */
/** @import {Slice} from "../slice.js" */

/** Limits that suit one output would hide another. */
export const NO_LIMITS = { low: null, high: null };

export class Controls {
  root = element("div", { className: "controls" });
  /** @type {((scene: Scene) => void)[]} Each brings one control in line with the scene. */
  #updates = [];
  #change;

  /** @param {Page} page */
  constructor(page) {
    this.#change = page.change;
  }

  /** @param {Scene} scene */
  show(scene) {
    const { slice, aligning } = scene;
    const { experiment } = slice;
    const hasChanged = experiment.changes.length > 0;
    refill(this.root, [experiment.inputs, experiment.outputs, slice.free, !slice.band, aligning, hasChanged], () => {
      this.#updates = [];
      const common = [outputKeys(experiment).length > 1 && this.#outputPicker(slice), this.#toggle("Log scale", "log")];
      if (aligning) return common;
      return [
        ...(slice.ranged.length > 2 ? [this.#axisPicker(slice, 0), this.#axisPicker(slice, 1)] : []),
        ...slice.pinned.map((input) => this.#holder(slice, input)),
        ...common,
        this.#limits(slice),
        slice.unitsAgree && this.#toggle("True aspect", "aspect"),
        this.#toggle("Points", "points"),
        legend(hasChanged),
      ];
    });
    for (const update of this.#updates) update(scene);
  }

  /** @param {Slice} slice */
  #outputPicker({ experiment, band }) {
    const [axis, keys] = [experiment.outputs?.axis, outputKeys(experiment)];
    const pick = (/** @type {number} */ output) => this.#change({ output, band: null, ...NO_LIMITS });
    if (!axis) return this.#picker("Output", keys.map(String), (slice) => slice.output, pick);
    if (band) return this.#bandEnds(axis.name);
    const range = element("input", { type: "range", min: "0", max: String(keys.length - 1), ariaLabel: "Channel" });
    const value = element("span");
    range.oninput = () => pick(range.valueAsNumber);
    this.#updates.push(({ slice }) => {
      range.valueAsNumber = slice.output;
      setText(value, outputName(experiment, slice.output));
    });
    const all = [Math.min(...axis.values), Math.max(...axis.values)].join();
    const sum = button("Sum a band", () => this.#change({ band: all, ...NO_LIMITS }), {
      title: "Or drag over the spectrum",
    });
    return element("span", {}, element("label", {}, axis.name, range, value), sum);
  }

  /** @param {string} name Of the spectrum's axis. */
  #bandEnds(name) {
    const ends = [numberField("Band from", null), numberField("Band to", null)];
    const onchange = () =>
      this.#change({
        band: ends
          .map((end) => end.valueAsNumber)
          .sort((a, b) => a - b)
          .join(),
        ...NO_LIMITS,
      });
    ends.forEach((end) => Object.assign(end, { onchange }));
    this.#updates.push(({ slice }) => ends.forEach((end, i) => setNumber(end, slice.band?.[i])));
    const single = button("One channel", () => this.#change({ band: null, ...NO_LIMITS }));
    return element("span", {}, `Sum over ${name}`, ends[0], "to", ends[1], single);
  }

  /** Choosing the other axis's input swaps the two. @param {Slice} slice @param {0 | 1} which */
  #axisPicker({ inputs, free, ranged }, which) {
    const names = ranged.map((i) => inputs[i].name);
    return this.#picker(
      which ? "Up" : "Across",
      names,
      () => ranged.indexOf(free[which]),
      (place) => {
        const chosen = ranged[place];
        const other = free[1 - which] === chosen ? free[which] : free[1 - which];
        this.#change(which ? { x: other, y: chosen } : { x: chosen, y: other });
      },
    );
  }

  /** Sets where an input that is no axis is held. @param {Slice} slice @param {number} i */
  #holder({ inputs }, i) {
    const input = inputs[i];
    const { choices } = input;
    const hold = (/** @type {string | number | null} */ value) => this.#change({ [`at${i}`]: value });
    if (choices)
      return this.#picker(
        input.name,
        choices,
        (slice) => choices.indexOf(slice.at[i]),
        (place) => hold(choices[place]),
      );
    if (!hasRange(input)) return element("span", { className: "muted" }, `${label(input)} parked at ${input.min}`);
    const log = input.scale === "log";
    /** The slider of a log input moves its logarithm. @param {number} value */
    const place = (value) => (log ? Math.log10(value) : value);
    const [min, max] = [place(input.min), place(input.max)];
    const travel = { min: String(min), max: String(max), step: String((log ? null : input.step) ?? (max - min) / 100) };
    const range = element("input", { type: "range", ...travel, ariaLabel: `Slice at ${input.name}` });
    const exact = numberField(`Value of ${input.name}`, null, { min: String(input.min), max: String(input.max) });
    range.oninput = () => hold(log ? 10 ** range.valueAsNumber : range.valueAsNumber);
    exact.onchange = () => hold(numberIn(exact));
    this.#updates.push(({ slice }) => {
      range.valueAsNumber = place(slice.at[i]);
      const grain =
        10 ** Math.floor(Math.log10(Math.min(input.step ?? Infinity, (log ? slice.at[i] : max - min) / 1e4)));
      setNumber(exact, grain * Math.round(slice.at[i] / grain));
    });
    return element("label", {}, label(input), range, exact);
  }

  /** @param {Slice} slice */
  #limits({ free }) {
    const fields = ["low", "high"].map((setting, end) => {
      const field = numberField(end ? "Upper limit" : "Lower limit", null, { placeholder: "auto" });
      field.onchange = () => this.#change({ [setting]: numberIn(field) });
      this.#updates.push(({ slice }) => setNumber(field, slice.limits[end]));
      return field;
    });
    return element("span", {}, free.length > 1 ? "Colours" : "Values", fields[0], "to", fields[1]);
  }

  /** @param {string} text @param {"log" | "points" | "aspect"} setting */
  #toggle(text, setting) {
    const box = element("input", { type: "checkbox" });
    box.onchange = () => this.#change({ [setting]: Number(box.checked) });
    this.#updates.push(({ slice }) => (box.checked = slice[setting]));
    return element("label", {}, box, text);
  }

  /** @param {string} text @param {string[]} names @param {(slice: Slice) => number} current @param {(index: number) => void} pick */
  #picker(text, names, current, pick) {
    const select = element("select", { ariaLabel: text }, ...names.map((name) => new Option(name)));
    select.onchange = () => pick(select.selectedIndex);
    this.#updates.push(
      ({ slice }) => select.selectedIndex === current(slice) || (select.selectedIndex = current(slice)),
    );
    return element("label", {}, text, select);
  }
}

/** @param {boolean} hasChanged */
function legend(hasChanged) {
  const kinds = /** @type {const} */ (["measured", "earlier", "newest", "pending", "queued", "failed", "retracted"]);
  const entries = kinds.map((kind) => {
    const canvas = element("canvas", { width: 52, height: 52 });
    painter(/** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d")), screenInks(), 40, 8)(kind, 26, 26);
    return kind === "earlier"
      ? hasChanged && element("span", {}, canvas, "before the change")
      : element("span", {}, canvas, kind);
  });
  return element("div", { className: "legend" }, ...entries);
}
