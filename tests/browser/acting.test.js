// What the page does to an experiment, each checked through the API.
import assert from "node:assert/strict";
import { test } from "node:test";
import { api, click, create, drag, enter, near, open, pixel, plot, probe, saved, shows, tile } from "./harness.js";
import { H, LINEAR, PLANE, slope } from "./samples.js";

async function started(t, name, definition = PLANE) {
  const experiment = await create(t, name, { model: LINEAR, ...definition });
  await experiment.steer(10, (h, energy = 0) => slope(h, energy));
  const page = await open(t, name);
  await plot(page, "Mean", /, from .* 10 measured/);
  return {
    ...experiment,
    page,
    feasible: async (...points) => (await experiment.call("POST", "/feasibility", { points })).feasible,
  };
}

async function drop(page, name, text) {
  const dataTransfer = await page.evaluateHandle(
    ([fileName, content]) => {
      const transfer = new DataTransfer();
      transfer.items.add(new File([content], fileName));
      return transfer;
    },
    [name, text],
  );
  for (const event of ["dragover", "drop"]) await page.dispatchEvent("main", event, { dataTransfer });
}

test("from a cold browser: drop a scan file, see its map, mark a region, download the result", async (t) => {
  const rows = Array.from({ length: 25 }, (_, i) => {
    const [h, k, monitor] = [(i % 5) / 4, Math.floor(i / 5), 100 + (i % 3)];
    return `${h} ${k} ${i} ${monitor} ${monitor * (10 + slope(h, k))} ${i % 2}`;
  });
  const file = [
    "#F night",
    "#S 1  ascan",
    "#L th  Detector",
    "1 2",
    "#S 2  mesh",
    "#L H  K  Epoch  Monitor  Detector  Gate",
    ...rows,
    "",
  ];
  const page = await open(t, "");
  await drop(page, "notes.bin", "\0\0\0\0");
  await shows(page, /^notes\.bin: /);
  await drop(page, "night 7.spec", file.join("\n"));
  await shows(page, "25 rows of Detector over H and K.");
  await page.getByLabel("Use of Gate").selectOption("x");
  await shows(page, "25 rows of Detector over H and K and Gate.");
  await page.getByLabel("Use of Gate").selectOption("");
  await page.getByLabel("Use of Monitor").selectOption("exposure");
  await click(page, "Create");
  t.after(() => api("DELETE", "/night-7?purge=true"));
  await plot(page, "Mean", /^Mean over H and K, from (9\.\d+|10(\.\d)?) to 2[78].* 25 measured/);

  const inside = (await probe(page, "Mean", 0.5, 0.45)).x;
  await click(page, "Avoid");
  await drag(page, "Mean", [0.4, 0.3], [0.6, 0.6]);
  await plot(page, "Mean", /% is barred/);
  assert.deepEqual((await api("POST", "/night-7/feasibility", { points: [inside, [0, 0]] })).feasible, [false, true]);

  const [table, nexus] = [await saved(page, "Map in view, as CSV"), await saved(page, "Map in view, as NeXus")];
  const lines = table.bytes.toString().trim().split("\n");
  assert.deepEqual([table.name, lines.length, lines[0].slice(0, 4)], ["night-7-map.csv", 201 * 201 + 1, "H,K,"]);
  assert.deepEqual([nexus.name, nexus.bytes.toString("latin1", 1, 4)], ["night-7-map.nxs", "HDF"]);
});

