/** @file The spectrum under the pointer; failing that, at the selected or the newest reading, beside what was measured. */

import { Problem } from "../api.js";
import { panel, setText } from "../dom.js";
import { fetchSpectrum } from "../feed.js";
import { label, position } from "../format.js";
import { Loop } from "../loop.js";
import { rate } from "../outputs.js";
import { ink } from "../plot/colour.js";
import { band, curve, markers } from "../plot/layers.js";
import { Plot } from "../plot/plot.js";
import { Scale } from "../plot/scale.js";

/** @import {Scene} from "./experiment.js" */
/** @import {Estimate, Reading} from "../types.js" */

export class Spectrum {
  /** @type {Scene | null} */
  #scene = null;
  /** @type {number[] | null} */
  #pointer = null;
  /** @type {{key: string, x: number[], reading?: Reading, estimate: Estimate | Problem} | null} */
  #shown = null;
  #plot;
  #panel;
  #loop;

  /** @param {(channel: number) => void} pick @param {AbortSignal} signal */
  constructor(pick, signal) {
    this.#plot = new Plot({
      click: ({ x }) => {
        const distances =
          this.#scene?.records.experiment.outputs?.axis?.values.map((value) => Math.abs(value - x)) ?? [];
        pick(distances.indexOf(Math.min(...distances)));
      },
    });
    this.#panel = panel("Spectrum", this.#plot.root);
    this.root = this.#panel.root;
    this.#loop = new Loop(() => this.#fetch(), signal);
  }

  /** @param {number[] | null} x */
  follow(x) {
    this.#pointer = x;
    this.#loop.now();
  }

  /** @param {Scene} scene */
  show(scene) {
    this.#scene = scene;
    this.root.hidden = !scene.records.experiment.outputs?.axis;
    this.#draw();
  }

  async #fetch() {
    if (!this.#scene || this.root.hidden) return;
    const [{ experiment, readings }, { selected }] = [this.#scene.records, this.#scene];
    const reading = this.#pointer
      ? undefined
      : readings.findLast((item) => (selected ? item.id === selected : !item.retracted));
    const x = this.#pointer ?? reading?.x;
    const key = [experiment.created_at, experiment.revision, experiment.fit, x, reading?.id].join();
    if (!x || key === this.#shown?.key) return;
    const estimate = await fetchSpectrum(experiment, x).catch((/** @type {Problem} */ problem) => problem);
    if (estimate instanceof Problem && estimate.isOutage) return;
    this.#shown = { key, x, reading, estimate };
    this.#draw();
  }

  #draw() {
    const axis = this.#scene?.records.experiment.outputs?.axis;
    if (!this.#scene || !axis) return;
    const [{ slice }, { x, reading, estimate } = {}] = [this.#scene, this.#shown ?? undefined];
    const { mean = [], low = [], high = [] } = estimate instanceof Problem ? {} : (estimate ?? {});
    const measured = reading ? axis.values.map((_, channel) => rate(reading, channel)) : [];
    const up = Scale.around([...low, ...high, ...measured], slice.log, 0.05);
    const [channels, chosen] = [mean.length ? axis.values : [], axis.values[slice.output]];
    const where = x ? `at ${position(x, slice.inputs)}` : "";
    setText(this.#panel.caption, reading ? `of reading ${reading.id}, ${where}` : where);
    this.#plot.show({
      x: { scale: Scale.around(axis.values, false), label: label(axis) },
      y: { scale: up, label: "" },
      layers: [
        band(channels, low, high, ink("accent")),
        markers(measured.map((y, i) => ({ kind: "measured", x: axis.values[i], y, opacity: 0.6 }))),
        curve(channels, mean, ink("accent")),
        curve([chosen, chosen], [up.min, up.max], ink("warn"), [5, 4]),
      ],
      summary: `Spectrum over ${label(axis)} ${where}`,
      note: estimate instanceof Problem ? estimate.message : x ? undefined : "Appears with the first reading.",
    });
  }
}
