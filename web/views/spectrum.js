/** @file The spectrum under the pointer; failing that, at the selected or the newest reading, beside what was measured. */

import { Problem, orProblem } from "../api.js";
import { panel, setText } from "../dom.js";
import { fetchSpectrum } from "../feed.js";
import { Follower } from "../follower.js";
import { coordinate, label, position } from "../format.js";
import { rate } from "../outputs.js";
import { band, curve, dots, estimateLayers, screenOnly } from "../plot/layers.js";
import { Plot } from "../plot/plot.js";
import { Scale } from "../plot/scale.js";
import { NO_LIMITS } from "./controls.js";

/** @import {Page, Scene} from "./experiment.js" */
/** @import {Estimate, Position, Reading} from "../types.js" */

export class Spectrum {
  /** @type {Scene | null} */
  #scene = null;
  /** @type {Position | null} */
  #pointer = null;
  /** @type {Follower<{x: Position, reading?: Reading, estimate: Estimate | Problem}>} */
  #shown;
  #plot;
  #panel;

  /** @param {Page} page */
  constructor(page) {
    const channels = () => this.#scene?.records.experiment.outputs?.axis?.values ?? [];
    const nearest = (/** @type {number} */ x) => {
      const distances = channels().map((value) => Math.abs(value - x));
      return distances.indexOf(Math.min(...distances));
    };
    this.#plot = new Plot({
      click: ({ x }) => page.change({ output: nearest(x), band: null, ...NO_LIMITS }),
      shape: () => "span",
      drawn: (...ends) =>
        page.change({
          band: ends
            .map(({ x }) => channels()[nearest(x)])
            .sort((a, b) => a - b)
            .join(),
          ...NO_LIMITS,
        }),
    });
    this.#panel = panel("Spectrum", this.#plot.root);
    this.#panel.header.append(this.#plot.imageButton("Spectrum"));
    this.root = this.#panel.root;
    this.#plot.root.title = "Click to map a channel, or drag to map the sum over a band.";
    this.#shown = new Follower(() => this.#draw(), page.signal);
  }

  /** @param {Position | null} x */
  follow(x) {
    this.#pointer = x;
    this.#want();
  }

  /** @param {Scene} scene */
  show(scene) {
    this.#scene = scene;
    this.root.hidden = !scene.records.experiment.outputs?.axis;
    this.#want();
    this.#draw();
  }

  #want() {
    if (!this.#scene || this.root.hidden) return this.#shown.forget();
    const [{ experiment, readings }, { selected }] = [this.#scene.records, this.#scene];
    const chosen = selected ? readings[selected - 1] : readings.findLast((item) => !item.retracted);
    const reading = this.#pointer ? undefined : chosen;
    const x = this.#pointer ?? reading?.x;
    if (!x) return this.#shown.forget();
    this.#shown.want(experiment, [this.#pointer, selected], async () => {
      const estimate = await orProblem(fetchSpectrum(experiment, x));
      if (estimate instanceof Problem && estimate.isOutage) throw estimate;
      return { x, reading, estimate };
    });
  }

  #draw() {
    const axis = this.#scene?.records.experiment.outputs?.axis;
    if (!this.#scene || !axis) return;
    const [{ slice }, { x, reading, estimate } = {}] = [this.#scene, this.#shown.value ?? undefined];
    const { mean = [], low = [], high = [] } = estimate instanceof Problem ? {} : (estimate ?? {});
    const measured = reading ? axis.values.map((_, channel) => rate(reading, channel)) : [];
    const up = Scale.around([...low, ...high, ...measured], slice.log, 0.05);
    const chosen = axis.values[slice.output];
    const where = x ? `at ${position(x, slice.inputs)}` : "";
    setText(
      this.#panel.caption,
      reading
        ? `of reading ${reading.id}`
        : x
          ? `at ${slice.inputs.map((input, i) => coordinate(x[i], input)).join(", ")}`
          : "",
    );
    this.#plot.show({
      x: { scale: Scale.around(axis.values, false), label: label(axis) },
      y: { scale: up, label: "" },
      layers: [
        screenOnly(
          slice.band
            ? band(slice.band, [up.min, up.min], [up.max, up.max], "warn")
            : curve([chosen, chosen], [up.min, up.max], "warn", [5, 4]),
        ),
        dots(
          axis.values,
          measured,
          measured.map(() => 0.6),
        ),
        ...estimateLayers(mean.length ? axis.values : [], { mean, low, high }),
      ],
      summary: `Spectrum over ${label(axis)} ${where}`,
      note: estimate instanceof Problem ? estimate.message : x ? undefined : "Appears with the first reading.",
    });
  }
}