test("the scan form has an answer to each question about a file", async (t) => {
  const region = (name, rows) => `Region: ${name}\nE;counts;time\n${rows.join("\n")}\n`;
  const page = await open(t, "");
  await drop(page, "regions.csv", region("C", ["1;1.200;5", "2;980;1"]) + region("O", ["3;12.345;4", "4;7;2"]));
  await page.getByLabel("No column is a time or monitor").check();
  await shows(page, /decimal mark or a thousands separator/);
  await page.getByLabel("Scan").selectOption({ index: 2 });
  await page.getByLabel("Decimal mark").selectOption("comma");
  await shows(page, /^4 rows of counts over E\./);
  await click(page, "Create");
  t.after(() => api("DELETE", "/regions?purge=true"));
  await page.waitForURL(/#\/regions/);
  const { items } = await api("GET", "/regions/observations");
  assert.deepEqual(
    items.map(({ y }) => y),
    [1200, 980, 12345, 7],
  );
});

test("an experiment is created in a form, and its range and stop rules are changed", async (t) => {
  await create(t, "taken", { inputs: [H] });
  const page = await open(t, "");
  await click(page, "New experiment");
  await click(page, "Remove input 2");
  const entries = {
    Name: "taken",
    "Name of input 1": "angle",
    "input 1 from": 5,
    "input 1 to": 1,
    "Unit of input 1": "°",
    "Backlash of input 1": -0.25,
    "Error (%)": 7,
  };
  for (const [label, value] of Object.entries(entries)) await enter(page, label, value);
  await click(page, "Create");
  await shows(page, /called taken already/);
  await enter(page, "Name", "formed");
  await click(page, "Create");
  await shows(page, /greater than min|at least min|less than min/);
  await enter(page, "input 1 to", 9);
  await click(page, "Create");
  t.after(() => api("DELETE", "/formed?purge=true"));
  await shows(tile(page, "Advice"), "until an error of 7%");

  await click(page, "Settings");
  await api("PATCH", "/formed", { steering: { stop: { observations: 50 } } });
  for (const [label, value] of Object.entries({ "angle to": 12, "Error (%)": "", Hours: 1.5 }))
    await enter(page, label, value);
  await click(page, "Save");
  await shows(tile(page, "Advice"), /^until 50 readings or 1.5 h/);
  const { inputs, outputs, steering } = await api("GET", "/formed");
  assert.deepEqual(
    [inputs, outputs, steering],
    [
      [{ name: "angle", min: 5, max: 12, unit: "°", backlash: -0.25 }],
      { tasks: ["counts"] },
      { stop: { observations: 50, seconds: 5400 } },
    ],
  );
});

test("regions are drawn, undone and removed", async (t) => {
  const { page, call, feasible } = await started(t, "regions");
  const [inside, outside] = [(await probe(page, "Mean", 0.5, 0.5)).x, (await probe(page, "Mean", 0.3, 0.2)).x];
  await click(page, "Keep to");
  for (const corner of [
    [0.25, 0.7],
    [0.75, 0.7],
    [0.5, 0.1],
    [0.25, 0.7],
  ])
    await page.mouse.click(...(await pixel(page, "Mean", corner)));
  await plot(page, "Acquisition", /[67]\d% is barred/);
  assert.deepEqual(await feasible(inside, outside), [true, false]);

  await click(page, "Keep to");
  await drag(page, "Mean", [0.2, 0.1], [0.3, 0.2]);
  await shows(page, /leave no room/);
  await click(page, "Avoid");
  await drag(page, "Mean", [0.45, 0.45], [0.55, 0.55]);
  await shows(page, /^Avoid h from .* with energy from/);
  assert.deepEqual(await feasible(inside), [false]);
  await click(page, "Undo");
  await shows(page, "The region is gone.");
  assert.deepEqual(await feasible(inside, outside), [true, false]);

  await page.reload();
  await plot(page, "Acquisition", /is barred/);
  await click(page, "Settings");
  await page.getByLabel(/Keep to a polygon of 3 corners/).uncheck();
  await click(page, "Save");
  await plot(page, "Acquisition", /queued points$/);
  assert.deepEqual((await call("GET", "")).steering.constraints, []);
});

test("on a line, a stretch is kept to", async (t) => {
  const { page, feasible } = await started(t, "stretch", { inputs: [H] });
  await click(page, "Keep to");
  await drag(page, "Mean", [0.4, 0.5], [0.01, 0.5]);
  await plot(page, "Mean", /6\d% is barred/);
  assert.deepEqual(await feasible([0], [0.3], [0.5]), [true, true, false]);
});

test("positions are queued on the map, and the run is paused and resumed", async (t) => {
  const { page, call } = await started(t, "shift");
  const { x } = await probe(page, "Mean", 0.6, 0.3);
  await click(page, "Measure here");
  for (const [place, count] of [
    [[0.3, 0.6], 1],
    [[0.6, 0.3], 2],
    [[0.3, 0.6], 1],
  ]) {
    await page.mouse.click(...(await pixel(page, "Mean", place)));
    await plot(page, "Mean", `${count} queued point`);
  }
  await click(page, "Pause");
  await shows(tile(page, "Advice"), "Paused");
  assert.deepEqual((await call("POST", "/ask", { pausable: true })).suggestions, []);

  const [served] = (await call("POST", "/ask")).suggestions;
  x.forEach((value, i) => near(served.x[i], value, 0.011));
  await call("POST", "/observations", { observations: [{ suggestion: served.id, y: 1 }] });
  await shows(tile(page, "Advice"), "Still measuring");

  await click(page, "Resume");
  await shows(tile(page, "Advice"), "No stop rule");
  await call("POST", "/queue", { positions: [x, x] });
  await click(page, "Clear queue");
  await shows(page, "The queue is empty.");
  assert.notEqual((await call("POST", "/ask", { pausable: true })).suggestions[0].reason, "requested");
});

test("many readings are retracted by selection, time and id", async (t) => {
  const experiment = await create(t, "dump", { ...PLANE, model: LINEAR });
  const observations = Array.from({ length: 10 }, (_, i) => ({
    x: [i / 9, (i * 7) % 10],
    y: i,
    measured_at: new Date(2030, 0, 31, 3, i).toISOString(),
  }));
  await experiment.call("POST", "/observations", { observations });
  const page = await open(t, "dump");
  const leaves = async (ids) => {
    await plot(page, "Mean", `${ids.length} retracted point`);
    assert.deepEqual((await experiment.call("GET", "/observations/retracted")).ids, ids);
  };
  await plot(page, "Mean", /, from .* 10 measured/);
  await click(page, "Select");
  await drag(page, "Mean", [0.02, 0.01], [0.48, 0.99]);
  assert.equal(await page.getByLabel("Ids").inputValue(), "1-5");
  await click(page, "Retract");
  await leaves([1, 2, 3, 4, 5]);
  await click(page, "Undo");
  await leaves([]);

  await click(page, "Retract or restore many");
  await enter(page, "Since", "2030-01-31T03:06");
  await enter(page, "Until", "2030-01-31T03:08");
  await shows(page, "Chosen: 3 readings in the model, and 0 retracted.");
  await click(page, "Retract");
  await leaves([7, 8, 9]);

  await click(page, "Retract or restore many");
  await enter(page, "Ids", "1 - 7, 9");
  await click(page, "Restore");
  await leaves([8]);
});
