// A formula and its parameters: setting them up, and reading them.
import assert from "node:assert/strict";
import { test } from "node:test";
import { api, click, create, cutOff, enter, near, open, panel, plot, shows, tile } from "./harness.js";

const PEAK = "background + height / (1 + ((q - centre) / width)^2)";
const UNIT = "<b>eV</b>";

test("a formula is set up in the form, its parameters narrow, and Settings keeps them", async (t) => {
  const page = await open(t, "");
  await click(page, "New experiment");
  await click(page, "Remove input 2");
  const entries = {
    Name: "edge",
    Formula: PEAK.replace("height", "ads(height)"),
    "Name of input 1": "q",
    "input 1 from": 8979,
    "input 1 to": 8980,
    "background from": 100,
    "height from": 100,
    "height to": 900,
    "centre from": 8979.3,
    "centre to": 8979.7,
    "Unit of centre": UNIT,
    "Stop at an uncertainty in centre of": 0.0001,
    "width from": 0.01,
    "width to": 0.1,
  };
  for (const [label, value] of Object.entries(entries)) await enter(page, label, value);
  for (const label of ["Steer for centre", "Log scale for width"]) await page.getByLabel(label).check();
  await page.getByLabel("Noise").selectOption("poisson");
  await click(page, "Create");
  await shows(page.getByRole("group", { name: /^Formula/ }).getByRole("alert"), /ads/);
  await enter(page, "Formula", PEAK);
  await click(page, "Create");
  t.after(() => api("DELETE", "/edge?purge=true"));
  await shows(page, "from their ranges alone, so far · steering for centre");
  const { model } = await api("PATCH", "/edge", { refit: { automatic: false } });
  assert.deepEqual(model, {
    formula: PEAK,
    parameters: {
      background: { value: 100 },
      height: { min: 100, max: 900 },
      centre: { min: 8979.3, max: 8979.7, unit: UNIT },
      width: { min: 0.01, max: 0.1, scale: "log" },
    },
    noise: "poisson",
  });

  for (const count of [20, 40]) {
    const observations = Array.from({ length: count }, (_, i) => 8979 + (i + 0.5) / count).map((q) => ({
      x: [q],
      y: Math.round(100 + 500 / (1 + ((q - 8979.47) / 0.04) ** 2)),
    }));
    await api("POST", "/edge/observations", { observations });
    await api("POST", "/edge/fits?wait=300");
  }
  await plot(page, "Formula", "The formula along q, on 60 readings");
  await plot(page, "Residuals", /^Residuals of 60 readings; the largest is 0\./);
  await plot(page, "Narrowing", /^centre: ± 0\.00\d+ at 20 readings, then ± 0\.00\d+ at 60 readings/);
  const [name, value, unit] = await panel(page, "Parameters").locator("tbody tr").first().locator("td").allInnerTexts();
  assert.deepEqual([name, unit], ["centre", UNIT]);
  assert.match(value, /^8979\.\d{4,5} ± 0\.00\d{2,3}$/);
  near(parseFloat(value), 8979.47, 0.001);
  await shows(tile(page, "Advice"), /^until an uncertainty of 0\.0001 <b>eV<\/b> in centre \(now /);

  await click(page, "Settings");
  await enter(page.getByRole("dialog"), "Readings", 500);
  await enter(page, "Stop at an uncertainty in centre of", 0.01);
  await click(page, "Save");
  await shows(tile(page, "Advice"), /^reached an uncertainty of 0\.01 /);
  const saved = await api("GET", "/edge");
  assert.deepEqual(saved.model, model);
  assert.deepEqual(saved.steering, {
    parameters: ["centre"],
    stop: { observations: 500, parameter_std: { centre: 0.01 } },
  });
});

test("a wrong formula of two inputs is said to be so, on a narrow screen too", async (t) => {
  const experiment = await create(t, "bowl", {
    inputs: ["u", "v"].map((name) => ({ name, min: 0, max: 1 })),
    model: {
      formula: "level + slope * (u + v)",
      parameters: { level: { min: 0, max: 2000 }, slope: { min: 0, max: 500 } },
      noise: "poisson",
    },
  });
  const observations = Array.from({ length: 36 }, (_, i) => [(i % 6) / 5, Math.floor(i / 6) / 5]).map(([u, v]) => ({
    x: [u, v],
    y: Math.round(500 + 100 * v + 2000 * (u - 0.4) ** 2),
  }));
  await experiment.call("POST", "/observations", { observations });
  await experiment.fit();
  const page = await open(t, "bowl");
  await plot(page, "Formula", "Measured against expected, for 36 readings");
  await shows(panel(page, "Parameters"), /^Misfit.*does not fit/);
  assert.deepEqual(await cutOff(page), []);
  await page.setViewportSize({ width: 390, height: 800 });
  for (const name of ["Parameters", "Formula", "Residuals", "Narrowing"]) {
    const overflow = await panel(page, name).evaluate((node) => node.scrollWidth - node.clientWidth);
    const { width, height } = await panel(page, name).boundingBox();
    assert(overflow <= 0 && width <= 390 && height > 150, name);
  }
});
