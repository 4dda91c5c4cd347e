/** @file A model in plain words, for someone who has never met a Gaussian process. */

import { choice, number, spaced, withUnit } from "./format.js";
import { hasFormula } from "./formula.js";

/** @import {Choice, Experiment} from "./types.js" */

/**
 * @param {Record<string, any>} description The answer of `GET model`.
 * @param {Experiment} experiment
 * @param {{index: number, usual: number}} output The output that is shown, and its median reading.
 * @returns {string[][]} Pairs of a term and its text.
 */
export function describeModel({ model, doubted_observations: doubted = [] }, experiment, output) {
  const parts = kernelParts(model.kernel);
  const leaves = parts.filter(([, options]) => options.lengthscale !== undefined);
  const distinct = (/** @type {string[]} */ texts) => [...new Set(texts)].filter(Boolean);
  const lengths = distinct(leaves.map(([, options]) => reach(options, experiment)));
  const more = doubted.length > 8 ? ` and ${doubted.length - 8} more` : "";
  return [
    ["Formula", hasFormula(experiment) ? "gives the shape; reach and texture are those of what it misses" : ""],
    ["Reach", lengths.length ? `a reading informs over ${lengths.slice(0, 3).join("; in another part, ")}` : ""],
    ["Texture", distinct(parts.map(([name, options]) => texture(name, options))).join("; ")],
    ["Symmetry", describeSymmetry(model)],
    ["Noise", noise(model, output)],
    ["Scale", transform(choice(model.transform)[0])],
    ["Outliers", doubted.length ? `the map passes by reading ${doubted.slice(0, 8).join(", ")}${more}` : ""],
  ].filter(([, text]) => text);
}

/** Empty if the model has none. @param {Record<string, any>} model */
export function describeSymmetry(model) {
  const groups = kernelParts(model.kernel).flatMap(([name, options]) => (name === "symmetric" ? options.under : []));
  return [...new Set([...(model.symmetry ?? []), ...groups].map(operation))].filter(Boolean).join("; ");
}

/** A kernel and all those inside it. @param {Choice | undefined} kernel @returns {[string, any][]} */
function kernelParts(kernel) {
  if (!kernel) return [];
  const [name, options] = choice(kernel);
  const inner = Array.isArray(options) ? options : [options.kernel, options.kernels, options.terms].flat();
  return [[name, options], ...inner.flatMap(kernelParts)];
}

/** @param {any} options Of a kernel with a lengthscale. @param {Experiment} experiment */
function reach({ on, lengthscale }, { inputs, outputs }) {
  const axis = outputs?.axis;
  const all = axis ? [...inputs, { ...axis, min: Math.min(...axis.values), max: Math.max(...axis.values) }] : inputs;
  const names = /** @type {string[]} */ (on ?? all.map(({ name }) => name));
  const sizes = names.flatMap((name, i) => {
    const [coordinate, length] = [
      all.find((item) => item.name === name),
      Array.isArray(lengthscale) ? lengthscale[i] : lengthscale,
    ];
    if (!coordinate || typeof length !== "number") return [];
    if ("scale" in coordinate && coordinate.scale === "log") return [`${number(length, 2)} decades along ${name}`];
    if (!(coordinate.max > coordinate.min)) return [];
    if (length > 5 * (coordinate.max - coordinate.min)) return [`the whole range of ${name}`];
    return [`${withUnit(number(length, 2), coordinate.unit)} along ${name}`];
  });
  return sizes.join(", ");
}

/** @type {Record<string, string>} Kernels that only hold others say nothing. */
const TEXTURES = {
  sum: "",
  product: "",
  symmetric: "",
  constant: "",
  squared_exponential: "very smooth",
  rational_quadratic: "smooth, with features of many sizes",
  periodic: "repeating",
  spectral_mixture: "made of waves",
  shifted: "repeating, but fading",
  linear: "a straight trend",
  varying: "finer in some places than in others",
  local: "adapted from place to place in strength, fineness and direction",
  scaled: "stronger in some places than in others",
  warped: "stretched in places",
  string: "in pieces that each have their own character",
  additive: "a sum of separate effects of the inputs",
  tasks: "the outputs inform each other",
};

/** @param {string} name @param {any} options */
function texture(name, { nu }) {
  if (name === "matern")
    return `${nu < 1 ? "rough" : nu < 2 ? "somewhat rough" : "smooth"} (Matérn, ν = ${number(nu)})`;
  if (name.endsWith("_walk")) return `wandering, with no fixed baseline (${spaced(name)})`;
  return TEXTURES[name] ?? spaced(name);
}

/** A fit writes such a map only to name a centre. @param {number[][]} rows */
function isIdentity(rows) {
  return rows.every((row, i) => row.every((entry, j) => entry === Number(i === j)));
}

/** @param {Choice} value */
function operation(value) {
  const [name, options] = choice(value);
  if (name === "rotation") return `${options.order}-fold rotation`;
  if (name === "swap") return `${options.join(" and ")} can be swapped`;
  if (name === "matrix" && isIdentity(options.rows)) return "";
  if (name !== "mirror") return "a linear map of the inputs";
  const planes = Object.entries(options).map(([input, centre]) => `${input} = ${number(centre?.start ?? centre)}`);
  return `${planes.length > 1 ? "inversion" : "mirror"} about ${planes.join(", ")}`;
}

/**
 * The model's variance is of the transformed values. The transform's slope carries it back to a usual reading.
 * @param {Record<string, any>} model @param {{index: number, usual: number}} output
 */
function noise(model, { index, usual }) {
  const [[name, { variance }], [scale, { offset = 0, reflect = false }]] = [
    choice(model.noise),
    choice(model.transform),
  ];
  if (name === "poisson") return "counting statistics";
  if (name === "bernoulli") return "each reading is a yes or a no, and a few may be wrong";
  if (name === "nearest") return "learned from place to place, unless a variance was told";
  if (variance === undefined) return `learned ${spaced(name)}`;
  const shifted = Math.max(0, offset + (reflect ? -usual : usual));
  const stretch = { log: shifted, sqrt: 2 * Math.sqrt(shifted) }[scale];
  const size = number((stretch ?? 1) * Math.sqrt(Array.isArray(variance) ? variance[index] : variance), 2);
  return `±${size}${stretch === undefined ? "" : ` on a reading of ${number(usual, 2)}`}, unless a variance was told`;
}

/** @param {string} name */
function transform(name) {
  if (name === "log") return "logarithmic, so weak and strong signals both count";
  return name === "sqrt" ? "square root, which suits counts" : "the readings as they are";
}
