/** @file One experiment: keeps its data fresh and hands them to the panels. */

import { Problem, poll } from "../api.js";
import { PATIENCE_SECONDS, heed, isLive } from "../connection.js";
import { element, refill } from "../dom.js";
import { fetchRecords, fetchSurfaces } from "../feed.js";
import { Loop } from "../loop.js";
import { Slice } from "../slice.js";
import { Actions } from "./actions.js";
import { Controls } from "./controls.js";
import { Maps } from "./maps.js";
import { ModelPanel } from "./model.js";
import { Progress } from "./progress.js";
import { Readings } from "./readings.js";
import { Spectrum } from "./spectrum.js";
import { Tiles } from "./tiles.js";

/** @import {Records, Surfaces} from "../feed.js" */

/**
 * @typedef {object} Scene All that the panels show.
 * @property {Records} records
 * @property {Slice} slice As it is set. The surfaces keep their own until the server has caught up.
 * @property {Surfaces | null} surfaces
 * @property {number | null} selected The id of a reading.
 * @property {boolean} mayWrite
 */

/** @param {string} name @param {URLSearchParams} settings @param {AbortSignal} signal */
export function showExperiment(name, settings, signal) {
  return new ExperimentView(name, settings, signal).root;
}

class ExperimentView {
  /** @type {Records | null} */
  #records = null;
  /** @type {Surfaces | null} */
  #surfaces = null;
  #surfacesKey = "";
  /** @type {number | null} */
  #selected = null;
  /** @type {string | null} */
  #role = null;

  /** @param {string} name @param {URLSearchParams} settings @param {AbortSignal} signal */
  constructor(name, settings, signal) {
    this.name = name;
    this.settings = settings;
    // The maps have a loop of their own, so that a slow one never holds up the count of readings.
    this.recordsLoop = new Loop(() => this.#pollRecords(), signal);
    this.surfacesLoop = new Loop(() => this.#pollSurfaces(), signal);

    const change = (/** @type {Record<string, number>} */ changes) => this.#change(changes);
    const select = (/** @type {number | null} */ id) => {
      this.#selected = id;
      this.#render();
    };
    const actions = new Actions(name, () => this.recordsLoop.now(), signal);
    const spectrum = new Spectrum((output) => change({ output }), signal);
    const [tiles, controls, maps] = [new Tiles(), new Controls(change), new Maps(select, (x) => spectrum.follow(x))];
    const details = [spectrum, new Progress(), new ModelPanel(actions.search.root), new Readings(select, actions)];
    this.panels = [tiles, controls, actions, maps, ...details];
    this.content = element(
      "div",
      { className: "experiment", hidden: true },
      tiles.root,
      element("div", { className: "toolbar" }, controls.root, actions.root),
      maps.root,
      element("div", { className: "details" }, ...details.map((panel) => panel.root)),
    );
    this.refusal = element("section", { className: "panel empty", hidden: true });
    this.root = element("div", { className: "experiment" }, this.content, this.refusal);
  }

  async #pollRecords() {
    const before = this.#records;
    const problem = await heed(async () => {
      const records = await fetchRecords(this.name, before);
      this.#role ??= (await poll("v1/access")).role;
      if (records.experiment.created_at !== before?.experiment.created_at)
        [this.#surfaces, this.#selected] = [null, null];
      this.#records = records;
    });
    if (problem) {
      this.#records = null;
      refill(this.refusal, problem.message, () => explain(problem));
    }
    [this.content.hidden, this.refusal.hidden] = [!this.#records, !problem];
    this.#render();
    if (!before) this.surfacesLoop.now();
  }

  async #pollSurfaces() {
    if (!this.#records || !isLive()) return;
    const { experiment } = this.#records;
    const key = [experiment.created_at, experiment.revision, experiment.fit, this.settings].join();
    if (key === this.#surfacesKey && this.#surfaces?.settled) return;
    for await (const fresh of fetchSurfaces(experiment, new Slice(experiment, this.settings), this.#surfaces)) {
      if (experiment.created_at !== this.#records?.experiment.created_at) return;
      // The last good maps are worth more than the news of an outage, which the banner gives.
      const parts = [fresh.estimate, fresh.description, fresh.acquisition];
      if (this.#surfaces && parts.some((part) => part instanceof Problem && part.isOutage)) {
        await heed(() => poll("v1/access", PATIENCE_SECONDS));
        if (!isLive()) return;
      }
      [this.#surfaces, this.#surfacesKey] = [fresh, key];
      this.#render();
    }
  }

  /** @param {Record<string, number>} changes */
  #change(changes) {
    for (const [setting, value] of Object.entries(changes)) this.settings.set(setting, String(value));
    history.replaceState(null, "", `#/${this.name}?${this.settings}`);
    this.#render();
    this.surfacesLoop.now();
  }

  #render() {
    if (!this.#records) return;
    const { experiment } = this.#records;
    /** @type {Scene} */
    const scene = {
      records: this.#records,
      slice: new Slice(experiment, this.settings),
      surfaces: this.#surfaces,
      selected: this.#selected,
      mayWrite: this.#role !== "read" && !experiment.archived,
    };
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
