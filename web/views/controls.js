/** @file The choice of output, plane and colour scale, and the key to the markers. */

import { element, refill, setText } from "../dom.js";
import { label } from "../format.js";
import { outputKeys, outputName } from "../outputs.js";
import { painter } from "../plot/layers.js";

/** @import {Scene} from "./experiment.js" */
/** @import {Slice} from "../slice.js" */

export class Controls {
  root = element("div", { className: "controls" });
  /** @type {((scene: Scene) => void)[]} Each brings one control in line with the scene. */
  #updates = [];
  #change;

  /** @param {(changes: Record<string, number>) => void} change */
  constructor(change) {
    this.#change = change;
  }

  /** @param {Scene} scene */
  show(scene) {
    const { experiment } = scene.records;
    refill(this.root, [experiment.inputs, experiment.outputs, scene.slice.free], () => {
      this.#updates = [];
      return [
        outputKeys(experiment).length > 1 && this.#outputPicker(scene),
        ...(experiment.inputs.length > 2 ? [this.#axisPicker(scene.slice, 0), this.#axisPicker(scene.slice, 1)] : []),
        ...scene.slice.pinned.map((input) => this.#slider(scene.slice, input)),
        this.#toggle("Log scale", "log"),
        this.#toggle("Points", "points"),
        legend(),
      ];
    });
    for (const update of this.#updates) update(scene);
  }

  /** @param {Scene} scene */
  #outputPicker({ records: { experiment }, slice }) {
    const [axis, keys] = [experiment.outputs?.axis, outputKeys(experiment)];
    const pick = (/** @type {number} */ output) => this.#change({ output });
    if (!axis) return picker("Output", keys.map(String), slice.output, pick);
    const range = element("input", { type: "range", min: "0", max: String(keys.length - 1), ariaLabel: "Channel" });
    const value = element("span");
    range.oninput = () => pick(range.valueAsNumber);
    this.#updates.push((scene) => {
      range.valueAsNumber = scene.slice.output;
      setText(value, outputName(experiment, scene.slice.output));
    });
    return element("label", {}, axis.name, range, value);
  }

  /** Choosing the other axis's input swaps the two. @param {Slice} slice @param {0 | 1} which */
  #axisPicker({ inputs, free }, which) {
    const names = inputs.map((input) => input.name);
    return picker(which ? "Up" : "Across", names, free[which], (chosen) => {
      const other = free[1 - which] === chosen ? free[which] : free[1 - which];
      this.#change(which ? { x: other, y: chosen } : { x: chosen, y: other });
    });
  }

  /** @param {Slice} slice @param {number} i */
  #slider({ inputs }, i) {
    const input = inputs[i];
    const extent = { min: String(input.min), max: String(input.max) };
    const log = input.scale === "log";
    /** The slider of a log input moves its logarithm. @param {number} value */
    const place = (value) => (log ? Math.log10(value) : value);
    const [min, max] = [place(input.min), place(input.max)];
    const step = String((log ? null : input.step) ?? (max - min) / 100);
    const travel = { min: String(min), max: String(max), step };
    const range = element("input", { type: "range", ...travel, ariaLabel: `Slice at ${input.name}` });
    const exact = element("input", { type: "number", ...extent, step: "any", ariaLabel: `Value of ${input.name}` });
    range.oninput = () => this.#change({ [`at${i}`]: log ? 10 ** range.valueAsNumber : range.valueAsNumber });
    exact.onchange = () => this.#change({ [`at${i}`]: exact.valueAsNumber });
    this.#updates.push(({ slice }) => {
      range.valueAsNumber = place(slice.at[i]);
      if (document.activeElement !== exact) exact.value = String(Number(slice.at[i].toPrecision(14)));
    });
    return element("label", {}, label(input), range, exact);
  }

  /** @param {string} text @param {"log" | "points"} setting */
  #toggle(text, setting) {
    const box = element("input", { type: "checkbox" });
    box.onchange = () => this.#change({ [setting]: Number(box.checked) });
    this.#updates.push(({ slice }) => (box.checked = slice[setting]));
    return element("label", {}, box, text);
  }
}

/** @param {string} text @param {string[]} names @param {number} selectedIndex @param {(index: number) => void} pick */
function picker(text, names, selectedIndex, pick) {
  const select = element("select", { ariaLabel: text }, ...names.map((name) => new Option(name)));
  Object.assign(select, { selectedIndex, onchange: () => pick(select.selectedIndex) });
  return element("label", {}, text, select);
}

function legend() {
  const kinds = /** @type {const} */ (["measured", "newest", "pending", "failed", "retracted"]);
  const entries = kinds.map((kind) => {
    const canvas = element("canvas", { width: 52, height: 52 });
    painter(/** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d")), 40, 8)(kind, 26, 26);
    return element("span", {}, canvas, kind);
  });
  return element("div", { className: "legend" }, ...entries);
}
