/** @file Constraints for a region drawn on a plane, and constraints in words. Only the server says what they allow. */

import { choice, counted, number, spaced } from "./format.js";

/** @import {Choice} from "./types.js" */

/**
 * @param {"avoid" | "keep"} kind
 * @param {string[]} names The one or two inputs drawn on.
 * @param {number[][]} corners Two opposite ones of a box, or all of a polygon.
 * @returns {Choice[]}
 */
export function constraintsFor(kind, names, corners) {
  if (corners.length > 2)
    return [{ [kind === "keep" ? "inside_polygon" : "exclude_polygon"]: { on: names, vertices: corners } }];
  const ends = names.map((_, axis) => corners.map((corner) => corner[axis]).sort((a, b) => a - b));
  if (kind === "avoid") return [{ exclude_box: Object.fromEntries(names.map((name, axis) => [name, ends[axis]])) }];
  return names.flatMap((name, axis) => [
    { linear: { coefficients: { [name]: -1 }, max: -ends[axis][0] } },
    { linear: { coefficients: { [name]: 1 }, max: ends[axis][1] } },
  ]);
}

/** @param {Choice} constraint */
export function describeConstraint(constraint) {
  const [kind, options] = choice(constraint);
  const each = (/** @type {Record<string, any>} */ named, /** @type {(name: string, value: any) => string} */ text) =>
    Object.entries(named).flatMap(([name, value]) => (value === null ? [] : [text(name, value)]));
  const exact = (/** @type {number} */ value) => number(value, 8);
  switch (kind) {
    case "exclude_box":
      return `Avoid ${each(options, (name, [min, max]) => `${name} from ${exact(min)} to ${exact(max)}`).join(" with ")}`;
    case "inside_polygon":
    case "exclude_polygon": {
      const [verb, corners] = [
        kind === "inside_polygon" ? "Keep to" : "Avoid",
        counted(options.vertices.length, "corner"),
      ];
      const where = options.on ? ` in ${options.on.join(" and ")}` : "";
      return `${verb} a polygon of ${corners}${where}, starting at (${options.vertices[0].map(exact).join(", ")})`;
    }
    case "linear": {
      const terms = Object.entries(options.coefficients).filter(([, factor]) => factor);
      const [name, factor] = terms[0] ?? [];
      if (terms.length === 1) return `Keep ${name} at ${factor > 0 ? "most" : "least"} ${exact(options.max / factor)}`;
      return `Keep ${terms.map(([input, weight]) => `${exact(weight)} × ${input}`).join(" + ")} at most ${exact(options.max)}`;
    }
    case "max_move":
      return `Move at most ${each(options, (name, most) => `${exact(most)} in ${name}`).join(", ")}`;
    case "output": {
      const ends = each(
        { least: options.min ?? null, most: options.max ?? null },
        (end, value) => `at ${end} ${exact(value)}`,
      );
      return `Keep the measured ${options.name} ${ends.join(" and ")}`;
    }
    default:
      return `${spaced(kind)}: ${JSON.stringify(options)}`;
  }
}
