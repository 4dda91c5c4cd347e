// The parts of the dashboard that need no browser.
import assert from "node:assert/strict";
import { test } from "node:test";
import { forbidden } from "../../web/constraints.js";
import { number } from "../../web/format.js";
import { RAMPS } from "../../web/plot/colour.js";
import { Scale } from "../../web/plot/scale.js";
import { describeModel } from "../../web/words.js";

const inputs = [
  { name: "h", min: 0, max: 4, unit: "mm" },
  { name: "k", min: 0, max: 4 },
];

test("every colour scale climbs evenly in CIE lightness too", () => {
  const linear = (value) => (value <= 10 ? value / 255 / 12.92 : ((value / 255 + 0.055) / 1.055) ** 2.4);
  const lightness = ([r, g, b]) => 116 * Math.cbrt(0.2126 * linear(r) + 0.7152 * linear(g) + 0.0722 * linear(b)) - 16;
  for (const ramp of Object.values(RAMPS)) {
    const steps = Array.from({ length: 15 }, (_, i) => lightness(ramp[17 * (i + 1)]) - lightness(ramp[17 * i]));
    assert(Math.min(...steps) > 0.7 * Math.max(...steps), steps.join());
  }
});

test("ticks are inside their scale and read differently, at any offset and size", () => {
  const scales = [
    [0, 1],
    [-0.3, 0.3],
    [1e9, 1e9 + 1],
    [0, 1e-9],
    [5, 5],
    [0, 0],
    [-1e30, 1e30],
    [1e-3, 1e4, true],
    [2, 3, true],
    [11, 95, true],
  ];
  for (const scale of scales.map((ends) => new Scale(...ends))) {
    const ticks = scale.ticks(6);
    assert(ticks.length >= 2 && ticks.length <= 13, `${scale.min} to ${scale.max}`);
    for (const { value, text } of ticks) {
      assert(Math.abs(scale.fraction(value) - 0.5) < 0.5001);
      assert(Math.abs(scale.fraction(Number(text.replaceAll("−", "-"))) - scale.fraction(value)) < 1e-4, text);
    }
  }
  assert.deepEqual(
    [1234.5, -0.012345, 2.5e-7, NaN].map((value) => number(value)),
    ["1235", "−0.0123", "2.5e−7", "–"],
  );
});

test("a log scale copes with values at and below zero", () => {
  const scale = Scale.around([-3, 0, 1e-30, 1, 100, NaN], true);
  assert(scale.log && scale.max === 100 && scale.min > 1e-6 && Number.isFinite(scale.fraction(-3)));
  assert.equal(Scale.around([-3, -1], true).log, false);
});

test("each kind of constraint bars its own area", () => {
  // prettier-ignore
  const vertices = [[0, 0], [3, 0], [0, 3]];
  const barringTheFirst = [
    { linear: { coefficients: { h: -1, k: -1 }, max: -3 } },
    { exclude_box: { k: [0, 2] } },
    { exclude_polygon: { on: ["k", "h"], vertices } },
    { inside_polygon: { vertices: vertices.map(([h, k]) => [4 - h, 4 - k]) } },
    { exclude_ellipse: { center: { h: 1 }, radii: { h: 1 } } },
    { exclude_ellipse: { on: ["k", "h"], center: [0, 1], radii: [2, 0.5] } },
  ];
  for (const constraint of barringTheFirst) {
    const barred = forbidden({ inputs, steering: { constraints: [constraint] } });
    assert.deepEqual([barred([1, 1]), barred([3, 3])], [true, false], JSON.stringify(constraint));
  }
  assert.equal(forbidden({ inputs, steering: { constraints: [{ max_move: { h: 1 } }] } }), null);
});

test("a model is put in words, in the user's units", () => {
  const inner = { matern: { on: ["h", "k"], nu: 2.5, lengthscale: [0.123, 99] } };
  const model = {
    kernel: { sum: [{ symmetric: { under: [{ mirror: { h: 2 } }], kernel: inner } }, inner] },
    noise: { gaussian: { variance: 0.01 } },
    transform: { log: { offset: 30 } },
  };
  assert.deepEqual(Object.fromEntries(describeModel({ model }, { inputs }, { index: 0, usual: 20 })), {
    Reach: "a reading informs over 0.12 mm along h, the whole range of k",
    Texture: "smooth (Matérn, ν = 2.5)",
    Symmetry: "mirror about h = 2",
    Noise: "±5 on a reading of 20, unless a variance was told",
    Scale: "logarithmic, so weak and strong signals both count",
  });
});
