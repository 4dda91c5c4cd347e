/** @file From values to the unit interval and back, with round numbers to mark. */

import { number, resolved } from "../format.js";

export class Scale {
  /** @param {number} min @param {number} max @param {boolean} log */
  constructor(min, max, log = false) {
    const margin = max - min > 1e-13 * Math.abs(max) ? 0 : Math.abs(max) / 10 || 1;
    this.min = min - margin;
    this.max = max + margin;
    this.log = log;
  }

  /** An input's axis. @param {import("../types.js").Input} input */
  static of({ min, max, scale }) {
    return new Scale(min, max, scale === "log");
  }

  /**
   * A scale that holds the values. A logarithmic one leaves out the lowest fiftieth of the positive values, which a
   * mean that crosses zero brings arbitrarily low; with none positive, it is linear.
   * @param {number[]} values @param {boolean} log @param {number} padding A share of the span, added at both ends.
   */
  static around(values, log, padding = 0) {
    let [min, max] = [Infinity, -Infinity];
    for (const value of values) {
      if (value < min && value > -Infinity) min = value;
      if (value > max && value < Infinity) max = value;
    }
    if (min > max) [min, max] = [0, 1];
    const floor = () => {
      const positive = Float64Array.from(values.filter((value) => value > 0)).sort();
      return positive[Math.floor(positive.length / 50)];
    };
    const tight =
      log && max > 0 ? new Scale(Math.max(min > 0 ? min : floor(), 1e-7 * max), max, true) : new Scale(min, max);
    return padding ? new Scale(tight.value(-padding), tight.value(1 + padding), tight.log) : tight;
  }

  /** A linear scale that holds the values, with zero in its middle. @param {number[]} values @param {number} padding */
  static centred(values, padding = 0) {
    const both = values.flatMap((value) => [value, -value]);
    return Scale.around([0, ...both], false, padding);
  }

  /** With other ends, where they are given and make sense. @param {(number | null)[]} limits */
  limited([low, high]) {
    const [min, max] = [low ?? this.min, high ?? this.max];
    const floor = this.log && min <= 0 ? this.min : min;
    return floor < max ? new Scale(floor, max, this.log) : this;
  }

  /** Evenly spaced, ends included. @param {number} count */
  spaced(count) {
    return Array.from({ length: count }, (_, i) => (i === count - 1 ? this.max : this.value(i / (count - 1))));
  }

  /** 0 at `min` and 1 at `max`. @param {number} value */
  fraction(value) {
    if (!this.log) return (value - this.min) / (this.max - this.min);
    return Math.log(Math.max(value / this.min, 1e-3)) / Math.log(this.max / this.min);
  }

  /** @param {number} fraction */
  value(fraction) {
    return this.log ? this.min * (this.max / this.min) ** fraction : this.min + fraction * (this.max - this.min);
  }

  /** @param {number} wanted About how many. @returns {{value: number, text: string}[]} */
  ticks(wanted) {
    const count = Math.max(2, wanted);
    if (this.log && this.max > 8 * this.min)
      return this.#decades(count).map((value) => ({ value, text: number(value) }));
    const rough = (this.max - this.min) / count;
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * ([1, 2, 5].find((factor) => factor * power >= 0.8 * rough) ?? 10);
    const first = Math.ceil(this.min / step - 1e-9);
    const length = Math.floor(this.max / step + 1e-9) - first + 1;
    return Array.from({ length }, (_, i) => (first + i) * step).map((value) => ({
      value,
      text: resolved(value, step),
    }));
  }

  /** @param {number} count */
  #decades(count) {
    const [first, span] = [Math.floor(Math.log10(this.min)), Math.log10(this.max / this.min)];
    const factors = 3 * span <= count ? [1, 2, 5] : 2 * span <= count + 1 ? [1, 3] : [1];
    const powers = Array.from({ length: Math.ceil(span) + 2 }, (_, i) => first + i);
    return powers
      .filter((power) => power % Math.ceil(span / count) === 0)
      .flatMap((power) => factors.map((factor) => factor * 10 ** power))
      .filter((value) => value >= this.min && value <= this.max);
  }
}
