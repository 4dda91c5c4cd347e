/** @file What can be done to an experiment from the page. */

import { Problem, download, experimentPath, orProblem, send, withQuery } from "../api.js";
import { button, element, setText, toast } from "../dom.js";
import { counted, position } from "../format.js";
import { RetractionForm } from "../forms/retraction.js";
import { createNext, declareChange } from "../forms/series.js";
import { editSettings } from "../forms/settings.js";
import { outputKeys } from "../outputs.js";
import { describeConstraint } from "../regions.js";
import { nameChange } from "../series.js";
import { SymmetrySearch } from "./symmetry.js";

/** @import {Page, Scene} from "./experiment.js" */
/** @import {Change, Choice, Position} from "../types.js" */

/** Keeps a downloaded map of many outputs within the server's limit on an answer. */
const MOST_VALUES = 800_000;

export class Actions {
  /** @type {Scene | null} */
  #scene = null;
  /** @type {RetractionForm | null} */
  #retraction = null;
  #path;
  #refresh;
  #pause;
  #clearQueue;
  #settings;
  #needingReadings;

  /** @param {string} name @param {Page} page */
  constructor(name, page) {
    const path = experimentPath(name);
    this.#path = path;
    this.#refresh = page.refresh;
    const adopt = (/** @type {unknown} */ symmetry) =>
      this.#attempt("The model has changed, and is being refitted.", async () => {
        await send("PATCH", path, { model: { symmetry } });
        await send("POST", `${path}/fits`, {});
      });
    this.search = new SymmetrySearch(path, adopt, page.signal);
    this.#pause = button("Pause", () =>
      this.#scene?.records.experiment.paused_at
        ? this.#attempt("Resumed.", () => send("POST", `${path}/resume`))
        : this.#attempt("Paused. The instrument waits at its next ask.", () => send("POST", `${path}/pause`)),
    );
    this.#clearQueue = button("Clear queue", () =>
      this.#attempt("The queue is empty.", () => send("DELETE", `${path}/queue`)),
    );
    this.#settings = button(
      "Settings",
      () => this.#scene && editSettings(this.#scene.records.experiment, page.refresh),
    );
    const series = [
      button("Declare a change", () => this.#declareChange()),
      button("Next in series", () => createNext(name)),
    ];
    const fitting = [
      button("Refit", () => this.#attempt("A refit is queued.", () => send("POST", `${path}/fits`, {}))),
      button("Find symmetry", () =>
        this.#attempt("Searching. The Model panel will show the result.", () => this.search.start()),
      ),
    ];
    this.#needingReadings = [...fitting, ...series];
    /** For the top of the page, since the toolbar is full. */
    this.series = element("div", { className: "actions", hidden: true }, ...series);
    const buttons = [this.#clearQueue, this.#pause, this.#settings, ...fitting];
    this.root = element("div", { className: "actions" }, ...buttons, this.#downloads(name));
  }

  /** @param {string} name */
  #downloads(name) {
    /** @param {string} text @param {() => string} address @param {string} type @param {string} file */
    const item = (text, address, type, file) =>
      button(text, () => {
        menu.open = false;
        toast(`Preparing ${file}…`, "warn");
        this.#attempt(`Downloaded ${file}.`, () => download(address(), type, file));
      });
    const items = [
      item("Map in view, as NeXus", () => this.#mapAddress(), "application/x-hdf5", `${name}-map.nxs`),
      item("Map in view, as CSV", () => this.#mapAddress(), "text/csv", `${name}-map.csv`),
      item("Readings, as CSV", () => `${this.#path}/observations`, "text/csv", `${name}.csv`),
      item("Whole experiment, for an import", () => `${this.#path}/export`, "application/x-ndjson", `${name}.jsonl`),
    ];
    const menu = element(
      "details",
      { className: "menu" },
      element("summary", {}, "Download"),
      element("div", {}, ...items),
    );
    menu.addEventListener("focusout", ({ relatedTarget }) => {
      if (relatedTarget instanceof Node ? !menu.contains(relatedTarget) : !menu.matches(":hover")) menu.open = false;
    });
    return menu;
  }

  /** With every output and any difference, and finer than on the screen. */
  #mapAddress() {
    const slice = this.#scene?.slice;
    const most = slice ? Math.min(201, Math.floor(Math.sqrt(MOST_VALUES / outputKeys(slice.experiment).length))) : 0;
    const difference = this.#scene?.difference;
    const include = difference && !(difference instanceof Problem) ? ["mean", "variance", "difference"] : undefined;
    return withQuery(`${this.#path}/posterior`, { ...slice?.grid(most).query, include });
  }

  /** @param {Scene} scene */
  show(scene) {
    this.#scene = scene;
    const { experiment, readings } = scene.records;
    const barred = scene.mayWrite
      ? ""
      : experiment.archived
        ? "The experiment is archived"
        : "This token may only read";
    const bar = (/** @type {HTMLButtonElement} */ writer, /** @type {string} */ title) =>
      Object.assign(writer, { disabled: title !== "", title });
    for (const writer of [this.#pause, this.#clearQueue, this.#settings]) bar(writer, barred);
    for (const writer of this.#needingReadings)
      bar(writer, barred || (experiment.observations ? "" : "There are no readings yet"));
    setText(this.#pause, experiment.paused_at ? "Resume" : "Pause");
    this.#pause.classList.toggle("primary", !!experiment.paused_at);
    this.#clearQueue.hidden = !experiment.queued;
    this.#retraction?.show(readings);
  }

  /** @param {Position} x */
  async measureAt(x) {
    const queue = await this.#attempt(null, () => send("POST", `${this.#path}/queue`, { positions: [x] }));
    const [entry, inputs] = [queue?.items[0], this.#scene?.slice.inputs ?? []];
    if (entry) toast(`Queued: ${position(entry.x, inputs)}.`, "good", () => this.dequeue(entry.id));
  }

  /** @param {number} id */
  dequeue(id) {
    return this.#attempt("Taken out of the queue.", () => send("DELETE", `${this.#path}/queue/${id}`));
  }

  /** Adds to the constraints, which never loosens one. @param {Choice[]} more @param {string[]} others The inputs that were not drawn on. */
  async constrain(more, others) {
    const edit = async (/** @type {(present: Choice[]) => Choice[]} */ change) => {
      const { steering } = await send("GET", `${this.#path}?candidates=false`);
      return send("PATCH", this.#path, { steering: { constraints: change(steering?.constraints ?? []) } });
    };
    const patched = await this.#attempt(null, () => edit((present) => [...present, ...more]));
    if (!patched) return;
    const added = patched.steering.constraints
      .slice(-more.length)
      .map((/** @type {Choice} */ item) => JSON.stringify(item));
    const withoutAdded = (/** @type {Choice[]} */ present) => {
      const texts = present.map((item) => JSON.stringify(item));
      const places = added.map((/** @type {string} */ text) => texts.lastIndexOf(text));
      return present.filter((_, i) => !places.includes(i));
    };
    const text = `${more.map(describeConstraint).join(". ")}${others.length ? `, at any ${others.join(", ")}` : ""}.`;
    toast(text, "good", () => this.#attempt("The region is gone.", () => edit(withoutAdded)));
  }

  /** Opens the form for many readings. @param {number[]} [ids] */
  chooseReadings(ids) {
    if (ids?.length === 0) return toast("No reading is in that box.", "warn");
    this.#retraction = new RetractionForm(ids ?? [], async (which, retracted) => {
      const changed = (await this.#setAll(which, retracted)).ids;
      const undo = () => this.#attempt("Undone.", () => this.#setAll({ ids: changed }, !retracted));
      toast(`${retracted ? "Retracted" : "Restored"} ${counted(changed.length, "reading")}.`, "good", undo);
      this.#refresh();
    });
    this.#retraction.show(this.#scene?.records.readings ?? []);
  }

  /** @param {object} which @param {boolean} retracted */
  #setAll(which, retracted) {
    return send("POST", `${this.#path}/observations/${retracted ? "retract" : "restore"}`, which);
  }

  /** @param {number} id @param {boolean} retracted */
  setRetracted(id, retracted) {
    const outcome = retracted ? "is out of the model. It is kept, and can be restored" : "is back in the model";
    return this.#attempt(`Reading ${id} ${outcome}.`, () => this.#setAll({ ids: [id] }, retracted));
  }

  #declareChange() {
    declareChange(this.#scene?.records.readings.length ?? 0, async (declaration) => {
      const change = await send("POST", `${this.#path}/changes`, declaration);
      toast(`${nameChange(change)} is declared.`, "good");
      this.#refresh();
    });
  }

  /** @param {Change} change */
  async removeChange(change) {
    const { id, declared, note, observation } = change;
    const again = { note: note ?? undefined, observation };
    const undo = () => this.#attempt("Undone.", () => send("POST", `${this.#path}/changes`, again));
    await this.#attempt(null, async () => {
      await send("DELETE", `${this.#path}/changes/${id}`);
      // What was measured of a change that was found cannot be declared.
      toast(`${nameChange(change)} is removed.`, "good", declared ? undo : undefined);
    });
  }

  /** The action's answer, or null once its refusal is shown. @param {string | null} success @param {() => Promise<any>} action */
  async #attempt(success, action) {
    const answer = await orProblem(action());
    if (answer instanceof Problem) toast(answer.message, "bad");
    else if (success) toast(success, "good");
    this.#refresh();
    return answer instanceof Problem ? null : answer;
  }
}
