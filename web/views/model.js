/** @file The state of the fit, and what it has learned. */

import { Problem, experimentPath, poll, secondsSince } from "../api.js";
import { element, panel, refill, setText } from "../dom.js";
import { Follower } from "../follower.js";
import { counted, duration, percent } from "../format.js";
import { describeLines } from "../lines.js";
import { medianRate } from "../outputs.js";
import { describeModel } from "../words.js";

export class ModelPanel {
  #facts = element("dl", { className: "facts" });
  #trouble = element("p", { className: "bad" });
  #numbers = element("pre");
  #details = element("details", {}, element("summary", {}, "All the numbers"), this.#numbers);
  #bar = element("progress", { ariaLabel: "Fit", hidden: true });
  /** @type {Follower<Record<string, any>>} */
  #description;
  /** @type {unknown[]} */
  #shownFrom = [];
  #panel;

  /** @param {import("./experiment.js").Page} page @param {HTMLElement} search Where a symmetry search reports. */
  constructor(page, search) {
    this.#description = new Follower(page.render, page.signal);
    this.#panel = panel(
      "Model",
      this.#bar,
      element("div", { className: "scroll" }, this.#trouble, search, this.#facts, this.#details),
    );
    this.root = this.#panel.root;
  }

  /** @param {import("./experiment.js").Scene} scene */
  show({ records, slice }) {
    const { experiment } = records;
    this.#description.want(experiment, null, () => poll(`${experimentPath(experiment.name)}/model`));
    const running = records.fits.find((fit) => fit.status === "running");
    this.#bar.hidden = !experiment.fitting;
    if (running?.progress) this.#bar.value = running.progress;
    else this.#bar.removeAttribute("value");
    const ended = records.fits.find((fit) => fit.status === "done" || fit.status === "failed");
    setText(this.#panel.caption, fitState(records));
    setText(
      this.#trouble,
      ended?.status === "failed" ? `The last fit failed, so the model is as it was. ${ended.error}` : "",
    );
    const description = experiment.observations ? this.#description.answer : null;
    const lines = describeLines(experiment);
    const sources = [description, records.readings, slice.output, lines];
    if (sources.every((source, i) => source === this.#shownFrom[i])) return;
    this.#shownFrom = sources;
    const known = description instanceof Problem ? undefined : description;
    const missing =
      description instanceof Problem
        ? description.message
        : experiment.observations
          ? "Computing…"
          : "The model learns from the readings as they come.";
    const output = { index: slice.output, usual: medianRate(records.readings, slice.output) };
    const facts = known ? describeModel(known, experiment, output) : [["", missing]];
    if (lines) facts.unshift(["Lines", lines]);
    refill(this.#facts, facts, () =>
      facts.flatMap(([term, text]) => [element("dt", {}, term), element("dd", {}, text)]),
    );
    this.#details.hidden = !known;
    setText(this.#numbers, JSON.stringify(description, null, 2) ?? "");
  }
}

/** @param {import("../feed.js").Records} records */
function fitState({ experiment, fits }) {
  const [inUse, running] = [
    fits.find((fit) => fit.id === experiment.fit),
    fits.find((fit) => fit.status === "running"),
  ];
  const fitted = inUse?.observations ? `fitted to ${counted(inUse.observations, "reading")}` : "not fitted yet";
  if (running)
    return `${fitted} · fitting, ${percent(running.progress)} after ${duration(secondsSince(running.created_at))}`;
  if (fits.some((fit) => fit.status === "queued")) return `${fitted} · a fit is queued`;
  return inUse?.finished_at ? `${fitted}, ${duration(secondsSince(inUse.finished_at))} ago` : fitted;
}
