/** @file One experiment: keeps its data fresh and hands them to the panels. */

import { Problem, experimentPath, poll } from "../api.js";
import { PATIENCE_SECONDS, heed, isLive } from "../connection.js";
import { byId, element, fill, refill } from "../dom.js";
import { fetchDifference, fetchRecords, fetchScores, fetchSurfaces, mapGrid } from "../feed.js";
import { Follower } from "../follower.js";
import { goalsOf } from "../goal.js";
import { Loop } from "../loop.js";
import { hasExposures, liveliestChannel } from "../outputs.js";
import { earlierMap } from "../series.js";
import { Slice } from "../slice.js";
import { Actions } from "./actions.js";
import { Alignment } from "./alignment.js";
import { Controls } from "./controls.js";
import { LineCut } from "./cut.js";
import { Maps } from "./maps.js";
import { ModelPanel } from "./model.js";
import { Notices } from "./notices.js";
import { Parameters } from "./parameters.js";
import { Progress } from "./progress.js";
import { Readings } from "./readings.js";
import { SeriesPanel } from "./series.js";
import { Spectrum } from "./spectrum.js";
import { Tiles } from "./tiles.js";
import { Tools } from "./tools.js";

/** @import {Gridded, Records, Surfaces} from "../feed.js" */
/** @import {Changes} from "../slice.js" */
/** @import {Best} from "../types.js" */
/** @import {Tool} from "./tools.js" */

/**
 * @typedef {object} Scene All that the panels show.
 * @property {Records} records
 * @property {Slice} slice As it is set. The surfaces keep their own until the server has caught up.
 * @property {Surfaces | null} surfaces
 * @property {Gridded | Problem | null} scores
 * @property {Gridded | Problem | null} difference
 * @property {import("../goal.js").Goal[]} goals
 * @property {Best | Problem | null} best
 * @property {boolean} aligning Whether the view of an alignment stands in for the maps.
 * @property {number | null} selected The id of a reading.
 * @property {Tool} tool
 * @property {boolean} mayWrite
 */

/**
 * @typedef {object} Page What a panel can ask of it.
 * @property {(changes: Changes) => void} change
 * @property {(reading: number | null) => void} select
 * @property {(tool: Tool) => void} use
 * @property {() => void} render
 * @property {() => void} refresh
 * @property {AbortSignal} signal
 */

/** A pan or a slider is left to come to rest before the server is asked for its view. */
const SETTLING_MS = 150;

/** @param {string} name @param {URLSearchParams} settings @param {AbortSignal} signal */
export function showExperiment(name, settings, signal) {
  return new ExperimentView(name, settings, signal).root;
}

class ExperimentView {
  /** @type {Records | null} */
  #records = null;
  /** @type {Surfaces | null} */
  #surfaces = null;
  /** @type {Scene | null} */
  #scene = null;
  #surfacesKey = "";
  /** @type {number | null} */
  #selected = null;
  /** @type {Tool} */
  #tool = "pan";
  /** @type {string | null} */
  #role = null;
  /** @type {number | undefined} Chosen once, so that the map does not jump between channels. */
  #liveliest;
  #settling = 0;
  /** @type {Follower<Best>} */
  #best;
  /** @type {Follower<Gridded>} The acquisition can take far longer than the mean, and must not hold up a zoom. */
  #scores;
  /** @type {Follower<Gridded>} Asked for by itself, since it is refused where the mean is not. */
  #difference;

