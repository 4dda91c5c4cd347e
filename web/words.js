/** @file A model in plain words, for someone who has never met a Gaussian process. */

import { choice, number, spaced, withUnit } from "./format.js";
import { outputKeys } from "./outputs.js";

/** @import {Choice, Experiment} from "./types.js" */

/** @param {Record<string, any>} model @param {Experiment} experiment @returns {string[][]} Pairs of a term and its text. */
export function describeModel(model, experiment) {
  const parts = kernelParts(model.kernel);
  const leaves = parts.filter(([, options]) => options.lengthscale !== undefined);
  const symmetry = describeSymmetry(model);
  const distinct = (/** @type {string[]} */ texts) => [...new Set(texts)].filter(Boolean);
  return [
    [
      "Features",
      distinct(leaves.map(([, options]) => featureSizes(options, experiment)))
        .slice(0, 3)
        .join("; also "),
    ],
    ["Texture", distinct(parts.map(([name, options]) => texture(name, options))).join("; ")],
    ["Symmetry", symmetry],
    ["Noise", noise(model, experiment)],
    ["Scale", transform(choice(model.transform)[0])],
  ].filter(([, text]) => text);
}

/** Empty if the model has none. @param {Record<string, any>} model */
export function describeSymmetry(model) {
  const groups = kernelParts(model.kernel).flatMap(([name, options]) => (name === "symmetric" ? options.under : []));
  return [...new Set([...(model.symmetry ?? []), ...groups].map(operation))].join("; ");
}

/** A kernel and all those inside it. @param {Choice | undefined} kernel @returns {[string, any][]} */
function kernelParts(kernel) {
  if (!kernel) return [];
  const [name, options] = choice(kernel);
  const inner = Array.isArray(options) ? options : [options.kernel, options.kernels, options.terms].flat();
  return [[name, options], ...inner.flatMap(kernelParts)];
}

/** @param {any} options Of a kernel with a lengthscale. @param {Experiment} experiment */
function featureSizes({ on, lengthscale }, { inputs, outputs }) {
  const axis = outputs?.axis;
  const all = axis ? [...inputs, { ...axis, min: Math.min(...axis.values), max: Math.max(...axis.values) }] : inputs;
  const names = /** @type {string[]} */ (on ?? all.map(({ name }) => name));
  const sizes = names.flatMap((name, i) => {
    const [coordinate, length] = [
      all.find((item) => item.name === name),
      Array.isArray(lengthscale) ? lengthscale[i] : lengthscale,
    ];
    if (!coordinate || typeof length !== "number") return [];
    if (length > 5 * (coordinate.max - coordinate.min)) return [`hardly any change along ${name}`];
    return [`about ${withUnit(number(length, 2), coordinate.unit)} along ${name}`];
  });
  return sizes.join(", ");
}

/** @type {Record<string, string>} Kernels that only hold others say nothing. */
const TEXTURES = {
  sum: "",
  product: "",
  symmetric: "",
  squared_exponential: "very smooth",
  rational_quadratic: "smooth, with features of many sizes",
  periodic: "repeating",
  spectral_mixture: "made of waves",
  shifted: "repeating, but fading",
  linear: "a straight trend",
  varying: "finer in some places than in others",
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

/** @param {Choice} value */
function operation(value) {
  const [name, options] = choice(value);
  if (name === "rotation") return `${options.order}-fold rotation`;
  if (name === "swap") return `${options.join(" and ")} can be swapped`;
  if (name !== "mirror") return "a linear map of the inputs";
  const planes = Object.entries(options).map(([input, centre]) => `${input} = ${number(centre?.start ?? centre)}`);
  return `${planes.length > 1 ? "inversion" : "mirror"} about ${planes.join(", ")}`;
}

/** @param {Record<string, any>} model @param {Experiment} experiment */
function noise(model, experiment) {
  const [name, { variance }] = choice(model.noise);
  if (name === "poisson") return "counting statistics";
  const variances = [variance ?? []].flat().sort((a, b) => a - b);
  if (!variances.length) return spaced(name);
  const std = Math.sqrt(variances[Math.floor(variances.length / 2)]);
  const scale = choice(model.transform)[0];
  const size =
    scale === "log" ? `${number(100 * std, 2)}%` : `${number(std, 2)}${scale === "sqrt" ? " in the square root" : ""}`;
  const typically = outputKeys(experiment).length > 1 ? "typically" : "about";
  return `${typically} ±${size}, for readings told without a variance`;
}

/** @param {string} name */
function transform(name) {
  if (name === "log") return "logarithmic, so weak and strong signals both count";
  return name === "sqrt" ? "square root, which suits counts" : "the readings as they are";
}
