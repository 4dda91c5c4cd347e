// Series of experiments, and changes within one.
import assert from "node:assert/strict";
import { test } from "node:test";
import { api, click, create, cutOff, enter, near, open, panel, plot, probe, saved, shows, tile } from "./harness.js";
import { H, LINEAR, PLANE, slope } from "./samples.js";

const steps = (count, length) => Array.from({ length: count }, (_, i) => (length * i) / (count - 1));
const NODES = steps(5, 1).flatMap((h) => steps(4, 10).map((energy) => [h, energy]));
const LINE = steps(12, 1).map((h) => [h]);

/** Tells `measure` of each position, and fits. */
async function measured(name, positions, measure) {
  const observations = positions.map((x) => ({ x, y: measure(...x) }));
  await api("POST", `/${name}/observations`, { observations });
  await api("POST", `/${name}/fits?wait=300`);
}

async function next(t, earlier, name) {
  await api("POST", `/${earlier}/next`, { name });
  t.after(() => api("DELETE", `/${name}?purge=true`));
}

/** The red and blue of the difference's map at a place that `probe` gave. */
async function tint(page, { position }) {
  const canvas = panel(page, "Difference").getByRole("img");
  const [red, , blue] = await canvas.evaluate(
    (node, at) => [...node.getContext("2d").getImageData(at.x, at.y, 1, 1).data],
    position,
  );
  return red - blue;
}

