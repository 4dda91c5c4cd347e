// Fly scans.
import assert from "node:assert/strict";
import { test } from "node:test";
import { click, create, cutOff, enter, open, panel, plot, shows, tile } from "./harness.js";
import { E, H, LINEAR, slope } from "./samples.js";

const inputs = [
  { ...H, step: 0.02 },
  { ...E, step: 0.5 },
];

/** The columns of a canvas's pixels that have the colour of what is pending, each with how many. */
function pendingInk(canvas) {
  return canvas.evaluate((node) => {
    const context = node.getContext("2d");
    const { data } = context.getImageData(0, 0, node.width, node.height);
    const hex = getComputedStyle(node).getPropertyValue("--warn").trim();
    const ink = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
    const counts = new Array(node.width).fill(0);
    for (let i = 0; i < data.length; i += 4)
      if (ink.every((part, k) => Math.abs(data[i + k] - part) < 45)) counts[(i / 4) % node.width]++;
    return counts.filter(Boolean);
  });
}

test("lines are set, shown in words, drawn with their direction, kept and removed", async (t) => {
  const { call, steer } = await create(t, "flown", { inputs, model: LINEAR, seed: 0 });
  await steer(10, slope);
  const page = await open(t, "flown");
  const save = async (entries, choices = {}) => {
    await click(page, "Settings");
    for (const [label, value] of Object.entries(choices))
      await page.getByLabel(label, { exact: true }).selectOption(value);
    for (const [label, value] of Object.entries(entries)) await enter(page, label, value);
    await click(page, "Save");
    await page.getByRole("dialog").waitFor({ state: "detached" });
    return (await call("GET", "")).steering.lines;
  };
  const lines = { along: "h", start_seconds: 0.15, point_seconds: 0.005, min_points: 30, direction: "decreasing" };
  const entries = { "Seconds to start": 0.15, "Seconds a point": 0.005, "Fewest points": 30 };
  assert.deepEqual(await save(entries, { "Fly along": "h", Direction: "decreasing" }), lines);
  await shows(
    panel(page, "Model"),
    "flown along h, decreasing, at least 30 points long; 0.15 s to start, and 5 ms a point",
  );

  const [line] = (await call("POST", "/ask", { deadline_seconds: 60 })).suggestions;
  const [from, to] = [line.x[0], line.end[0]].map((h) => +h.toFixed(2));
  await shows(tile(page, "Measuring at"), `${from} → ${to}, ${line.x[1]}`);
  await shows(tile(page, "Measuring at"), new RegExp(`a line of ${line.points}`));
  const ink = await pendingInk(await plot(page, "Uncertainty", /10 measured points, 1 pending line/));
  const inked = (columns) => columns.filter((count) => count > ink[ink.length >> 1]).length;
  assert(ink.length > 100 && inked(ink.slice(0, 9)) > inked(ink.slice(-9)), `the head is not on the left: ${ink}`);
  assert.deepEqual(await cutOff(page), []);

  assert.deepEqual(await save({ Hours: 2 }), lines);
  assert.deepEqual(await save({ "Most points": 40 }), { ...lines, max_points: 40 });
  assert.equal(await save({}, { "Fly along": "" }), undefined);
});
