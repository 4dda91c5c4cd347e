/** @file An alignment: the best position, how the run got there, and the trade-offs among several objectives. */

import { Problem } from "../api.js";
import { button, element, panel, refill, row, setText } from "../dom.js";
import { amount, coordinate, counted, label, number, position } from "../format.js";
import { withinLimits } from "../goal.js";
import { entry, outputName, rate } from "../outputs.js";
import { curve, dividers, dots, markers } from "../plot/layers.js";
import { Plot } from "../plot/plot.js";
import { Scale } from "../plot/scale.js";
import { changesAlongReadings } from "../series.js";
import { OptimumCuts } from "./optimum-cuts.js";

/** @import {Page, Scene} from "./experiment.js" */
/** @import {Goal} from "../goal.js" */
/** @import {Belief, Best} from "../types.js" */

/** Of an input's range: people type the best position into a motor. */
export const FINEST_PART = 1e5;
const MOST_OUTPUTS_LISTED = 12;

export class Alignment {
  /** @type {Scene | null} */
  #scene = null;
  /** @type {number | null} The point of the Pareto front that was clicked. */
  #picked = null;
  #table = element("table", { className: "belief" });
  #best = panel("Best position", this.#table);
  #climbPlot = new Plot();
  #climb = panel("Best so far", this.#climbPlot.root);
  #frontPlot = new Plot({ click: (at) => this.#pick(at) });
  #front = panel("Pareto front", this.#frontPlot.root);
  #measure;
  #cuts;

