import assert from "node:assert/strict";
import { test } from "node:test";
import {
  api,
  click,
  create,
  drag,
  enter,
  makeToken,
  near,
  open,
  panel,
  plot,
  probe,
  relay,
  saved,
  shows,
  tile,
} from "./harness.js";
import { E, H, PLANE, slope } from "./samples.js";

test("an empty server says how to start, and a running experiment appears and updates", async (t) => {
  const page = await open(t, "");
  await shows(page, "No experiments yet");
  const experiment = await create(t, "running", { ...PLANE, steering: { stop: { observations: 30 } } });
  await page.getByRole("link", { name: "running" }).click();
  await shows(panel(page, "Mean"), /Waiting for the first reading/);

  await experiment.steer(12, slope);
  await plot(page, "Mean", /over h \(r\.l\.u\.\) and energy \(meV\), from .* 12 measured points, 0 pending/);
  await shows(tile(page, "Advice"), "until 30 readings");

  await experiment.steer(18, slope);
  const { suggestions } = await experiment.call("POST", "/ask", { n: 3 });
  await experiment.call("POST", `/suggestions/${suggestions[0].id}/fail`);
  for (const name of ["Mean", "Uncertainty", "Acquisition"]) {
    await plot(page, name, /from .* 30 measured points, 2 pending points, 1 failed point/);
  }
  await shows(tile(page, "Advice"), "You can stop");

  await click(page, "Refit");
  await shows(panel(page, "Model"), /fitted to 30 readings/);
  await shows(panel(page, "Model"), /a reading informs over .*h, .*energy/);
  await plot(page, "Progress", /% at 30 readings/);

  const unchanged = await page.waitForResponse((response) => response.status() === 304);
  assert.match(await unchanged.request().headerValue("if-none-match"), /^"/);
});

test("a spike is found on the map, retracted and restored", async (t) => {
  const experiment = await create(t, "spike", {
    ...PLANE,
    model: { transform: "none", noise: { gaussian: { variance: 0.01 } } },
  });
  await experiment.steer(15, slope);
  const page = await open(t, "spike");
  await plot(page, "Mean", /from .* to \d\d?(\.\d+)?;/);
  const { x, position } = await probe(page, "Mean", 0.5, 0.4);
  await experiment.call("POST", "/observations", { observations: [{ x, y: 900 }] });
  await plot(page, "Mean", /to \d{3}; 16 measured/);

  await panel(page, "Mean").getByRole("img").click({ position });
  await panel(page, "Readings").locator("tr.selected").getByRole("button", { name: "Retract reading 16" }).click();
  await plot(page, "Mean", /to \d\d?(\.\d+)?; 15 measured points, .* 1 retracted point/);
  assert.equal((await experiment.call("GET", "")).observations, 15);

  await click(page, "Restore reading 16");
  await plot(page, "Mean", /to \d{3}; 16 measured/);
  assert.equal((await experiment.call("GET", "")).observations, 16);
});

test("rows hold still under the pointer, and the data download", async (t) => {
  const experiment = await create(t, "rows", { inputs: [H] });
  await experiment.steer(3, Math.sin);
  const page = await open(t, "rows");
  await plot(page, "Mean", /^Mean over h \(r\.l\.u\.\), from .* 3 measured/);
  const first = panel(page, "Readings").getByRole("table").getByRole("button").first();
  await first.hover();
  await experiment.steer(2, Math.sin);
  await shows(tile(page, "Readings"), "5");
  assert.equal(await first.getAttribute("aria-label"), "Retract reading 3");

  const linesOf = async (item) => {
    const { name, bytes } = await saved(page, item);
    return [name, bytes.toString().trim().split("\n")];
  };
  const [[csv, rows], [jsonl, lines]] = [
    await linesOf("Readings, as CSV"),
    await linesOf("Whole experiment, for an import"),
  ];
  assert.deepEqual([csv, rows.length, jsonl], ["rows.csv", 6, "rows.jsonl"]);
  assert(lines.map(JSON.parse).length > 5);
  await page.getByRole("button", { name: "Retract reading 5" }).waitFor();
});

test("names and units that hold HTML are shown as plain text", async (t) => {
  const [name, unit, task] = ['<img src=x onerror="document.title=1">', "<b>a,b</b>", "<script>&amp;</script>"];
  const inputs = [H, { ...E, unit }, { name, min: 0, max: 1, unit }];
  const experiment = await create(t, "markup", { inputs, outputs: { tasks: [task, "plain"] } });
  await experiment.steer(8, (h) => [h, -h]);
  await experiment.call("POST", "/ask");
  const page = await open(t, "");
  const literal = async (scope, ...texts) => {
    for (const text of texts) await scope.getByText(text).first().waitFor({ state: "attached" });
    assert.equal(await page.locator("main :is(img, b, script)").count(), 0);
  };
  await literal(page, `${name} (${unit})`, task);

  await page.getByRole("link", { name: "markup" }).click();
  await plot(page, "Mean", `and energy (${unit}), from`);
  await literal(panel(page, "Readings"), name, task);
  await literal(panel(page, "Model").locator("dl"), `${unit} along ${name}`);
  await literal(tile(page, "Measuring at"), name);
  assert.equal(await page.title(), "markup · beampilot");
});

test("slices of three inputs show the right values in the right places, and survive a reload", async (t) => {
  const truth = (h, energy, k) => slope(h, energy) + 30 * k;
  const model = { mean: "linear", transform: "none", kernel: { matern: { variance: 1, lengthscale: 1 } } };
  const experiment = await create(t, "volume", { inputs: [H, E, { name: "k", min: 0, max: 1, step: 0.05 }], model });
  await experiment.steer(12, truth);
  const page = await open(t, "volume?points=0");
  const check = async (summary, expected) => {
    await plot(page, "Mean", summary);
    const [low, high] = [await probe(page, "Mean", 0.25, 0.5), await probe(page, "Mean", 0.7, 0.2)];
    for (const { value, x } of [low, high]) near(value, expected(...x), 0.9);
    assert(high.x[0] > low.x[0] && high.x[1] > low.x[1] && high.brightness > low.brightness + 40);
  };
  await check(/from 15 to 45/, (h, energy) => truth(h, energy, 0.5));

  await page.getByLabel("Slice at k").fill("1");
  await check(/from 30 to 60/, (h, energy) => truth(h, energy, 1));

  await page.getByLabel("Across").selectOption("k");
  await page.reload();
  await check(/over k and energy \(meV\), from 5 to 55/, (k, energy) => truth(0.5, energy, k));

  const linear = await probe(page, "Mean", 0.25, 0.6);
  await page.getByLabel("Log scale").check();
  await plot(page, "Mean", /from 5/);
  assert((await probe(page, "Mean", 0.25, 0.6)).brightness > linear.brightness + 15);
});

test("a spectrum opens on its liveliest channel, follows the pointer, and is summed over a band", async (t) => {
  const outputs = { axis: { name: "wavenumber", unit: "1/cm", values: [900, 950.5, 1000] } };
  const experiment = await create(t, "spectra", { ...PLANE, outputs, model: { mean: "linear", transform: "none" } });
  await experiment.steer(8, (h) => [1 + 3 * h, 10 + h, 100 + h]);
  const page = await open(t, "spectra");
  await plot(page, "Mean", /from 1 to 4;/);
  await shows(panel(page, "Spectrum"), /of reading 8/);

  await page.getByLabel("Channel").fill("2");
  await plot(page, "Mean", /from 100 to 101;/);
  await shows(panel(page, "Mean"), /at 1000 1\/cm/);
  const { x } = await probe(page, "Mean", 0.4, 0.4);
  await plot(page, "Spectrum", `over wavenumber (1/cm) at h = ${x[0]} r.l.u., energy = ${x[1]} meV`);

  await drag(page, "Spectrum", [0.55, 0.4], [0.99, 0.4]);
  await plot(page, "Mean", /from 110 to 112;/);
  await shows(panel(page, "Mean"), /the sum from 950.5 to 1000 1\/cm/);
  await enter(page, "Band from", 900);
  await plot(page, "Mean", /from 111 to 116;/);
});

test("it says when the server is lost, keeps the maps, and recovers", async (t) => {
  const experiment = await create(t, "outage", PLANE);
  await experiment.steer(6, slope);
  const proxy = await relay(t);
  const page = await open(t, "outage", proxy.url);
  await plot(page, "Acquisition", /from .* 6 measured/);

  proxy.cut = true;
  await shows(page.getByRole("alert"), /Lost the server.*What you see is from/);
  await click(page, "Retract reading 6");
  await shows(page, "The server does not answer.");
  await plot(page, "Mean", /from .* 6 measured/);

  await experiment.steer(1, slope);
  proxy.cut = false;
  await plot(page, "Mean", /from .* 7 measured/);
  assert(await page.getByRole("alert").isHidden());
});

test("it asks for a token, and a token that may only read cannot press what writes", async (t) => {
  const experiment = await create(t, "guarded", PLANE);
  await experiment.steer(3, slope);
  await experiment.call("POST", "/changes", {});
  // A server on loopback wants a token from whatever a proxy passes on.
  const proxy = await relay(t, { "x-forwarded-for": "127.0.0.1" });
  const page = await open(t, "guarded", proxy.url);
  const signIn = async (token) => {
    await page.getByLabel("Token", { exact: true }).fill(token);
    await click(page, "Connect");
  };
  await signIn("wrong");
  await shows(page, /unknown or has been revoked/);
  await signIn(makeToken("read"));
  await plot(page, "Mean", /from .* 3 measured/);
  await page.reload();
  assert(await page.getByRole("button", { name: "Retract reading 1" }).isDisabled());
  for (const name of [
    "Refit",
    "Pause",
    "Settings",
    "Measure here",
    "Avoid",
    "Retract or restore many",
    "Next in series",
    "Declare a change",
    "Remove the step",
  ]) {
    assert(await page.getByRole("button", { name }).isDisabled(), name);
  }

  await click(page, "Forget token");
  await signIn(makeToken("write"));
  await click(page, "Retract reading 1");
  await shows(tile(page, "Readings"), /1 retracted/);
});

test("a page left open follows a name that is created, erased and used again", async (t) => {
  const page = await open(t, "reused");
  await shows(page, "No such experiment");
  const experiment = await create(t, "reused", PLANE);
  await experiment.steer(5, slope);
  await plot(page, "Mean", /from .* 5 measured/);

  await api("DELETE", "/reused?purge=true");
  await api("POST", "", { name: "reused", inputs: [E] });
  await experiment.steer(2, Math.cos);
  await plot(page, "Mean", /^Mean over energy \(meV\), from .* 2 measured/);
});

test("counts are called rates once one has an exposure", async (t) => {
  const experiment = await create(t, "rates", PLANE);
  await experiment.steer(6, (h) => 10 + h);
  const page = await open(t, "rates");
  const heading = page.locator("table.readings th").nth(3);
  await shows(heading, /^\w+$/);
  await experiment.call("POST", "/observations", { observations: [{ x: [0.5, 0.5], y: 42, exposure: 4 }] });
  await shows(heading, /^\w+ \/ exposure$/);
  await shows(page.locator("table.readings tbody td").nth(3), /^10\.50*$/);
  await page
    .getByText(/(estimate of|at) \w+ \/ exposure/)
    .first()
    .waitFor();
});

test("the counting time and a lost beam are shown", async (t) => {
  const experiment = await create(t, "dump", {
    ...PLANE,
    model: { noise: "poisson" },
    steering: { exposure: { min: 2, max: 2.001 }, cost: { measure_seconds: 1 } },
  });
  await experiment.steer(40, (h) => Math.round(500 + 100 * h));
  const page = await open(t, "dump");
  for (let step = 0; step < 10; step++) await experiment.steer(1, () => 0);
  await shows(tile(page, "Beam"), "Beam lost");
  await experiment.call("POST", "/ask", {});
  await shows(tile(page, "Measuring at"), /for 2(\.0)? s · checking the beam/);

  await experiment.call("POST", "/observations", { observations: [{ x: [0.5, 0.5], y: 1, exposure: 0 }] });
  await shows(page.locator("table.readings tbody td").nth(3), "no beam");
  await page.goto(new URL("#/", page.url()).href);
  await shows(
    page
      .getByRole("row", { name: /^dump / })
      .getByRole("cell")
      .last(),
    "Beam lost",
  );
});
