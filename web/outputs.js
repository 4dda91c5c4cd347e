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

/** A reading per unit of exposure, as the model takes it; NaN for a gap, and for no beam. @param {import("./types.js").Reading} reading @param {number} output */
export function rate({ y, exposure }, output) {
  return ((Array.isArray(y) ? y[output] : y) ?? NaN) / (exposure || NaN);
}

/** @param {import("./types.js").Reading[]} readings */
export function hasExposures(readings) {
  return readings.some((reading) => reading.exposure !== 1 && reading.exposure !== 0);
}

/** Up to `count` of the readings in the model, evenly taken. @param {import("./types.js").Reading[]} readings @param {number} count */
function sample(readings, count) {
  const kept = readings.filter((reading) => !reading.retracted);
  const stride = Math.ceil(kept.length / count);
  return kept.filter((_, i) => i % stride === 0);
}

/** @param {import("./types.js").Reading[]} readings @param {number} output */
export function medianRate(readings, output) {
  const rates = sample(readings, 2000).map((reading) => rate(reading, output));
  const sorted = Float64Array.from(rates.filter(Number.isFinite)).sort();
  return sorted[Math.floor(sorted.length / 2)] ?? NaN;
}

/**
 * The channel whose readings have the largest variance. Undefined while they are too few to say.
 * @param {Experiment} experiment @param {import("./types.js").Reading[]} readings
 */
export function liveliestChannel(experiment, readings) {
  const some = sample(readings, 500);
  if (some.length < 3) return undefined;
  const variances = outputKeys(experiment).map((_, channel) => {
    const rates = some.map((reading) => rate(reading, channel)).filter(Number.isFinite);
    const mean = rates.reduce((sum, value) => sum + value, 0) / rates.length;
    return rates.reduce((sum, value) => sum + (value - mean) ** 2, 0) / rates.length || 0;
  });
  return variances.indexOf(Math.max(...variances));
}

/** One output's entry, of a number or a list. @param {number | number[]} values @param {number} output */
export function entry(values, output) {
  return Array.isArray(values) ? values[output] : values;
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

/** @type {WeakMap<object, import("./types.js").Reading[]>} */
const retractions = new WeakMap();

/** Found once for each list, since every frame of a pan asks. @param {import("./types.js").Reading[]} readings */
export function retractedAmong(readings) {
  const found = retractions.get(readings) ?? readings.filter((reading) => reading.retracted);
  retractions.set(readings, found);
  return found;
}
