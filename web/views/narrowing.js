/** @file Each parameter's interval against the number of readings. */

import { element, panel, refill, setText } from "../dom.js";
import { counted, label, withinError } from "../format.js";
import { curve, estimateLayers, markers } from "../plot/layers.js";
import { Plot } from "../plot/plot.js";
import { Scale } from "../plot/scale.js";

/** @import {Job, Parameter} from "../types.js" */

/** The axis reaches at most so many of the latest interval's widths beyond it, or the first fits would hide the rest. */
const REACH = 5;

export class Narrowing {
  #grid = element("div", { className: "cuts" });
  #panel = panel("Narrowing", this.#grid);
  root = this.#panel.root;
  /** @type {Plot[]} */
  #plots = [];

  constructor() {
    setText(this.#panel.caption, "each parameter with its 95% interval, at each fit and now");
  }

  /** @param {[string, Parameter][]} parameters @param {number} readings @param {Job[]} fits Newest first. */
  show(parameters, readings, fits) {
    this.root.hidden = !parameters.length || !readings;
    this.#plots = parameters.map((_, i) => this.#plots[i] ?? new Plot());
    refill(this.#grid, parameters.length, () => this.#plots.map((plot) => plot.root));
    parameters.forEach(([name, now], i) => this.#plots[i].show(picture(name, now, history(name, now, readings, fits))));
  }
}

/**
 * By count of readings. Of several at one count the newest stands, and those from before readings were retracted go.
 * @param {string} name @param {Parameter} now @param {number} readings @param {Job[]} fits
 */
function history(name, now, readings, fits) {
  /** @type {Map<number, Parameter>} */
  const byCount = new Map();
  for (const { observations: count, report } of fits.toReversed()) {
    const parameters = report?.parameters ?? {};
    if (count && count < readings && Object.hasOwn(parameters, name)) byCount.set(count, parameters[name]);
  }
  return [...byCount.set(readings, now)].sort(([a], [b]) => a - b);
}

/** @param {string} name @param {Parameter} now @param {[number, Parameter][]} steps @returns {import("../plot/draw.js").Picture} */
function picture(name, now, steps) {
  const counts = steps.map(([count]) => count);
  const mean = steps.map(([, step]) => step.mean);
  const [low, high] = [0, 1].map((end) => steps.map(([, step]) => step.interval[end]));
  const [bottom, top] = now.interval;
  const shown = [
    Math.max(Math.min(...low), bottom - REACH * (top - bottom)),
    Math.min(Math.max(...high), top + REACH * (top - bottom)),
  ];
  const last = counts[counts.length - 1];
  const inWords = (/** @type {[number, Parameter]} */ [count, { std }]) =>
    `± ${withinError(std, std)} at ${counted(count, "reading")}`;
  return {
    x: { scale: new Scale(0, Math.max(10, 1.05 * last)), label: "readings" },
    y: { scale: Scale.around([...shown, now.mean], false, 0.08), label: label({ name, unit: now.unit }) },
    layers: [
      ...estimateLayers(counts, { mean, low, high }),
      curve([last, last], now.interval, "accent"),
      markers([{ kind: "measured", x: last, y: now.mean }]),
    ],
    summary: `${name}: ${[...new Set([steps[0], steps[steps.length - 1]])].map(inWords).join(", then ")}`,
  };
}
