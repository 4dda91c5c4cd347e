// Ways of looking that change nothing on the server.
import assert from "node:assert/strict";
import { test } from "node:test";
import {
  click,
  create,
  cutOff,
  drag,
  enter,
  near,
  open,
  panel,
  pixel,
  plot,
  probe,
  saved,
  shows,
  tile,
} from "./harness.js";
import { E, H, LINEAR, PLANE, slope } from "./samples.js";

test("a map is zoomed, panned, cut, given limits and saved", async (t) => {
  const experiment = await create(t, "zoomed", { ...PLANE, model: LINEAR });
  await experiment.steer(10, slope);
  const page = await open(t, "zoomed?points=0");
  const whole = /from [^;]* to 30;/;
  await plot(page, "Mean", whole);
  const range = async (name, summary) => {
    const text = await (await plot(page, name, summary)).getAttribute("aria-label");
    return text
      .match(/from ([\d.]+) to ([\d.]+)/)
      .slice(1)
      .map(Number);
  };
  const [low, high] = [await probe(page, "Mean", 0.3, 0.6), await probe(page, "Mean", 0.6, 0.3)];

  await click(page, "Cut");
  await drag(page, "Mean", [0.3, 0.6], [0.6, 0.3]);
  (await range("Cut", /^Cut from/)).forEach((end, i) => near(end, slope(...[low, high][i].x), 0.2));
  await click(page, "Close the cut");

  await click(page, "Zoom");
  await drag(page, "Mean", [0.3, 0.6], [0.6, 0.3]);
  const zoomed = await range("Mean", /to [12]\d(\.\d)?;/);
  zoomed.forEach((end, i) => near(end, slope(...[low, high][i].x), 0.2));

  await click(page, "Pan");
  const grabbed = await probe(page, "Mean", 0.6, 0.5);
  await drag(page, "Mean", [0.6, 0.5], [0.4, 0.5]);
  await plot(page, "Mean", new RegExp(`, from (?!${zoomed[0]} to)`));
  await page.reload();
  await plot(page, "Mean", /, from/);
  near((await probe(page, "Mean", 0.4, 0.5)).x[0], grabbed.x[0], 0.01);

  await page.mouse.dblclick(...(await pixel(page, "Mean", [0.5, 0.5])));
  await plot(page, "Mean", whole);
  await page.mouse.wheel(0, -200);
  await plot(page, "Mean", /to 2\d(\.\d)?;/);
  await click(page, "Whole range");
  await plot(page, "Mean", whole);

  const plain = await probe(page, "Mean", 0.3, 0.6);
  await enter(page, "Upper limit", 10);
  await plot(page, "Mean", whole);
  assert((await probe(page, "Mean", 0.3, 0.6)).brightness > plain.brightness + 50);

  const { name, bytes } = await saved(page, "Save Mean as an image");
  const colours = await page.evaluate(async (base64) => {
    const image = await createImageBitmap(new Blob([Uint8Array.from(atob(base64), (c) => c.charCodeAt(0))]));
    const context = new OffscreenCanvas(image.width, image.height).getContext("2d");
    context.drawImage(image, 0, 0);
    return [2, 900].map((at) => [...context.getImageData(at, at, 1, 1).data]);
  }, bytes.toString("base64"));
  assert.deepEqual([name, bytes.readUInt32BE(16), colours[0]], ["zoomed-mean.png", 2400, [255, 255, 255, 255]]);
  assert(colours[1][2] < 200);
});

test("equal units get a true aspect, a click on a reading moves the plane, and no value is cut off", async (t) => {
  const motor = (name, min, max) => ({ name, min, max, unit: "mm" });
  const inputs = [
    motor("x", 0, 4),
    motor("z", 0, 2),
    ...["slit_top", "slit_bottom", "mirror_height"].map((name) => motor(name, -12345, 0)),
  ];
  const experiment = await create(t, "stage", { inputs, outputs: { tasks: ["detector_counts"] }, model: LINEAR });
  await experiment.steer(12, (x) => 5863373 + 1000 * x);
  await experiment.call("POST", "/observations", { observations: [{ x: [1, 1, -11111, -2222, -333], y: 5864373 }] });
  await experiment.call("POST", "/ask");
  const page = await open(t, "stage");
  await plot(page, "Mean", /, from/);
  const scales = async () => {
    const [a, b] = [await probe(page, "Mean", 0.4, 0.5), await probe(page, "Mean", 0.6, 0.35)];
    const [[x1, z1], [x2, z2]] = [a.x.slice(-2), b.x.slice(-2)];
    return (x2 - x1) / (b.position.x - a.position.x) / ((z2 - z1) / (a.position.y - b.position.y));
  };
  near(await scales(), 1, 0.03);
  await page.getByLabel("True aspect").uncheck();
  await plot(page, "Mean", /, from/);
  assert((await scales()) > 1.2);

  await panel(page, "Readings").getByText("5,864,373").click();
  assert.equal(await page.getByLabel("Value of slit_top").inputValue(), "-11111");
  await plot(page, "Mean", /; [1-9] measured point/);
  await probe(page, "Mean", 0.5, 0.5);
  assert.deepEqual(await cutOff(page), []);
});

