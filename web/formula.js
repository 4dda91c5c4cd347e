/** @file An experiment's formula: which parameters matter, and how well each is known and should be. */

import { number, withUnit, withinError } from "./format.js";

/** @import {Experiment} from "./types.js" */

/** @param {Experiment} experiment */
export function hasFormula({ model }) {
  return typeof model?.formula === "string";
}

/** The names of the parameters that have a range. @param {Experiment} experiment */
export function freeParameters({ model }) {
  return Object.keys(model?.parameters ?? {}).filter((name) => typeof model?.parameters[name]?.min === "number");
}

/** @param {Experiment} experiment */
export function steeredParameters({ steering }) {
  return steering?.parameters ?? [];
}

/** What the rule `parameter_std` wants of each parameter, and what has been reached, as text. @param {Experiment} experiment */
export function precisions({ model, steering, progress }) {
  const reached = new Map(Object.entries(progress?.parameter_std ?? {}));
  return Object.entries(steering?.stop?.parameter_std ?? {}).map(([name, wanted]) => {
    const [unit, now] = [model?.parameters?.[name]?.unit, reached.get(name)];
    return {
      name,
      wanted: withUnit(plainly(wanted), unit),
      now: typeof now === "number" ? withinError(now, now) : null,
    };
  });
}

/** As it was typed, since it stands beside values that have all their zeros. @param {number} value */
function plainly(value) {
  return value >= 1e-6 ? String(value) : number(value);
}
