// A browser, a relay that can be cut, and the API. `scripts/checks/dashboard` starts the server.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer, request } from "node:http";
import { after } from "node:test";
import { chromium } from "playwright-core";

const server = process.env.SERVER_URL;
assert(server, "Run scripts/checks/dashboard, which starts a scratch server.");

const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"]).toString().trim(),
  args: [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
  ],
});
after(() => browser.close());
// Each test gets a tab of one window, which a blank tab keeps open. A new window takes Chromium half a second.
const tabs = await browser.newContext({ viewport: { width: 1280, height: 800 } });
await tabs.newPage();

export async function api(method, path, body) {
  const response = await fetch(`${server}/v1/experiments${path}`, { method, body: JSON.stringify(body) });
  const text = await response.text();
  assert(response.ok, text);
  return text && JSON.parse(text);
}

/** Creates an experiment that refits only on request, and erases it after the test. */
export async function create(t, name, definition) {
  await api("POST", "", { name, refit: { automatic: false }, ...definition });
  t.after(() => api("DELETE", `/${name}?purge=true`));
  const call = (method, path, body) => api(method, `/${name}${path}`, body);
  return {
    call,
    fit: () => call("POST", "/fits?wait=300"),
    /** Asks for `n` positions and tells `measure` of each. */
    async steer(n, measure) {
      const { suggestions } = await call("POST", "/ask", { n, deadline_seconds: 60 });
      await call("POST", "/observations", { observations: suggestions.map(({ x }) => ({ x, y: measure(...x) })) });
    },
  };
}

export function makeToken(role) {
  const env = { PATH: process.env.PATH, BEAMPILOT_DATA_DIR: process.env.SERVER_DATA };
  return execFileSync(process.env.BEAMPILOT_BINARY, ["token", "create", "--role", role], { env, stdio: "pipe" })
    .toString()
    .trim();
}

/** Serves the server below /prefix, as a site's proxy might, until `cut` is set. */
export async function relay(t, headers = {}) {
  const state = { cut: false };
  const proxy = createServer((incoming, outgoing) => {
    if (state.cut) return incoming.socket.destroy();
    const options = { method: incoming.method, headers: { ...incoming.headers, ...headers } };
    const upstream = request(server + incoming.url.replace("/prefix", ""), options, (answer) =>
      answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers)),
    );
    incoming.pipe(upstream).on("error", () => outgoing.destroy());
    // An answer that nobody reads would keep its socket, and with it the tests' process, alive.
    outgoing.on("close", () => upstream.destroy());
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  t.after(() => proxy.close().closeAllConnections());
  return Object.assign(state, { url: `http://127.0.0.1:${proxy.address().port}/prefix` });
}

/** Opens the dashboard. The test fails if the page throws, breaks its security policy or reaches for another origin. */
export async function open(t, route, origin = server) {
  const page = await tabs.newPage();
  // It only keeps a broken test from hanging.
  page.setDefaultTimeout(90_000);
  // A test would spend most of its time waiting for the next poll, so the second between two is shortened.
  await page.addInitScript(() => {
    const usual = setTimeout;
    globalThis.setTimeout = (task, delay, ...rest) => usual(task, delay === 1000 ? 150 : delay, ...rest);
  });
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on("console", (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()));
  page.on("request", (sent) => sent.url().includes(origin) || faults.push(sent.url()));
  t.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(`${origin}/#/${route}`);
  return page;
}

export const panel = (page, name) => page.getByRole("region", { name, exact: true });
export const tile = (page, name) => page.getByRole("group", { name, exact: true });

/** Waits until a panel's plot describes itself so, and has been painted. */
export async function plot(page, name, summary) {
  const canvas = panel(page, name).getByRole("img", { name: summary });
  await canvas.waitFor();
  await page.evaluate(() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done))));
  return canvas;
}

/** Points at a share of a canvas's width and height, and gives the numbers of its caption, and the brightness there. */
export async function probe(page, name, across, down) {
  const canvas = panel(page, name).getByRole("img");
  const { width, height } = await canvas.boundingBox();
  const position = { x: Math.round(across * width), y: Math.round(down * height) };
  await canvas.hover({ position });
  const caption = await panel(page, name).locator("header p").textContent();
  const [value, ...x] = caption
    .replaceAll("−", "-")
    .match(/-?\d[\d.]*(e-?\d+)?/g)
    .map(Number);
  const [red, green, blue] = await canvas.evaluate(
    (node, at) => [...node.getContext("2d").getImageData(at.x, at.y, 1, 1).data],
    position,
  );
  return { value, x, position, brightness: 0.21 * red + 0.72 * green + 0.07 * blue };
}

export const shows = (scope, text) => scope.getByText(text, { exact: typeof text === "string" }).waitFor();
export const click = (scope, name) => scope.getByRole("button", { name, exact: true }).click();

export async function enter(scope, label, value) {
  await scope.getByLabel(label, { exact: true }).fill(String(value));
  await scope.getByLabel(label, { exact: true }).blur();
}

export function near(actual, expected, tolerance) {
  assert(Math.abs(actual - expected) <= tolerance, `${actual} is not within ${tolerance} of ${expected}`);
}

/** The page's pixel at a share of a canvas's width and height. */
export async function pixel(page, name, [across, down]) {
  const { x, y, width, height } = await panel(page, name).getByRole("img").first().boundingBox();
  return [x + Math.round(across * width), y + Math.round(down * height)];
}

export async function drag(page, name, from, to) {
  await page.mouse.move(...(await pixel(page, name, from)));
  await page.mouse.down();
  await page.mouse.move(...(await pixel(page, name, to)), { steps: 2 });
  await page.mouse.up();
}

/** The file that a button gives. All but images are in the menu of downloads. */
export async function saved(page, label) {
  if (!label.endsWith("image")) await page.getByText("Download", { exact: true }).click();
  const [download] = await Promise.all([page.waitForEvent("download"), click(page, label)]);
  return { name: download.suggestedFilename(), bytes: await readFile(await download.path()) };
}

/** The texts that something hides in part, sideways. */
export function cutOff(page) {
  return page.evaluate(() =>
    [document.documentElement, ...document.querySelectorAll("main :is(.panel, .scroll, p, td, th, span, input)")]
      .filter((node) => node.clientWidth && node.scrollWidth > node.clientWidth + 1)
      .map((node) => node.value ?? node.textContent.slice(0, 80)),
  );
}