test("the list shows the progress of a map that nobody opened, and a page shows that of a fit", async (t) => {
  const steering = { stop: { observations: 90 } };
  const experiment = await create(t, "unopened", {
    inputs: [E],
    steering,
    model: { kernel: "matern", transform: "none" },
  });
  const observations = Array.from({ length: 30 }, (_, i) => ({ x: i / 3, y: Math.sin(i / 3) + 0.1 * Math.cos(i * i) }));
  await experiment.call("POST", "/observations", { observations });
  await experiment.fit();
  const page = await open(t, "");
  await shows(page, /^error [\d.]+%$/);
  await shows(page, "30 of 90");

  await page.getByRole("link", { name: "unopened" }).click();
  const { id } = await experiment.call("POST", "/fits", { method: "mcmc", iterations: 1_000_000 });
  await shows(panel(page, "Model"), /fitting, [\d.e−]+% after \d+ s/);
  await page.getByRole("progressbar", { name: "Fit" }).waitFor();
  await experiment.call("DELETE", `/fits/${id}`);
  await page.getByRole("progressbar", { name: "Fit" }).waitFor({ state: "hidden" });
});

test("an alignment shows its best position, cuts and front, with any kind of input", async (t) => {
  const inputs = [{ name: "foil", choices: ["Al", "Cu"] }, H, { name: "gap", min: 2, max: 2 }, E];
  const model = { transform: "none" };
  const experiment = await create(t, "aligned", { inputs, outputs: { tasks: ["width", "flux"] }, model });
  const spread = (i, step) => (i * step) % 1;
  const observations = Array.from({ length: 40 }, (_, i) => {
    const [foil, h, energy] = [i % 2 ? "Cu" : "Al", spread(i, 0.7549), 10 * spread(i, 0.5698)];
    return { x: [foil, h, 2, energy], y: [1 + h, 100 + 30 * (i % 2) - 200 * (h - 0.6) ** 2 - (energy - 4) ** 2] };
  });
  await experiment.call("POST", "/observations", { observations });
  await experiment.fit();
  const page = await open(t, "aligned?output=1");
  await plot(page, "Mean", /^Mean over h .* and energy .* 20 measured/);

  await click(page, "Settings");
  await page.getByLabel("Goal for flux").selectOption("maximize");
  await click(page, "Save");
  await plot(page, "Best so far", /of flux: 12\d in 40 readings/);
  await shows(panel(page, "Best position"), "Cu");
  const best = await experiment.call("GET", "/best");
  const shown = await panel(page, "Best position")
    .getByRole("row", { name: "h (r.l.u.)" })
    .locator("td + td")
    .textContent();
  near(Number(shown), best.x[1], 1e-4);
  await plot(page, "Cuts through it", /^Cut along energy \(meV\) through [34]/);
  await shows(tile(page, "Best"), /in flux/);
  assert(await tile(page, "Estimated error").isHidden());

  await click(page, "Measure there");
  await shows(tile(page, "Readings"), /1 queued/);
  assert.deepEqual((await experiment.call("POST", "/ask")).suggestions[0].x, best.x);

  await experiment.call("PATCH", "", { steering: { objectives: { flux: "maximize", width: "minimize" } } });
  await plot(page, "Pareto front", /^Pareto front of \d+ positions; marked: foil = Cu/);
  assert.deepEqual(await cutOff(page), []);
  await click(page, "Maps");
  assert.equal(await page.getByLabel("foil", { exact: true }).inputValue(), "Cu");
  await page.getByRole("link", { name: "beampilot" }).click();
  await shows(page, /^best flux/);
});
