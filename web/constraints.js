/** @file Where an experiment's constraints forbid measuring, so that a high score there is not mistaken for a plan. */

import { choice } from "./format.js";

/** @param {import("./types.js").Experiment} experiment @returns {((x: number[]) => boolean) | null} */
export function forbidden({ inputs, steering }) {
  const names = inputs.map((input) => input.name);
  const rules = (steering?.constraints ?? []).flatMap((constraint) => rule(...choice(constraint), names) ?? []);
  return rules.length ? (x) => rules.some((breaks) => breaks(x)) : null;
}

/**
 * Null for `max_move`, which depends on where the motors are.
 * @param {string} kind @param {any} options @param {string[]} inputNames
 * @returns {((x: number[]) => boolean) | null}
 */
function rule(kind, options, inputNames) {
  const index = (/** @type {string} */ name) => inputNames.indexOf(name);
  const byInput = (/** @type {Record<string, any>} */ named) =>
    Object.entries(named).flatMap(([name, value]) => (value === null ? [] : [{ i: index(name), value }]));
  const on = () => /** @type {number[]} */ (options.on?.map(index) ?? [0, 1]);
  switch (kind) {
    case "linear": {
      const terms = byInput(options.coefficients);
      return (x) => terms.reduce((sum, { i, value }) => sum + value * x[i], 0) > options.max;
    }
    case "exclude_box": {
      const sides = byInput(options);
      return (x) => sides.every(({ i, value }) => x[i] > value[0] && x[i] < value[1]);
    }
    case "exclude_ellipse": {
      /** @type {string[]} */
      const names = options.on ?? (Array.isArray(options.center) ? inputNames : Object.keys(options.center));
      const axes = names.map((name, k) => {
        const [centre, radius] = [options.center, options.radii].map((part) => part[Array.isArray(part) ? k : name]);
        return { i: index(name), centre, radius };
      });
      return (x) => Math.hypot(...axes.map(({ i, centre, radius }) => (x[i] - centre) / radius)) < 1;
    }
    case "inside_polygon":
    case "exclude_polygon": {
      const [u, v] = on();
      return (x) => encloses(options.vertices, x[u], x[v]) === (kind === "exclude_polygon");
    }
    default:
      return null;
  }
}

/** By the number of edges that a ray from the point crosses. @param {number[][]} vertices @param {number} u @param {number} v */
function encloses(vertices, u, v) {
  const crossed = vertices.filter(([u1, v1], i) => {
    const [u2, v2] = vertices[(i + 1) % vertices.length];
    return v1 > v !== v2 > v && u < u1 + ((v - v1) / (v2 - v1)) * (u2 - u1);
  });
  return crossed.length % 2 === 1;
}