  /** @param {string} name @param {URLSearchParams} settings @param {AbortSignal} signal */
  constructor(name, settings, signal) {
    this.name = name;
    this.settings = settings;
    // The maps have a loop of their own, so that a slow one never holds up the count of readings.
    this.recordsLoop = new Loop(() => this.#pollRecords(), signal);
    this.surfacesLoop = new Loop(() => this.#pollSurfaces(), signal);
    this.#best = new Follower(() => this.#render(), signal);
    this.#scores = new Follower(() => this.#render(), signal);
    this.#difference = new Follower(() => this.#render(), signal);
    signal.addEventListener("abort", () => clearTimeout(this.#settling));

    /** @type {Page} */
    const page = {
      change: (changes) => this.#change(changes),
      select: (id) => this.#select(id),
      use: (tool) => {
        this.#tool = tool;
        this.#render();
      },
      render: () => this.#render(),
      refresh: () => this.recordsLoop.now(),
      signal,
    };
    const [actions, spectrum] = [new Actions(name, page), new Spectrum(page)];
    const [tiles, notices, controls, tools] = [new Tiles(), new Notices(), new Controls(page), new Tools(page)];
    const main = [new Maps(page, actions, (x) => spectrum.follow(x)), new Alignment(page, actions)];
    const model = new ModelPanel(page, actions.search.root);
    const [series, readings] = [new SeriesPanel(actions), new Readings(page, actions)];
    const details = [spectrum, new LineCut(page), new Progress(), model, series, readings];
    const parameters = new Parameters(page);
    this.panels = [tiles, notices, controls, tools, actions, parameters, ...main, ...details];
    this.content = element(
      "div",
      { className: "experiment", hidden: true },
      tiles.root,
      notices.root,
      element("div", { className: "toolbar" }, tools.root, actions.root),
      parameters.root,
      controls.root,
      ...main.map((part) => part.root),
      element("div", { className: "details" }, ...details.map((panel) => panel.root)),
    );
    this.seriesActions = actions.series;
    fill(byId("beside-title"), actions.series);
    this.refusal = element("section", { className: "panel empty" }, element("p", {}, "Loading the readings…"));
    this.root = element("div", { className: "experiment" }, this.content, this.refusal);
  }

  async #pollRecords() {
    const before = this.#records;
    const problem = await heed(async () => {
      const records = await fetchRecords(this.name, before);
      this.#role ??= (await poll("v1/access")).role;
      if (records.experiment.created_at !== before?.experiment.created_at) {
        [this.#surfaces, this.#selected, this.#liveliest] = [null, null, undefined];
        this.#best.forget();
      }
      if (records.experiment.outputs?.axis) this.#liveliest ??= liveliestChannel(records.experiment, records.readings);
      this.#records = records;
    });
    if (problem) {
      this.#records = null;
      refill(this.refusal, problem.message, () => explain(problem));
    }
    [this.content.hidden, this.refusal.hidden] = [!this.#records, !problem];
    this.seriesActions.hidden = this.content.hidden;
    this.#render();
    if (!before) this.surfacesLoop.now();
  }

  async #pollSurfaces() {
    if (!this.#records || !this.#scene || this.#scene.aligning || !this.#scene.slice.free.length || !isLive()) return;
    const { slice } = this.#scene;
    const { experiment } = slice;
    const key = JSON.stringify([
      experiment.revision,
      experiment.fit,
      slice.plane,
      slice.channels,
      slice.band,
      mapGrid(slice).query,
    ]);
    if (key === this.#surfacesKey && this.#surfaces?.settled) return;
    const fresh = await fetchSurfaces(slice);
    if (experiment.created_at !== this.#records?.experiment.created_at) return;
    // The last good maps are worth more than the news of an outage, which the banner gives.
    if (this.#surfaces && fresh.estimate instanceof Problem && fresh.estimate.isOutage) {
      await heed(() => poll("v1/access", PATIENCE_SECONDS));
      if (!isLive()) return;
    }
    [this.#surfaces, this.#surfacesKey] = [fresh, key];
    this.#render();
  }

  /** @param {Changes} changes */
  #change(changes) {
    for (const [setting, value] of Object.entries(changes)) {
      if (value === null) this.settings.delete(setting);
      else this.settings.set(setting, String(value));
    }
    this.#render();
    const isGesture = Object.keys(changes).every((setting) => /^(view|at)\d/.test(setting));
    const settle = () => {
      history.replaceState(null, "", `#/${this.name}?${this.settings}`);
      this.surfacesLoop.now();
    };
    clearTimeout(this.#settling);
    if (isGesture) this.#settling = setTimeout(settle, SETTLING_MS);
    else settle();
  }

  /** @param {number | null} id */
  #select(id) {
    this.#selected = id;
    const reading = id ? this.#records?.readings[id - 1] : undefined;
    this.#change((reading && this.#scene?.slice.passingThrough(reading.x)) ?? {});
  }

  #render() {
    if (!this.#records) return;
    const { experiment, readings } = this.#records;
    const goals = goalsOf(experiment);
    if (goals.length) this.#best.want(experiment, goals, () => poll(`${experimentPath(this.name)}/best`));
    else this.#best.forget();
    const [surfaces, aligning] = [this.#surfaces, goals.length > 0 && this.settings.get("show") !== "maps"];
    if (!surfaces || aligning) this.#scores.forget();
    else this.#scores.want(experiment, [surfaces.slice.plane, surfaces.grid.query], () => fetchScores(surfaces));
    if (!surfaces || aligning || !earlierMap(experiment)) this.#difference.forget();
    else {
      const { slice, grid } = surfaces;
      this.#difference.want(experiment, [slice.plane, slice.channels, grid.query], () => fetchDifference(surfaces));
    }
    const at = experiment.inputs.map((input, i) => (input.context ? readings.at(-1) : this.#best.value)?.x[i]);
    const middle = Math.floor((experiment.outputs?.axis?.values.length ?? 0) / 2);
    const output = experiment.steering?.objectives ? goals[0]?.output : (this.#liveliest ?? middle);
    /** @type {Scene} */
    const scene = {
      records: this.#records,
      slice: new Slice(experiment, this.settings, { at, output }, hasExposures(readings)),
      surfaces,
      scores: this.#scores.answer,
      difference: this.#difference.answer,
      goals,
      best: this.#best.answer,
      aligning,
      selected: this.#selected,
      tool: this.#tool,
      mayWrite: this.#role !== "read" && !experiment.archived,
    };
    this.#scene = scene;
    for (const panel of this.panels) panel.show(scene);
  }
}

/** @param {Problem} problem */
function explain(problem) {
  const missing = problem.status === 404;
  return [
    element("h2", {}, missing ? "No such experiment" : "This experiment cannot be shown"),
    element("p", {}, missing ? "It will appear here as soon as it is created." : problem.message),
    element("a", { href: "#/" }, "All experiments"),
  ];
}
