/** @file The mean and its band along a line drawn across the map. */

import { Problem } from "../api.js";
import { button, panel, setText } from "../dom.js";
import { fetchEstimate } from "../feed.js";
import { Follower } from "../follower.js";
import { coordinate, label, number } from "../format.js";
import { estimateLayers } from "../plot/layers.js";
import { Plot } from "../plot/plot.js";
import { Scale } from "../plot/scale.js";
import { scaleWithBand } from "./map-picture.js";

/** @import {Slice} from "../slice.js" */

const POINTS = 201;

export class LineCut {
  #plot = new Plot();
  #panel = panel("Cut", this.#plot.root);
  root = this.#panel.root;
  /** @type {Follower<Awaited<ReturnType<typeof fetchCut>>>} */
  #cut;

  /** @param {import("./experiment.js").Page} page */
  constructor(page) {
    this.#cut = new Follower(page.render, page.signal);
    this.#panel.header.append(
      this.#plot.imageButton("Cut"),
      button("Close", () => page.change({ cut: null }), { ariaLabel: "Close the cut" }),
    );
  }

  /** @param {import("./experiment.js").Scene} scene */
  show({ slice, aligning }) {
    const { cut: ends } = slice;
    this.root.hidden = aligning || !ends;
    if (aligning || !ends) return this.#cut.forget();
    this.#cut.want(slice.experiment, [slice.plane, slice.channels, ends], () => fetchCut(slice, ends));
    const { answer, value: cut } = this.#cut;
    const estimate = cut?.estimate ?? { mean: [], low: [], high: [] };
    const extent = Scale.around(estimate.mean, false);
    setText(this.#panel.caption, cut ? `${cut.where}, with its 95% band` : "");
    this.#plot.show({
      x: { scale: Scale.around(cut?.xs ?? [], cut?.input.scale === "log"), label: cut ? label(cut.input) : "" },
      y: { scale: scaleWithBand(estimate.mean, estimate, slice.log), label: cut?.signal.replace(/^the /, "") ?? "" },
      layers: estimateLayers(cut?.xs ?? [], estimate),
      summary: cut ? `Cut ${cut.where}; from ${number(extent.min)} to ${number(extent.max)}` : "No cut yet",
      note: answer instanceof Problem ? answer.message : cut ? undefined : "Computing…",
    });
  }
}

/** The line is straight on the screen, and is plotted against the input that changes most along it. @param {Slice} slice @param {number[][]} ends */
async function fetchCut(slice, ends) {
  const scales = slice.free.map((i) => slice.whole[i]);
  const [from, to] = ends.map((end) => scales.map((scale, axis) => scale.fraction(end[axis])));
  const line = new Scale(0, 1)
    .spaced(POINTS)
    .map((t) => scales.map((scale, axis) => scale.value(from[axis] + t * (to[axis] - from[axis]))));
  const longer = Number(Math.abs(to[1] - from[1]) > Math.abs(to[0] - from[0]));
  const [start, end] = ends.map((point) =>
    slice.free.map((i, axis) => coordinate(point[axis], slice.inputs[i])).join(", "),
  );
  return {
    estimate: await fetchEstimate(slice, { points: line.map((along) => slice.position(along)) }),
    xs: line.map((along) => along[longer]),
    input: slice.inputs[slice.free[longer]],
    where: `from (${start}) to (${end})`,
    signal: slice.signal,
  };
}
