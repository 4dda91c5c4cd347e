// The parts of the dashboard that need no browser.
import assert from "node:assert/strict";
import { test } from "node:test";
import { amount, number } from "../../web/format.js";
import { RAMPS } from "../../web/plot/colour.js";
import { Scale } from "../../web/plot/scale.js";
import { nextName } from "../../web/series.js";
import { Slice } from "../../web/slice.js";
import { describeModel } from "../../web/words.js";

const inputs = [
  { name: "h", min: 0, max: 4, unit: "mm" },
  { name: "k", min: 0, max: 4 },
];

test("every colour scale climbs evenly in CIE lightness too", () => {
  const linear = (value) => (value <= 10 ? value / 255 / 12.92 : ((value / 255 + 0.055) / 1.055) ** 2.4);
  const lightness = ([r, g, b]) => 116 * Math.cbrt(0.2126 * linear(r) + 0.7152 * linear(g) + 0.0722 * linear(b)) - 16;
  const { difference, ...oneWay } = RAMPS;
  for (const ramp of [...Object.values(oneWay), difference.slice(128), difference.slice(0, 128).reverse()]) {
    const length = Math.floor((ramp.length - 1) / 17);
    const steps = Array.from({ length }, (_, i) => lightness(ramp[17 * (i + 1)]) - lightness(ramp[17 * i]));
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

test("a scale of differences has zero in its middle, even when all are zero or of one sign", () => {
  for (const values of [[], [0, 0], [2, 5], [-3, 1, NaN]]) assert.equal(Scale.centred(values).fraction(0), 0.5);
  assert.equal(Scale.centred([-3, 1]).max, 3);
});

test("the next name of a series counts up, and stays within the limit", () => {
  const names = ["map-10K", "map-10K-2", "run_099", "x".repeat(128)].map(nextName);
  assert.deepEqual(names.slice(0, 3), ["map-10K-2", "map-10K-3", "run_100"]);
  assert.match(names[3], /^x{126}-2$/);
});

test("a log scale copes with values at and below zero", () => {
  const scale = Scale.around([-3, 0, 1e-30, 1, 100, NaN], true);
  assert(scale.log && scale.max === 100 && scale.min > 1e-6 && Number.isFinite(scale.fraction(-3)));
  assert.equal(Scale.around([-3, -1], true).log, false);
});

test("a large value keeps every digit", () => {
  assert.deepEqual([5863373.2, -12345.6, 0.012345, 3e15].map(amount), ["5,863,373", "−12,346", "0.01235", "3e15"]);
});

test("a slice holds what cannot be an axis, and survives any address", () => {
  const others = [
    { name: "foil", choices: ["Al", "Cu"] },
    { name: "gap", min: 2, max: 2 },
    { name: "ring", min: 0, max: 9, context: true },
  ];
  const experiment = { inputs: [...others, ...inputs] };
  const slice = new Slice(experiment, new URLSearchParams("at0=Cu&view4=1,2"), { at: ["Al", 2, 7] });
  assert.deepEqual(slice.grid(8).query, {
    grid: [8, 8],
    fixed: { foil: "Cu", gap: 2, ring: 7 },
    bounds: { k: [1, 2] },
  });
  assert.deepEqual([slice.nearness(["Cu", 2, 7, 0, 0]), slice.nearness(["Al", 2, 7, 0, 0])], [1, 0]);
  assert.deepEqual([slice.viewing(3, [3.5, 4.5]), slice.viewing(3, [-1, 9])], [{ view3: "3,4" }, { view3: null }]);

  const mangled = new Slice(
    experiment,
    new URLSearchParams("x=0&y=99&at0=Pb&at2=z&view3=3,1&view4=9,NaN&band=1&cut=1"),
  );
  assert.deepEqual(mangled.grid(8).query, {
    grid: [8, 8],
    fixed: { foil: "Al", gap: 2, ring: 4.5 },
    bounds: undefined,
  });
});

test("a model is put in words, in the user's units", () => {
  const inner = { matern: { on: ["h", "k"], nu: 2.5, lengthscale: [0.123, 99] } };
  const under = [{ mirror: { h: 2 } }, { matrix: { on: ["energy"], rows: [[1]], center: [5] } }];
  const model = {
    kernel: { sum: [{ symmetric: { under, kernel: inner } }, inner] },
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