test("the next of a series is made, links back, and maps what differs", async (t) => {
  // So close that neither map's own error shows in their difference.
  const nodes = steps(9, 1).flatMap((h) => steps(7, 10).map((energy) => [h, energy]));
  await create(t, "warming-09", PLANE);
  await measured("warming-09", nodes, slope);
  const page = await open(t, "warming-09");
  await plot(page, "Mean", /63 measured/);
  for (const name of ["Difference", "Series and changes"]) assert(await panel(page, name).isHidden(), name);

  await click(page, "Next in series");
  assert.equal(await page.getByLabel("Name").inputValue(), "warming-10");
  await enter(page, "Name", "warming-09");
  await click(page, "Create");
  await shows(page, /There is an experiment called warming-09/);
  await enter(page, "Name", "warming-10");
  // The first answer is lost after the server has acted.
  await page.route("**/next", (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await click(page, "Create");
  t.after(() => api("DELETE", "/warming-10?purge=true"));
  await shows(page.getByRole("dialog"), "The server does not answer.");
  await click(page, "Create");
  await page.getByRole("heading", { name: "warming-10" }).waitFor();
  assert.deepEqual((await api("GET", "/warming-10")).model.like, ["warming-09"]);

  await measured("warming-10", nodes, (h, energy) => slope(h, energy) + 8 * h - 2.5);
  await plot(page, "Difference", /from −2\.\d+ to 5\.\d+; 63 measured/);
  await shows(panel(page, "Difference"), "the mean less warming-09");
  await page.getByRole("checkbox", { name: "Points" }).uncheck();
  await plot(page, "Difference", /./);
  const places = [];
  for (const across of [0.2, 0.36, 0.7]) places.push(await probe(page, "Difference", across, 0.4));
  for (const { value, x } of places) near(value, 8 * x[0] - 2.5, 0.3);
  const [below, none, above] = places;
  assert((await tint(page, below)) < -20 && (await tint(page, above)) > 20);
  assert(none.brightness < below.brightness && below.brightness < above.brightness);
  assert.deepEqual(await cutOff(page), []);
  assert.match((await saved(page, "Map in view, as CSV")).bytes.toString(), /^h.*,difference\r?\n/);

  await panel(page, "Series and changes").getByRole("link", { name: "warming-09" }).click();
  await page.getByRole("heading", { name: "warming-09" }).waitFor();
});

test("the difference of a spectrum's band along one input is a line", async (t) => {
  await create(t, "film", { inputs: [H], outputs: { axis: { name: "wavenumber", values: [1, 2, 3] } } });
  const spectrum = (h) => [1, 2, 3].map((channel) => channel + Math.sin(3 * h));
  await measured("film", LINE, spectrum);
  await next(t, "film", "film-2");
  await measured("film-2", LINE, (h) => spectrum(h).map((value) => value + 1));
  const page = await open(t, "film-2?band=2,3");
  await plot(page, "Difference", /^Difference over h \(r\.l\.u\.\), from \d/);
  near((await probe(page, "Difference", 0.5, 0.4)).value, 2, 0.2);
  await click(page, "One channel");
  await plot(page, "Difference", /from (0\.9\d*|1|1\.0\d*) to/);
});

test("a change is declared, marked everywhere, removed and put back", async (t) => {
  const experiment = await create(t, "bumped", PLANE);
  await measured("bumped", NODES, slope);
  await experiment.call("POST", "/observations/retract", { ids: [3] });
  const [page, note] = [await open(t, "bumped"), `<img src="x"> ${"new_slits".repeat(12)}`];
  await click(page, "Declare a change");
  await enter(page, "What changed", note);
  await click(page, "Declare");
  const list = panel(page, "Series and changes");
  await shows(list, note);
  await shows(list, "Step from reading 21");
  await shows(page, "The map is unconfirmed");
  await shows(panel(page, "Difference"), /^Appears once three readings follow/);

  await measured(
    "bumped",
    NODES.filter((_, i) => i % 2),
    (h, energy) => slope(h, energy) + 5,
  );
  await plot(page, "Difference", /from [45][\d.]* to [45][\d.]*;/);
  await plot(page, "Mean", /29 measured.*; 19 from before the latest change/);
  await plot(page, "Progress", /; a change after 19 readings$/);
  const rows = await page.locator("table.readings tbody td:first-child").allTextContents();
  assert.deepEqual(rows.slice(9, 12), ["21", "Step from reading 21", "20"]);
  assert.deepEqual(await cutOff(page), []);

  await click(page, "Remove the step from reading 21");
  await list.waitFor({ state: "hidden" });
  assert(await panel(page, "Difference").isHidden());
  assert.deepEqual((await experiment.call("GET", "/changes")).items, []);
  await click(page, "Undo");
  await shows(list, note);
  assert.equal((await experiment.call("GET", "/changes")).items[0].observation, 21);
});

test("an alignment's record starts afresh after a change", async (t) => {
  const experiment = await create(t, "dimmed", { inputs: [H], steering: { acquisition: "optimum" } });
  const peak = (h) => 100 - 80 * (h - 1) ** 2;
  await measured("dimmed", LINE, peak);
  await experiment.call("POST", "/changes", {});
  await measured("dimmed", LINE, (h) => peak(h) / 2);
  await plot(await open(t, "dimmed"), "Best so far", /: 50 in 24 readings; a change after 12 readings$/);
});

test("a double click removes one change", async (t) => {
  const experiment = await create(t, "twice", { ...PLANE, model: LINEAR });
  await experiment.steer(12, slope);
  await experiment.call("POST", "/changes", { observation: 5 });
  const page = await open(t, "twice");
  await click(page, "Declare a change");
  await enter(page, "First reading after it", 9);
  await click(page, "Declare");
  await page.getByRole("button", { name: "Remove the step from reading 9" }).dblclick({ delay: 200 });
  await shows(page, "Step from reading 9 is removed.");
  const { items } = await experiment.call("GET", "/changes");
  assert.deepEqual(
    items.map((change) => change.observation),
    [5],
  );
});

test("old readings are checked, and the change that the checks find is told", async (t) => {
  const experiment = await create(t, "overnight", PLANE);
  const [yesterday, ripple] = [Date.now() / 1000 - 86_400, (i) => 0.05 * Math.sin(1000 * i * i)];
  const positions = steps(6, 1).flatMap((h) => steps(5, 10).map((energy) => [h, energy]));
  const observations = positions.map((x, i) => ({ x, y: slope(...x) + ripple(i), measured_at: yesterday + 10 * i }));
  await experiment.call("POST", "/observations", { observations });
  await experiment.fit();
  const page = await open(t, "overnight");
  await shows(page, "The readings are old");

  for (let i = 0; i < 20 && !(await experiment.call("GET", "/changes")).items.length; i++) {
    const [{ id, x }] = (await experiment.call("POST", "/ask", { deadline_seconds: 60 })).suggestions;
    if (i === 0) await shows(tile(page, "Measuring at"), /checking for a change/);
    const reading = { suggestion: id, y: 1.5 * slope(...x) + ripple(i), measured_at: Date.now() / 1000 };
    await experiment.call("POST", "/observations", { observations: [reading] });
    if (i % 4 === 3) await experiment.fit();
  }
  await shows(page, "A change was found");
  await shows(panel(page, "Series and changes"), "Step from reading 31");
  await shows(panel(page, "Series and changes"), /· found/);
});
