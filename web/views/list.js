/** @file The list of experiments. */

import { allItems, poll } from "../api.js";
import { PATIENCE_SECONDS, heed } from "../connection.js";
import { element, headings, refill, row, setText } from "../dom.js";
import { counted, label, percent } from "../format.js";
import { Loop } from "../loop.js";

/** @import {Experiment} from "../types.js" */

/** @param {AbortSignal} signal */
export function showList(signal) {
  /** @type {Experiment[]} */
  let experiments = [];
  const filter = element("input", {
    type: "search",
    placeholder: "Filter by name",
    ariaLabel: "Filter by name",
    oninput: render,
  });
  const body = element("tbody");
  const head = element("thead", {}, headings("Name", "Inputs", "Outputs", "Readings", "Estimated error", "State"));
  const list = element("section", { className: "panel list", hidden: true }, filter, element("table", {}, head, body));
  const empty = element("section", { className: "panel empty", hidden: true });

  function render() {
    const shown = experiments.filter(({ name }) => name.toLowerCase().includes(filter.value.trim().toLowerCase()));
    const names = shown.map(({ name }) => name);
    const link = (/** @type {string} */ name) => row(element("a", { href: `#/${name}` }, name));
    refill(body, names, () => (names.length ? names.map(link) : [row("No name matches.")]));
    shown.forEach((experiment, i) => summarise(body.rows[i], experiment));
  }

  new Loop(async () => {
    const problem = await heed(async () => {
      experiments = await allItems("v1/experiments", { limit: 1000 }, (page) => poll(page, PATIENCE_SECONDS));
      experiments = experiments.toSorted((a, b) => Date.parse(b.created_at) - Date.parse(a.created_at));
      [list.hidden, empty.hidden] = [!experiments.length, experiments.length > 0];
      refill(empty, null, firstSteps);
      render();
    });
    if (!problem) return;
    [list.hidden, empty.hidden] = [true, false];
    refill(empty, problem.message, () => [
      element("h2", {}, "The server refuses this page"),
      element("p", {}, problem.message),
    ]);
  }, signal);
  return element("div", { className: "experiment" }, list, empty);
}

/** Fills the cells after the name. @param {HTMLTableRowElement} line @param {Experiment} experiment */
function summarise(line, { inputs, outputs, observations, progress, stop, pending }) {
  const axis = outputs?.axis;
  const [state, tone] = stop.advised ? ["You can stop", "warn"] : pending ? ["Measuring", "good"] : ["Idle", "muted"];
  const texts = [
    inputs.map(label).join(" × "),
    axis ? `${counted(axis.values.length, "channel")} of ${label(axis)}` : (outputs?.tasks ?? ["y"]).join(", "),
    observations.toLocaleString("en"),
    percent(progress?.relative_error),
    state,
  ];
  texts.forEach((text, i) => setText(line.cells[i + 1] ?? line.insertCell(), text));
  line.cells[texts.length].className = tone;
}

function firstSteps() {
  const url = new URL(".", location.href).href.replace(/\/$/, "");
  const definition = `{"name": "first-map", "inputs": [\n  {"name": "x", "min": 0, "max": 1}, {"name": "z", "min": 0, "max": 1}]}`;
  return [
    element("h2", {}, "No experiments yet"),
    element("p", {}, "Watch a simulated instrument:"),
    element("pre", {}, `beampilot demo --url ${url} --pause 200`),
    element("p", {}, "Or create your own. It appears here at once."),
    element("pre", {}, `curl ${url}/v1/experiments -d '${definition}'`),
  ];
}
