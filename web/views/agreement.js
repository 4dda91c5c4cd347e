/** @file How well a formula agrees with the readings: its curve on them, and what it leaves over. */

import { panel, setText } from "../dom.js";
import { counted, label, number } from "../format.js";
import { curve, dots } from "../plot/layers.js";
import { Plot } from "../plot/plot.js";
import { Scale } from "../plot/scale.js";

/** @import {Slice} from "../slice.js" */
/** @import {Inference} from "../types.js" */

/** In standard deviations. About one reading in twenty lies beyond it by chance. */
const USUAL_RESIDUAL = 2;

export class Agreement {
  #curvePlot = new Plot();
  #curve = panel("Formula", this.#curvePlot.root);
  #residualPlot = new Plot();
  #residuals = panel("Residuals", this.#residualPlot.root);
  panels = [this.#curve.root, this.#residuals.root];

  constructor() {
    this.#curve.header.append(this.#curvePlot.imageButton("Formula"));
    this.#residuals.header.append(this.#residualPlot.imageButton("Residuals"));
    setText(this.#residuals.caption, "95% should be within ±2");
  }

  /** @param {Inference | null} inference @param {Slice} slice @param {string} absence Why there is no inference. */
  show(inference, slice, absence) {
    const { id = [], x = [], ...columns } = inference?.residuals ?? { rate: [], expected: [], residual: [] };
    const [rates, expected, residuals] = [columns.rate, columns.expected, columns.residual].map(withGaps);
    const note = !inference ? absence : id.length ? undefined : "Appears with the first reading.";
    const which = `${id.length < (inference?.observations ?? 0) ? "the latest " : ""}${counted(id.length, "reading")}`;
    const [line, [input]] = [inference?.curve, slice.inputs];
    const places = line ? x.map((position) => position[0]) : id;
    const across = line
      ? { scale: Scale.of(input), label: label(input) }
      : { scale: new Scale((id[0] ?? 1) - 1, (id.at(-1) ?? 9) + 1), label: "reading" };

    const heights = line && id.length ? withGaps(line.y) : expected;
    const up = { scale: Scale.around([...rates, ...heights], slice.log, 0.05), label: slice.signal };
    const diagonal = [up.scale.min, up.scale.max];
    setText(this.#curve.caption, line ? `its best fit to ${which}` : `${which} against its best fit`);
    this.#curvePlot.show({
      x: line ? across : { scale: up.scale, label: "expected" },
      y: up,
      layers: line
        ? [dots(places, rates), ...unbroken(line.x, heights)]
        : [dots(expected, rates), curve(diagonal, diagonal, "accent")],
      summary: line ? `The formula along ${input.name}, on ${which}` : `Measured against expected, for ${which}`,
      note,
    });

    const ends = [across.scale.min, across.scale.max];
    const largest = Math.max(0, ...residuals.filter(Number.isFinite).map(Math.abs));
    this.#residualPlot.show({
      x: across,
      y: { scale: Scale.centred([largest, 1.5 * USUAL_RESIDUAL], 0.05), label: "standard deviations" },
      layers: [
        ...[-USUAL_RESIDUAL, USUAL_RESIDUAL].map((level) => curve(ends, [level, level], "warn", [5, 4])),
        curve(ends, [0, 0], "accent"),
        dots(places, residuals),
      ],
      summary: `Residuals of ${which}; the largest is ${number(largest, 2)} standard deviations`,
      note,
    });
  }
}

/** @param {(number | null)[]} values */
function withGaps(values) {
  return values.map((value) => value ?? NaN);
}

/** A curve for each stretch in which the formula has a value. @param {number[]} xs @param {number[]} ys */
function unbroken(xs, ys) {
  const gaps = [-1, ...ys.flatMap((y, i) => (Number.isNaN(y) ? [i] : [])), ys.length];
  return gaps.slice(1).map((end, i) => curve(xs.slice(gaps[i] + 1, end), ys.slice(gaps[i] + 1, end), "accent"));
}
