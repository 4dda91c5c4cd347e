/** @file An experiment's outputs, whether one, several tasks or the channels of a spectrum. */

import { number, withUnit } from "./format.js";

/** @typedef {import("./types.js").Experiment} Experiment */

/** What the server knows each output by. @param {Experiment} experiment @returns {(string | number)[]} */
export function outputKeys({ outputs }) {
  return outputs?.axis?.values ?? outputs?.tasks ?? ["y"];
}

/** @param {Experiment} experiment @param {number} output */
export function outputName(experiment, output) {
  const [axis, key] = [experiment.outputs?.axis, outputKeys(experiment)[output]];
  return axis ? withUnit(number(Number(key), 6), axis.unit) : String(key);
}

/** A reading per unit of exposure, as the model takes it; NaN for a gap. @param {import("./types.js").Reading} reading @param {number} output */
export function rate({ y, exposure }, output) {
  return ((Array.isArray(y) ? y[output] : y) ?? NaN) / exposure;
}

/** @param {import("./types.js").Reading[]} readings @param {number} output */
export function medianRate(readings, output) {
  const rates = readings.filter((reading) => !reading.retracted).map((reading) => rate(reading, output));
  const sorted = Float64Array.from(rates.filter(Number.isFinite)).sort();
  return sorted[Math.floor(sorted.length / 2)] ?? NaN;
}

/** @param {{mean: any[], variance: any[], interval: any[]}} posterior @returns {import("./types.js").Estimate} */
export function estimateOf({ mean, variance, interval }) {
  const ends = interval.flat(2);
  return {
    mean: mean.flat(),
    std: variance.flat().map(Math.sqrt),
    low: ends.filter((_, i) => i % 2 === 0),
    high: ends.filter((_, i) => i % 2 === 1),
  };
}
