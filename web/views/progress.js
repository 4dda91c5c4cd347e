/** @file The estimated error against the number of readings: whether more beam time still buys anything. */

import { panel, setText } from "../dom.js";
import { counted, percent } from "../format.js";
import { curve, dividers, markers } from "../plot/layers.js";
import { Plot } from "../plot/plot.js";
import { Scale } from "../plot/scale.js";
import { changesAlongReadings } from "../series.js";

export class Progress {
  #plot = new Plot();
  #panel = panel("Progress", this.#plot.root);
  root = this.#panel.root;

  constructor() {
    this.#panel.header.append(this.#plot.imageButton("Progress"));
    this.#plot.root.title = "Each reading is predicted from all the others. 100% is no better than a flat map.";
  }

  /** @param {import("./experiment.js").Scene} scene */
  show({ records, goals, slice }) {
    const { experiment, fits } = records;
    this.root.hidden = goals.length > 0 || slice.cut !== null;
    const now = { observations: experiment.observations, relative_error: experiment.progress?.relative_error };
    // Of several estimates at one count the newest stands, and those from before readings were retracted go.
    const errors = new Map(
      [...fits.toReversed(), now].flatMap(({ observations: count, relative_error: error }) =>
        count && error && count <= now.observations ? [[count, error]] : [],
      ),
    );
    const counts = [...errors.keys()].sort((a, b) => a - b);
    const percents = counts.map((count) => 100 * (errors.get(count) ?? NaN));
    const rules = experiment.steering?.stop;
    const goal = rules?.relative_error ? [100 * rules.relative_error] : [];
    const across = new Scale(0, Math.max(10, 1.05 * now.observations));
    const up = counts.length
      ? Scale.around([...percents, ...goal, 2 * Math.min(...percents)], true, 0.12)
      : new Scale(1, 100, true);
    const last = counts.at(-1);
    const changes = changesAlongReadings(records);
    setText(this.#panel.caption, changes.places.length ? "dotted: a change" : "at each fit");
    this.#plot.show({
      x: { scale: across, label: "readings" },
      y: { scale: up, label: "error (%)" },
      layers: [
        ...goal.map((level) => curve([across.min, across.max], [level, level], "warn", [5, 4])),
        dividers(changes.places),
        curve(counts, percents, "accent"),
        markers(counts.map((x, i) => ({ kind: x === last ? "newest" : "measured", x, y: percents[i] }))),
      ],
      summary: last
        ? `Estimated error: ${percent(errors.get(last))} at ${counted(last, "reading")}${changes.summary}`
        : `No estimate of the error yet${changes.summary}`,
      note: last ? undefined : "Appears after the first fit.",
    });
  }
}
