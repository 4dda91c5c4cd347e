// A browser, a relay that can be cut, and the API. `scripts/checks/dashboard` starts the server.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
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
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  t.after(() => proxy.close().closeAllConnections());
  return Object.assign(state, { url: `http://127.0.0.1:${proxy.address().port}/prefix` });
}

/** Opens the dashboard. The test fails if the page throws, breaks its security policy or reaches for another origin. */
export async function open(t, route, origin = server) {
  const page = await browser.newPage({ viewport: { width: 1400, height: 900 } });
  page.setDefaultTimeout(25_000);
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
