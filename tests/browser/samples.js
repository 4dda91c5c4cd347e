// What the tests measure.
export const H = { name: "h", min: 0, max: 1, unit: "r.l.u." };
export const E = { name: "energy", min: 0, max: 10, unit: "meV" };
export const PLANE = { inputs: [H, E] };
export const slope = (h, energy) => 10 * h + 2 * energy;
/** It gives a slope exactly, with no fit. */
export const LINEAR = { mean: "linear", transform: "none", kernel: { matern: { variance: 1, lengthscale: 1 } } };
