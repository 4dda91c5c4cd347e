/** @file What an experiment is after: a map, or the best position, and when it has enough. */

import { choice, counted, duration, number, percent } from "./format.js";
import { precisions } from "./formula.js";
import { outputKeys, rate } from "./outputs.js";

/** @import {Experiment, Reading} from "./types.js" */
/** @typedef {{output: number, sign: number}} Goal The sign is 1 to maximise and −1 to minimise. */

/** @type {Record<string, number>} The acquisitions that look for an extreme, with their sign unless a `goal` is given. */
const SEEKERS = {
  optimum: 1,
  maximum: 1,
  minimum: -1,
  ucb: 1,
  lcb: -1,
  expected_improvement: 1,
  noisy_expected_improvement: 1,
  probability_of_improvement: 1,
  knowledge_gradient: 1,
  thompson: 1,
};

/** None for a map. An acquisition's goal holds for every output. @param {Experiment} experiment @returns {Goal[]} */
export function goalsOf(experiment) {
  const [keys, { objectives, acquisition }] = [outputKeys(experiment), experiment.steering ?? {}];
  const named = Object.entries(objectives ?? {}).filter(([, goal]) => goal);
  if (named.length)
    return named.map(([name, goal]) => ({ output: indexOf(keys, name), sign: goal === "minimize" ? -1 : 1 }));
  const [name, { goal }] = choice(acquisition);
  const sign = goal === "minimize" ? -1 : SEEKERS[name];
  return sign ? keys.map((_, output) => ({ output, sign })) : [];
}

/** @param {(string | number)[]} keys @param {string} name */
function indexOf(keys, name) {
  return Math.max(
    0,
    keys.findIndex((key) => key === name || key === Number(name)),
  );
}

/** Whether a reading breaks none of the limits on outputs. @param {Experiment} experiment @returns {(reading: Reading) => boolean} */
export function withinLimits(experiment) {
  const limits = (experiment.steering?.constraints ?? [])
    .map(choice)
    .flatMap(([kind, { name, min, max }]) =>
      kind === "output"
        ? [{ output: indexOf(outputKeys(experiment), name), min: min ?? -Infinity, max: max ?? Infinity }]
        : [],
    );
  return (reading) =>
    !limits.some(({ output, min, max }) => rate(reading, output) < min || rate(reading, output) > max);
}

/** Each stop rule in words, by its name. @param {Experiment} experiment */
export function describeStopRules(experiment) {
  const { observations, seconds, max_std, relative_error, gain } = experiment.steering?.stop ?? {};
  /** @type {Map<string, string>} */
  const texts = new Map();
  const aims = precisions(experiment).map(
    ({ name, wanted, now }) => `${wanted} in ${name}${now ? ` (now ${now})` : ""}`,
  );
  if (aims.length) texts.set("parameter_std", `an uncertainty of ${aims.join(" and ")}`);
  if (typeof relative_error === "number") texts.set("relative_error", `an error of ${percent(relative_error)}`);
  if (typeof gain === "number") texts.set("gain", `under ${percent(gain)} left to gain`);
  if (typeof max_std === "number") texts.set("max_std", `an uncertainty below ${number(max_std)}`);
  if (typeof observations === "number") texts.set("observations", counted(observations, "reading"));
  if (typeof seconds === "number") texts.set("seconds", `${duration(seconds)} of measuring`);
  return texts;
}
