/** @file The newest readings, from which one can be retracted or restored. */

import { button, element, headings, panel, refill, row, setText } from "../dom.js";
import { amount, clock, coordinate, label } from "../format.js";
import { outputName } from "../outputs.js";
import { firstOfThePresent, nameChange } from "../series.js";

/** @import {Page, Scene} from "./experiment.js" */
/** @import {Slice} from "../slice.js" */
/** @import {Reading} from "../types.js" */

const ROWS = 100;

/** @type {Record<string, (readings: Reading[], slice: Slice) => Reading[]>} */
const ORDERS = {
  Newest: (readings) => readings.slice(-ROWS).reverse(),
  Highest: (readings, slice) => leading(readings, (reading) => slice.measured(reading)),
  Lowest: (readings, slice) => leading(readings, (reading) => -slice.measured(reading)),
  Retracted: (readings) =>
    readings
      .filter((reading) => reading.retracted)
      .slice(-ROWS)
      .reverse(),
};

/** Those of the highest scores. Only bare numbers are sorted in full, which is quick. @param {Reading[]} readings @param {(reading: Reading) => number} score */
function leading(readings, score) {
  const [scores, sorted] = [new Float64Array(readings.length), new Float64Array(readings.length)];
  for (let i = 0; i < readings.length; i++) {
    scores[i] = readings[i].retracted ? NaN : score(readings[i]);
    sorted[i] = Number.isNaN(scores[i]) ? -Infinity : scores[i];
  }
  const least = sorted.sort().at(-ROWS) ?? -Infinity;
  const top = readings.filter((_, i) => scores[i] >= least);
  return top.sort((a, b) => scores[b.id - 1] - scores[a.id - 1]).slice(0, ROWS);
}

export class Readings {
  #table = element("table", { className: "readings" });
  #scroll = element("div", { className: "scroll" }, this.#table);
  #order = element("select", { ariaLabel: "Which readings" }, ...Object.keys(ORDERS).map((name) => new Option(name)));
  /** A row whose foot is out of sight is not shown at all: it would lose its commas, and 5,863 would read as 5.863. */
  #edges = new IntersectionObserver(
    (rows) =>
      rows.forEach(({ target, intersectionRatio }) => target.classList.toggle("clipped", intersectionRatio < 0.9)),
    { root: this.#scroll, threshold: 0.9 },
  );
  #panel = panel("Readings", this.#scroll);
  root = this.#panel.root;
  /** @type {{readings: Reading[], key: string, ids: number[]} | null} */
  #listed = null;
  /** @type {Scene | null} */
  #scene = null;
  #select;
  #actions;
  #many;

  /** @param {Page} page @param {import("./actions.js").Actions} actions */
  constructor(page, actions) {
    this.#select = page.select;
    this.#actions = actions;
    this.#many = button("Many…", () => actions.chooseReadings(), { ariaLabel: "Retract or restore many" });
    this.#panel.header.append(this.#order, this.#many);
    this.#order.onchange = () => this.#scene && this.show(this.#scene, true);
  }

  /** @param {Scene} scene @param {boolean} reorder */
  show(scene, reorder = false) {
    const [{ readings, experiment }, { selected, slice }] = [scene.records, scene];
    // Rows must not move under someone who is about to retract one.
    const held = !reorder && !!this.#listed?.ids.length && this.#scroll.matches(":hover, :has(:focus-visible)");
    const key = [this.#order.value, selected, slice.channels].join();
    if (!held && (readings !== this.#listed?.readings || key !== this.#listed.key)) {
      const ids = ORDERS[this.#order.value](readings, slice).map((reading) => reading.id);
      this.#listed = { readings, key, ids: [...new Set(selected === null ? ids : [selected, ...ids])] };
      if (selected !== this.#scene?.selected) this.#scroll.scrollTop = 0;
    }
    this.#scene = scene;
    this.#many.disabled = !scene.mayWrite || !readings.length;
    setText(this.#panel.caption, held ? "held still" : readings.length ? "" : "none yet");
    const shown = (this.#listed?.ids ?? []).flatMap((id) => readings[id - 1] ?? []);
    const names = experiment.inputs.map(label);
    const value = (slice.band ? "sum" : outputName(experiment, slice.output)) + slice.per;
    const rows = shown.map(({ id, retracted }) => [id, retracted]);
    const [present, changes] = [
      firstOfThePresent(experiment),
      this.#order.value === "Newest" ? experiment.changes : [],
    ];
    /** In the order of time, a line stands above the last reading before each change. @param {Reading} reading */
    const lines = (reading) => [
      ...changes.filter(({ observation }) => observation === reading.id + 1).map(divider),
      this.#row(reading, scene, reading.id < present),
    ];
    const content = [experiment.created_at, names, value, slice.band, rows, selected, scene.mayWrite, present, changes];
    refill(this.#table, content, () => {
      this.#edges.disconnect();
      return [
        element("thead", {}, headings("#", "time", place(names), value, "")),
        element("tbody", {}, ...shown.flatMap(lines)),
      ];
    });
  }

  /** @param {Reading} reading @param {Scene} scene @param {boolean} isEarlier Whether it is from before the latest change. */
  #row(reading, { slice, selected, mayWrite }, isEarlier) {
    const { id, retracted } = reading;
    const verb = retracted ? "Restore" : "Retract";
    const toggle = button(verb, () => this.#actions.setRetracted(id, !retracted), {
      ariaLabel: `${verb} reading ${id}`,
      disabled: !mayWrite || reading.exposure === 0,
    });
    const where = place(slice.inputs.map((input, i) => coordinate(reading.x[i], input)));
    const value = reading.exposure === 0 ? "no beam" : amount(slice.measured(reading));
    const line = row(String(id), clock(new Date(reading.time)), where, value, toggle);
    this.#edges.observe(line);
    line.classList.toggle("retracted", retracted);
    if (isEarlier) Object.assign(line, { title: "From before the latest change" }).classList.add("muted");
    line.classList.toggle("selected", id === selected);
    line.onclick = ({ target }) => {
      if (target !== toggle) this.#select(id === selected ? null : id);
    };
    return line;
  }
}

/** @param {import("../types.js").Change} change */
function divider(change) {
  return element("tr", { className: "divider" }, element("td", { colSpan: 5 }, nameChange(change)));
}

/** A position takes one cell, and wraps within it, so that no number is ever pushed out of sight. @param {string[]} parts */
function place(parts) {
  return element("div", { className: "place" }, ...parts.map((part) => element("span", {}, part)));
}
