/** @file Which line or plane through the inputs is shown, and how. It is kept in the address, so it survives a reload. */

import { outputKeys } from "./outputs.js";
import { Scale } from "./plot/scale.js";

/** @typedef {import("./types.js").Experiment} Experiment */

/** Points further than this share of a pinned input's range from the slice are not drawn. */
const HALF_THICKNESS = 0.1;

export class Slice {
  /** @param {Experiment} experiment @param {URLSearchParams} settings */
  constructor(experiment, settings) {
    const { inputs } = experiment;
    const index = (/** @type {string} */ name, /** @type {number} */ count, /** @type {number} */ usual) => {
      const value = Number(settings.get(name) ?? NaN);
      return Number.isInteger(value) && value >= 0 && value < count ? value : usual;
    };
    const [across, outputs] = [index("x", inputs.length, 0), outputKeys(experiment).length];
    const up = index("y", inputs.length, 1);
    this.inputs = inputs;
    this.outputs = outputs;
    /** The inputs along the horizontal and, unless there is only one, the vertical. */
    this.free = inputs.length === 1 ? [0] : [across, up === across ? Number(across === 0) : up];
    this.pinned = inputs.map((_, i) => i).filter((i) => !this.free.includes(i));
    /** Where each input is held while it is pinned. */
    this.at = inputs.map((input, i) => {
      const [{ min, max, step }, half] = [input, Scale.of(input).value(0.5)];
      const middle = step ? min + step * Math.round((half - min) / step) : half;
      const value = Number(settings.get(`at${i}`) ?? NaN);
      return Number.isFinite(value) ? Math.min(max, Math.max(min, value)) : middle;
    });
    this.output = index("output", outputs, experiment.outputs?.axis ? Math.floor(outputs / 2) : 0);
    this.log = settings.get("log") === "1";
    this.points = settings.get("points") !== "0";
  }

  /**
   * The server's grid, which runs in the order of the inputs. It changes size seldom, because the server updates a grid
   * that it knows far more cheaply than it computes a new one.
   * @param {number} readings
   */
  grid(readings) {
    const most = this.free.length === 1 ? 480 : readings > 1500 || this.outputs > 8 ? 64 : 101;
    const counts = this.free.map((i) => {
      const { min, max, step } = this.inputs[i];
      return step && this.free.length > 1 ? Math.max(2, Math.min(most, Math.round((max - min) / step) + 1)) : most;
    });
    const transposed = this.free[0] > this.free[1];
    const [columns, rows = 1] = counts;
    return {
      columns,
      rows,
      counts: transposed ? [rows, columns] : counts,
      fixed: Object.fromEntries(this.pinned.map((i) => [this.inputs[i].name, this.at[i]])),
      /** Where a cell is in the server's answer. @param {number} column @param {number} row */
      index: (column, row) => (transposed ? row * columns + column : column * rows + row),
    };
  }

  /** 1 on the slice, falling to 0 at its edge. @param {number[]} x */
  nearness(x) {
    const away = this.pinned.map((i) => {
      const scale = Scale.of(this.inputs[i]);
      return Math.abs(scale.fraction(x[i]) - scale.fraction(this.at[i]));
    });
    return Math.max(0, 1 - Math.max(0, ...away) / HALF_THICKNESS);
  }

  /** The whole position of a point of the slice. @param {number[]} along */
  position(along) {
    return this.at.map((value, i) => (this.free.includes(i) ? along[this.free.indexOf(i)] : value));
  }
}
