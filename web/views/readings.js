/** @file The newest readings, from which one can be retracted or restored. */

import { button, element, headings, panel, refill, row, setText } from "../dom.js";
import { clock, coordinate, label, number } from "../format.js";
import { outputName, rate } from "../outputs.js";

/** @import {Scene} from "./experiment.js" */
/** @import {Reading} from "../types.js" */

const ROWS = 100;

/** @type {Record<string, (readings: Reading[], output: number) => Reading[]>} */
const ORDERS = {
  Newest: (readings) => readings.toReversed(),
  Highest: (readings, output) => ranked(readings, output).reverse(),
  Lowest: ranked,
  Retracted: (readings) => readings.filter((reading) => reading.retracted).reverse(),
};

/** @param {Reading[]} readings @param {number} output */
function ranked(readings, output) {
  const usable = readings.filter((reading) => !reading.retracted && !Number.isNaN(rate(reading, output)));
  return usable.sort((a, b) => rate(a, output) - rate(b, output));
}

export class Readings {
  #table = element("table");
  #scroll = element("div", { className: "scroll" }, this.#table);
  #order = element("select", { ariaLabel: "Which readings" }, ...Object.keys(ORDERS).map((name) => new Option(name)));
  #panel = panel("Readings", this.#scroll);
  root = this.#panel.root;
  /** @type {number[]} */
  #ids = [];
  /** @type {Scene | null} */
  #scene = null;
  #select;
  #actions;

  /** @param {(reading: number | null) => void} select @param {import("./actions.js").Actions} actions */
  constructor(select, actions) {
    this.#select = select;
    this.#actions = actions;
    this.#panel.header.append(this.#order);
    this.#order.onchange = () => this.#scene && this.show(this.#scene, true);
  }

  /** @param {Scene} scene @param {boolean} reorder */
  show(scene, reorder = false) {
    const [{ readings, experiment }, { selected, slice }] = [scene.records, scene];
    const byId = new Map(readings.map((reading) => [reading.id, reading]));
    // Rows must not move under someone who is about to retract one.
    const held = !reorder && this.#ids.length > 0 && this.#scroll.matches(":hover, :has(:focus-visible)");
    if (!held) {
      const listed = ORDERS[this.#order.value](readings, slice.output)
        .slice(0, ROWS)
        .map((reading) => reading.id);
      this.#ids = [...new Set(selected === null ? listed : [selected, ...listed])];
      if (selected !== this.#scene?.selected) this.#scroll.scrollTop = 0;
    }
    this.#scene = scene;
    setText(
      this.#panel.caption,
      held ? "held still while you point here" : readings.length ? "click a point to find it" : "none yet",
    );
    const shown = this.#ids.flatMap((id) => byId.get(id) ?? []);
    const names = ["#", "time", ...experiment.inputs.map(label), outputName(experiment, slice.output), ""];
    const content = [
      experiment.created_at,
      names,
      shown.map(({ id, retracted }) => [id, retracted]),
      selected,
      scene.mayWrite,
    ];
    refill(this.#table, content, () => [
      element("thead", {}, headings(...names)),
      element("tbody", {}, ...shown.map((reading) => this.#row(reading, scene))),
    ]);
  }

  /** @param {Reading} reading @param {Scene} scene */
  #row(reading, { slice, selected, mayWrite }) {
    const { id, retracted } = reading;
    const verb = retracted ? "Restore" : "Retract";
    const toggle = button(verb, () => this.#actions.setRetracted(id, !retracted), {
      ariaLabel: `${verb} reading ${id}`,
      disabled: !mayWrite,
    });
    const place = slice.inputs.map((input, i) => coordinate(reading.x[i], input));
    const line = row(
      String(id),
      clock(new Date(reading.received_at)),
      ...place,
      number(rate(reading, slice.output), 4),
      toggle,
    );
    line.classList.toggle("retracted", retracted);
    line.classList.toggle("selected", id === selected);
    line.onclick = ({ target }) => {
      if (target !== toggle) this.#select(id === selected ? null : id);
    };
    return line;
  }
}
