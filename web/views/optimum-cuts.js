/** @file The mean and its band along each input, through the best position. */

import { Problem } from "../api.js";
import { element, panel, refill, setText } from "../dom.js";
import { fetchEstimate } from "../feed.js";
import { Follower } from "../follower.js";
import { coordinate } from "../format.js";
import { curve, estimateLayers } from "../plot/layers.js";
import { Plot } from "../plot/plot.js";
import { scaleWithBand } from "./map-picture.js";

/** @import {Page, Scene} from "./experiment.js" */
/** @import {Slice} from "../slice.js" */
/** @import {Position} from "../types.js" */

const POINTS = 161;

export class OptimumCuts {
  #row = element("div", { className: "cuts" });
  #panel = panel("Cuts through it", this.#row);
  root = this.#panel.root;
  /** @type {Map<number, Plot>} By input. */
  #plots = new Map();
  /** @type {Slice | null} */
  #slice = null;
  /** @type {Follower<Awaited<ReturnType<typeof fetchCuts>>>} */
  #cuts;
  #page;

  /** @param {Page} page */
  constructor(page) {
    this.#page = page;
    this.#cuts = new Follower(page.render, page.signal);
  }

  /** @param {Scene} scene @param {Position | null} through */
  show({ slice }, through) {
    this.#slice = slice;
    if (through && slice.ranged.length)
      this.#cuts.want(slice.experiment, [through, slice.scales, slice.channels], () => fetchCuts(slice, through));
    else this.#cuts.forget();
    refill(this.#row, slice.ranged, () => {
      this.#plots = new Map(slice.ranged.map((i) => [i, this.#plot(i)]));
      return [...this.#plots.values()].map((plot) => plot.root);
    });
    const { answer, value } = this.#cuts;
    const usual = value ? `${value.signal} along each input with the others held, and its 95% band; drag to zoom` : "";
    setText(this.#panel.caption, answer instanceof Problem ? answer.message : usual);
    const cuts = value?.cuts ?? [];
    // One vertical scale, so that the inputs that matter stand out.
    const [mean, low, high] = /** @type {const} */ (["mean", "low", "high"]).map((part) =>
      cuts.flatMap((cut) => cut[part]),
    );
    const up = scaleWithBand(mean, { low, high }, slice.log);
    for (const [i, plot] of this.#plots) {
      const cut = cuts.find(({ input }) => input === i);
      plot.show({
        x: slice.axis(i),
        y: { scale: up, label: "" },
        layers: cut ? [...estimateLayers(cut.xs, cut), curve([cut.at, cut.at], [up.min, up.max], "warn", [5, 4])] : [],
        summary: `Cut along ${slice.axis(i).label}${cut ? ` through ${coordinate(cut.at, slice.inputs[i])}` : ", not known"}`,
      });
    }
  }

  /** @param {number} i An input. */
  #plot(i) {
    const view = (/** @type {number[] | null} */ ends) =>
      this.#slice && this.#page.change(this.#slice.viewing(i, ends));
    return new Plot({
      shape: () => "span",
      drawn: (from, to) => view([from.x, to.x]),
      click: (_, isSecond) => isSecond && view(null),
      view,
    });
  }
}

/** Each cut holds the position itself, however narrow its peak. @param {Slice} slice @param {Position} through */
async function fetchCuts(slice, through) {
  const lines = slice.ranged.map((i) => [...slice.scales[i].spaced(POINTS - 1), through[i]].sort((a, b) => a - b));
  const points = slice.ranged.flatMap((i, line) => lines[line].map((value) => through.with(i, value)));
  const estimate = await fetchEstimate(slice, { points });
  const cuts = slice.ranged.map((input, line) => {
    const own = (/** @type {number[]} */ values) => values.slice(line * POINTS, (line + 1) * POINTS);
    return {
      input,
      at: through[input],
      xs: lines[line],
      mean: own(estimate.mean),
      low: own(estimate.low),
      high: own(estimate.high),
    };
  });
  return { cuts, signal: slice.signal };
}
