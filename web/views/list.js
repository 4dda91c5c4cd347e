/** @file The list of experiments. */

import { allItems, experimentPath, orProblem, poll } from "../api.js";
import { PATIENCE_SECONDS, heed } from "../connection.js";
import { button, element, headings, refill, row, setText } from "../dom.js";
import { amount, counted, label, percent } from "../format.js";
import { createFromForm } from "../forms/create.js";
import { chooseFile } from "../forms/scan.js";
import { precisions } from "../formula.js";
import { goalsOf } from "../goal.js";
import { Loop } from "../loop.js";
import { entry, outputName } from "../outputs.js";

/** @import {Best, Experiment} from "../types.js" */

/** A best position takes a model, so the list asks for it only of so many of the newest alignments, if they are small. */
const ALIGNMENTS_ASKED = 12;
const LARGEST_ALIGNMENT = 2000;

/** @param {AbortSignal} signal */
export function showList(signal) {
  /** @type {Experiment[]} */
  let experiments = [];
  /** @type {Map<string, {version: string, best?: Best}>} */
  const bests = new Map();
  const filter = element("input", {
    type: "search",
    placeholder: "Filter by name",
    ariaLabel: "Filter by name",
    oninput: render,
  });
  const body = element("tbody");
  const head = element("thead", {}, headings("Name", "Inputs", "Outputs", "Readings", "Progress", "State"));
  const list = element(
    "section",
    { className: "panel list", hidden: true },
    element("div", { className: "toolbar" }, filter, starters()),
    element("table", {}, head, body),
  );
  const empty = element("section", { className: "panel empty", hidden: true });

  function render() {
    const shown = experiments.filter(({ name }) => name.toLowerCase().includes(filter.value.trim().toLowerCase()));
    const names = shown.map(({ name }) => name);
    const link = (/** @type {string} */ name) => row(element("a", { href: `#/${name}` }, name));
    refill(body, names, () => (names.length ? names.map(link) : [row("No name matches.")]));
    shown.forEach((experiment, i) => summarise(body.rows[i], experiment, bests.get(experiment.name)?.best));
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
  new Loop(async () => {
    const alignments = experiments.filter(
      (experiment) => goalsOf(experiment).length && experiment.observations <= LARGEST_ALIGNMENT,
    );
    for (const { name, created_at, revision, fitting } of alignments.slice(0, ALIGNMENTS_ASKED)) {
      const version = [created_at, revision, fitting].join();
      if (bests.get(name)?.version === version) continue;
      const answer = await orProblem(poll(`${experimentPath(name)}/best`));
      if (!answer.isOutage) bests.set(name, { version, best: "x" in answer ? answer : undefined });
      render();
    }
  }, signal);
  return element("div", { className: "experiment" }, list, empty);
}

function starters() {
  const open = button("Open a scan file", chooseFile, { title: "Or drop one anywhere on this page" });
  return element(
    "div",
    { className: "actions" },
    open,
    button("New experiment", createFromForm, { className: "primary" }),
  );
}

/** @param {Experiment} experiment @param {Best | undefined} best */
function describeProgress(experiment, best) {
  const [goals, error, wanted] = [
    goalsOf(experiment),
    experiment.progress?.relative_error,
    experiment.steering?.stop?.relative_error,
  ];
  const aims = precisions(experiment).filter(({ now }) => now);
  if (aims.length) return aims.map((aim) => `${aim.name} ± ${aim.now}, aiming at ${aim.wanted}`).join("; ");
  if (!goals.length)
    return typeof error === "number" ? `error ${percent(error)}${wanted ? `, aiming at ${percent(wanted)}` : ""}` : "–";
  if (!best) return "–";
  const { output } = goals[0];
  return `best ${outputName(experiment, output)} ${amount(entry(best.mean, output))}${best.settled ? ", settled" : ""}`;
}

/** Fills the cells after the name. @param {HTMLTableRowElement} line @param {Experiment} experiment @param {Best | undefined} best */
function summarise(line, experiment, best) {
  const { inputs, outputs, observations, steering, stop, pending, paused_at, beam } = experiment;
  const budget = steering?.stop?.observations;
  const axis = outputs?.axis;
  const running = pending ? ["Measuring", "good"] : ["Idle", "muted"];
  const warning =
    (paused_at && "Paused") || (beam?.state === "down" && "Beam lost") || (stop.advised && "You can stop");
  const [state, tone] = warning ? [warning, "warn"] : running;
  const texts = [
    inputs.map(label).join(" × "),
    axis ? `${counted(axis.values.length, "channel")} of ${label(axis)}` : (outputs?.tasks ?? ["y"]).join(", "),
    [observations, ...(budget ? [budget] : [])].map((count) => count.toLocaleString("en")).join(" of "),
    describeProgress(experiment, best),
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
    element("p", {}, "Drop a scan file on this page to see its map, or describe what you will measure."),
    starters(),
    element("p", {}, "Or watch a simulated instrument:"),
    element("pre", {}, `beampilot demo --url ${url} --pause 200`),
    element("p", {}, "What a program creates appears here at once."),
    element("pre", {}, `curl ${url}/v1/experiments -d '${definition}'`),
  ];
}