  /** @param {Page} page @param {import("./actions.js").Actions} actions */
  constructor(page, actions) {
    this.#cuts = new OptimumCuts(page);
    this.#measure = button("Measure there", () => {
      const belief = this.#scene && this.#belief(this.#scene);
      if (belief) actions.measureAt(belief.x);
    });
    this.#best.header.append(this.#measure);
    this.#climb.header.append(this.#climbPlot.imageButton("Best so far"));
    this.#front.header.append(this.#frontPlot.imageButton("Pareto front"));
    const top = element("div", {}, this.#best.root, this.#climb.root, this.#front.root);
    this.root = element("div", { className: "alignment" }, top, this.#cuts.root);
  }

  /** @param {Scene} scene */
  show(scene) {
    if (bestOf(scene)?.pareto?.length !== (this.#scene && bestOf(this.#scene))?.pareto?.length) this.#picked = null;
    this.#scene = scene;
    this.root.hidden = !scene.aligning;
    const belief = scene.aligning ? this.#belief(scene) : null;
    this.#cuts.show(scene, belief?.x ?? null);
    if (!scene.aligning) return;
    this.#measure.disabled = !belief || !scene.mayWrite;
    this.#showBelief(scene, belief);
    this.#showClimb(scene);
    this.#showFront(scene);
  }

  /** @param {Scene} scene @returns {Belief | null} */
  #belief(scene) {
    return bestOf(scene)?.pareto?.[this.#picked ?? -1] ?? bestOf(scene);
  }

  /** @param {Scene} scene @param {Belief | null} belief */
  #showBelief(scene, belief) {
    const { experiment, inputs, output } = scene.slice;
    const count = Array.isArray(belief?.mean) ? belief.mean.length : 1;
    const outputs = count > MOST_OUTPUTS_LISTED ? [output] : [...Array(count).keys()];
    const rows = belief
      ? [
          ...inputs.map((input, i) => [label(input), coordinate(belief.x[i], input, FINEST_PART)]),
          ...outputs.map((i) => [
            outputName(experiment, i),
            `${amount(entry(belief.mean, i))} ± ${spread(entry(belief.std, i))}`,
          ]),
        ]
      : [[absence(scene)]];
    refill(this.#table, rows, () => [element("tbody", {}, ...rows.map((cells) => row(...cells)))]);
    const state = bestOf(scene)?.settled ? "settled" : "not settled";
    setText(this.#best.caption, !belief ? "" : this.#picked === null ? state : "picked on the front");
  }

  /** @param {Scene} scene */
  #showClimb(scene) {
    const { experiment, output, log } = scene.slice;
    const sign = scene.goals.find((goal) => goal.output === output)?.sign;
    const [readings, counts] = [
      scene.records.readings.filter((reading) => !reading.retracted),
      withinLimits(experiment),
    ];
    const values = readings.map((reading) => rate(reading, output));
    /** @type {number[][]} The corners of a staircase. */
    const steps = [];
    const changes = changesAlongReadings(scene.records);
    let record = NaN;
    values.forEach((value, i) => {
      if (changes.places.includes(i)) {
        steps.push([i + 1, record]);
        record = NaN;
      }
      if (!sign || Number.isNaN(value) || sign * value <= sign * record || !counts(readings[i])) return;
      steps.push([i + 1, record], [i + 1, value]);
      record = value;
    });
    steps.push([values.length, record]);
    const best = bestOf(scene);
    const believed = best ? [entry(best.mean, output)] : [];
    const across = new Scale(0, Math.max(10, 1.03 * values.length));
    const name = outputName(experiment, output);
    setText(this.#climb.caption, sign ? "dashed: the model’s best" : `${name} is no objective`);
    this.#climbPlot.show({
      x: { scale: across, label: "readings" },
      y: { scale: Scale.around(values.concat(believed), log, 0.06), label: name },
      layers: [
        dots(
          values.map((_, i) => i + 1),
          values,
          readings.map((reading) => (counts(reading) ? 0.7 : 0.2)),
          Math.max(0, ...changes.places),
        ),
        dividers(changes.places.map((count) => count + 0.5)),
        curve(
          steps.map(([count]) => count),
          steps.map(([, value]) => value),
          "accent",
        ),
        ...believed.map((level) => curve([across.min, across.max], [level, level], "warn", [5, 4])),
      ],
      summary: `Best reading of ${name}: ${number(record)} in ${counted(values.length, "reading")}${changes.summary}`,
    });
  }

  /** @param {Scene} scene */
  #showFront(scene) {
    const [front, { experiment, log }] = [bestOf(scene)?.pareto, scene.slice];
    this.#front.root.hidden = !front || scene.goals.length < 2;
    if (!front || scene.goals.length < 2) return;
    const [pair, counts] = [frontAxes(scene), withinLimits(experiment)];
    const readings = scene.records.readings.filter((reading) => !reading.retracted);
    const measured = pair.map(({ output }) => readings.map((reading) => rate(reading, output)));
    const believed = pair.map(({ output }) => front.map(({ mean }) => entry(mean, output)));
    const [x, y] = pair.map(({ output, sign }, axis) => ({
      scale: Scale.around(measured[axis].concat(believed[axis]), log, 0.06),
      label: `${outputName(experiment, output)}, ${sign > 0 ? "higher" : "lower"} is better`,
    }));
    const [shown, places] = [this.#belief(scene), [...front.keys()]];
    const order = places.sort((a, b) => believed[0][a] - believed[0][b]);
    setText(this.#front.caption, "click a ring for its position");
    this.#frontPlot.show({
      x,
      y,
      layers: [
        dots(
          measured[0],
          measured[1],
          readings.map((reading) => (counts(reading) ? 0.45 : 0.15)),
          Math.max(0, ...changesAlongReadings(scene.records).places),
        ),
        ...(scene.goals.length === 2
          ? [
              curve(
                order.map((i) => believed[0][i]),
                order.map((i) => believed[1][i]),
                "accent",
              ),
            ]
          : []),
        markers(order.map((i) => ({ kind: "newest", x: believed[0][i], y: believed[1][i] }))),
        markers(
          shown ? [{ kind: "best", x: entry(shown.mean, pair[0].output), y: entry(shown.mean, pair[1].output) }] : [],
        ),
      ],
      summary: `Pareto front of ${counted(front.length, "position")}; marked: ${shown ? position(shown.x, experiment.inputs) : "none"}`,
    });
  }

  /** @param {import("../plot/plot.js").Pointer} at */
  #pick({ x, y, frame }) {
    if (!this.#scene) return;
    const [across, up] = frontAxes(this.#scene);
    const distances = (bestOf(this.#scene)?.pareto ?? []).map(({ mean }) =>
      Math.hypot(frame.x(entry(mean, across.output)) - frame.x(x), frame.y(entry(mean, up.output)) - frame.y(y)),
    );
    const least = Math.min(...distances);
    this.#picked = least < 2 * frame.em ? distances.indexOf(least) : null;
    this.show(this.#scene);
  }
}

/** @param {Scene} scene @returns {Best | null} */
export function bestOf({ best }) {
  return best instanceof Problem ? null : best;
}

/** Why there is no best position. @param {Scene} scene */
export function absence({ best, records }) {
  if (!(best instanceof Problem)) return "Computing…";
  return best.code === "no_data" && !records.experiment.observations
    ? "Appears with the first readings."
    : best.message;
}

/** A standard deviation, to two digits. @param {number} std */
export function spread(std) {
  return amount(+std.toPrecision(2));
}

/** The first objective, against the one that is chosen as the output or else the second. @param {Scene} scene @returns {Goal[]} */
function frontAxes({ goals: [first, ...others], slice }) {
  return [first, others.find((goal) => goal.output === slice.output) ?? others[0]];
}
