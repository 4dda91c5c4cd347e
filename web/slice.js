/** @file Which line or plane through the inputs is shown, and how. It is kept in the address, so it survives a reload. */

import { label, number, withUnit } from "./format.js";
import { outputKeys, outputName, rate } from "./outputs.js";
import { Scale } from "./plot/scale.js";

/** @import {Experiment, Input, Position, Reading} from "./types.js" */
/** @typedef {Record<string, string | number | null>} Changes To the settings. Null puts one back to its default. */

/** Points further than this share of a pinned input's range from the slice are not drawn. */
const HALF_THICKNESS = 0.1;
const DEEPEST_ZOOM = 1e-6;
/** A plane whose sides differ by more than this is a sliver at its true aspect. */
const MOST_ELONGATED = 6;

/** Whether an input can be an axis: it is not parked, nor a list of choices. @param {Input} input */
export function hasRange(input) {
  return !input.choices && input.max > input.min;
}

export class Slice {
  #settings;

  /**
   * @param {Experiment} experiment @param {URLSearchParams} settings
   * @param {{output?: number, at?: Position}} usual What is shown where the settings say nothing.
   * @param {boolean} isRate Whether dividing by their exposure changes any of the readings.
   */
  constructor(experiment, settings, usual = {}, isRate = false) {
    this.#settings = new URLSearchParams(settings);
    const { inputs } = experiment;
    const [all, keys] = [inputs.map((_, i) => i), outputKeys(experiment)];
    this.experiment = experiment;
    this.inputs = inputs;
    /** Follows the name of a value. */
    this.per = isRate ? " / exposure" : "";
    /** The inputs that can be axes, with those that are only read coming last. */
    this.ranged = all.filter((i) => hasRange(inputs[i])).sort((a, b) => +!!inputs[a].context - +!!inputs[b].context);
    const pick = (/** @type {string} */ name, /** @type {number[]} */ among) =>
      among.find((i) => i === this.#numbers(name)[0]);
    const across = pick("x", this.ranged) ?? this.ranged[0];
    const others = this.ranged.filter((i) => i !== across);
    /** The inputs along the horizontal and, unless there is only one, the vertical. */
    this.free = [across, pick("y", others) ?? others[0]].filter((i) => i !== undefined);
    this.pinned = all.filter((i) => !this.free.includes(i));
    /** @type {Position} Where each input is held while it is pinned. */
    this.at = inputs.map((input, i) => heldAt(input, settings.get(`at${i}`) ?? usual.at?.[i]));
    /** Each input's whole range, and the part of it that is in view. */
    this.whole = inputs.map((input) => (hasRange(input) ? Scale.of(input) : new Scale(0, 1)));
    this.scales = this.whole.map((whole, i) => within(whole, this.#numbers(`view${i}`)));

    this.output = pick("output", [...keys.keys()]) ?? usual.output ?? 0;
    const [low, high] = this.#numbers("band");
    const inBand = (experiment.outputs?.axis?.values ?? []).flatMap((value, i) =>
      value >= low && value <= high ? [i] : [],
    );
    /** The ends of the band of a spectrum that is summed. */
    this.band = inBand.length ? [low, high] : null;
    this.channels = this.band ? inBand : [this.output];

    this.log = settings.get("log") === "1";
    this.points = settings.get("points") !== "0";
    /** Of the mean's colours, or of its vertical axis. */
    this.limits = ["low", "high"].map((name) => this.#numbers(name)[0] ?? null);
    const [x, y] = this.free.map((i) => inputs[i]);
    this.unitsAgree = !!x?.unit && x.unit === y?.unit && x.scale !== "log" && y.scale !== "log";
    const compact =
      this.unitsAgree && Math.abs(Math.log((x.max - x.min) / (y.max - y.min))) <= Math.log(MOST_ELONGATED);
    this.aspect = this.unitsAgree && (settings.get("aspect") ?? String(+compact)) === "1";
    const [cutAcross, cutUp, ...ends] = this.#numbers("cut");
    /** The two ends of a line cut, if one was drawn on this pair of inputs. */
    this.cut =
      ends.length === 4 && cutAcross === this.free[0] && cutUp === this.free[1]
        ? [ends.slice(0, 2), ends.slice(2)]
        : null;

    /** Equal for two slices through the same plane. */
    this.plane = JSON.stringify([experiment.created_at, inputs, this.free, this.pinned.map((i) => this.at[i])]);
  }

  /** A setting's numbers, or none if any is not one. @param {string} name */
  #numbers(name) {
    const values = (this.#settings.get(name) || "none").split(",").map(Number);
    return values.every(Number.isFinite) ? values : [];
  }

  /** @param {number} i An input. */
  isZoomed(i) {
    return this.scales[i] !== this.whole[i];
  }

  /** @param {number} i An input. */
  axis(i) {
    return { scale: this.scales[i], label: label(this.inputs[i]) };
  }

  /** The setting that shows a part of an input's range, slid back inside it. @param {number} i @param {number[] | null} ends @returns {Changes} */
  viewing(i, ends) {
    const whole = this.whole[i];
    const [from, to] = (ends ?? [whole.min, whole.max]).map((end) => whole.fraction(end)).sort((a, b) => a - b);
    const width = Math.max(DEEPEST_ZOOM, to - from);
    const start = Math.max(0, Math.min(1 - width, from));
    const exact = (/** @type {number} */ fraction) => +whole.value(fraction).toPrecision(12);
    return { [`view${i}`]: width < 0.9999 ? [start, start + width].map(exact).join() : null };
  }

  /** The settings that bring a position into view. @param {Position} x @returns {Changes} */
  passingThrough(x) {
    const outside = this.free.filter((i) => Math.abs(this.scales[i].fraction(x[i]) - 0.5) > 0.5);
    return Object.fromEntries([...this.pinned.map((i) => [`at${i}`, x[i]]), ...outside.map((i) => [`view${i}`, null])]);
  }

  /** What is mapped, in words. */
  get signal() {
    const axis = this.experiment.outputs?.axis;
    if (!this.band) return `${axis ? "the signal at " : ""}${outputName(this.experiment, this.output)}${this.per}`;
    return `the sum from ${number(this.band[0], 6)} to ${withUnit(number(this.band[1], 6), axis?.unit)}${this.per}`;
  }

  /** What a reading says of it; NaN for a gap. @param {Reading} reading */
  measured(reading) {
    let sum = 0;
    for (const channel of this.channels) sum += rate(reading, channel);
    return sum;
  }

  /**
   * A grid over what is in view, with at most this many points along a side of a plane. The server's runs in the order
   * of the inputs.
   * @param {number} most @param {boolean} onSteps Whether it need be no finer than the motors' steps.
   */
  grid(most, onSteps = true) {
    const counts = this.free.map((i) => {
      const { min, max, step } = this.inputs[i];
      if (this.free.length === 1) return 5 * most;
      return step && onSteps && !this.isZoomed(i)
        ? Math.max(2, Math.min(most, Math.round((max - min) / step) + 1))
        : most;
    });
    const [transposed, [columns, rows = 1]] = [this.free[0] > this.free[1], counts];
    const scales = this.free.map((i) => this.scales[i]);
    const byName = (/** @type {number[]} */ some, /** @type {(i: number) => unknown} */ value) =>
      some.length ? Object.fromEntries(some.map((i) => [this.inputs[i].name, value(i)])) : undefined;
    /** Where a cell is in the server's answer. @param {number} column @param {number} row */
    const index = (column, row) => (transposed ? row * columns + column : column * rows + row);
    return {
      columns,
      rows,
      scales,
      index,
      query: {
        grid: transposed ? [rows, columns] : counts,
        fixed: byName(this.pinned, (i) => this.at[i]),
        bounds: byName(
          this.free.filter((i) => this.isZoomed(i)),
          (i) => [this.scales[i].min, this.scales[i].max],
        ),
      },
      /** The index of the nearest cell; −1 off the grid. @param {number[]} along */
      nearest(along) {
        const [column, row = 0] = scales.map((scale, axis) =>
          Math.round(scale.fraction(along[axis]) * (counts[axis] - 1)),
        );
        return column >= 0 && column < columns && row >= 0 && row < rows ? index(column, row) : -1;
      },
    };
  }

  /** 1 on the slice, falling to 0 at its edge. @param {Position} x */
  nearness(x) {
    let away = 0;
    for (const i of this.pinned) {
      if (this.inputs[i].choices && x[i] !== this.at[i]) return 0;
      if (hasRange(this.inputs[i]))
        away = Math.max(away, Math.abs(this.whole[i].fraction(x[i]) - this.whole[i].fraction(this.at[i])));
    }
    return Math.max(0, 1 - away / HALF_THICKNESS);
  }

  /** The whole position of a point of the slice. @param {number[]} along @returns {Position} */
  position(along) {
    return this.at.map((value, i) => (this.free.includes(i) ? along[this.free.indexOf(i)] : value));
  }
}

/** @typedef {ReturnType<Slice["grid"]>} Grid */

/** What was asked for if the input can take it, and otherwise its middle. @param {Input} input @param {string | number | undefined} wanted */
function heldAt(input, wanted) {
  const { min, max, step, choices } = input;
  if (choices) return choices.find((name) => name === wanted) ?? choices[0];
  if (!hasRange(input)) return min;
  if (wanted !== undefined && Number.isFinite(Number(wanted))) return Math.min(max, Math.max(min, Number(wanted)));
  const half = Scale.of(input).value(0.5);
  return step ? min + step * Math.round((half - min) / step) : half;
}

/** @param {Scale} whole @param {number[]} ends */
function within(whole, [from, to]) {
  const [min, max] = [Math.max(whole.min, from), Math.min(whole.max, to)];
  return min < max ? new Scale(min, max, whole.log) : whole;
}
