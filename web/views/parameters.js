/** @file A formula's parameters, with their error bars and the server's doubts about them. */

import { Problem, experimentPath, poll } from "../api.js";
import { element, headings, panel, refill, row, setText } from "../dom.js";
import { Follower } from "../follower.js";
import { counted, spaced, withinError } from "../format.js";
import { hasFormula, steeredParameters } from "../formula.js";
import { Agreement } from "./agreement.js";
import { Narrowing } from "./narrowing.js";

/** @import {Inference, Parameter} from "../types.js" */

const DOUBTS = new Map([
  ["misfit", "Misfit"],
  ["at_bound", "At the end of its range"],
  ["undetermined", "Not determined"],
  ["correlated", "Hard to tell apart"],
  ["rival_solutions", "More than one solution"],
]);

export class Parameters {
  #formula = element("code");
  #table = element("table");
  #doubts = element("div", { className: "notices", role: "status", ariaLabel: "Doubts about the parameters" });
  #panel = panel("Parameters", this.#formula, this.#table, this.#doubts);
  #agreement = new Agreement();
  #narrowing = new Narrowing();
  root = element("div", { className: "formula" }, this.#panel.root, ...this.#agreement.panels, this.#narrowing.root);
  /** @type {Follower<Inference>} */
  #inference;
  /** @type {unknown[]} */
  #shownFrom = [];

  /** @param {import("./experiment.js").Page} page */
  constructor(page) {
    this.#inference = new Follower(page.render, page.signal);
  }

  /** @param {import("./experiment.js").Scene} scene */
  show({ records, slice }) {
    const { experiment } = records;
    this.root.hidden = !hasFormula(experiment);
    if (this.root.hidden) return this.#inference.forget();
    this.#inference.want(experiment, null, () => poll(`${experimentPath(experiment.name)}/parameters?residuals=true`));
    const { answer, value: inference } = this.#inference;
    const sources = [answer, records, slice.log];
    if (sources.every((source, i) => source === this.#shownFrom[i])) return;
    this.#shownFrom = sources;

    const steered = steeredParameters(experiment);
    const parameters = Object.entries(inference?.parameters ?? {}).sort(
      ([a], [b]) => Number(steered.includes(b)) - Number(steered.includes(a)),
    );
    const absence = answer instanceof Problem ? answer.message : "Computing…";
    setText(this.#formula, experiment.model?.formula);
    setText(this.#panel.caption, inference ? basis(inference, steered) : absence);
    this.#showTable(parameters, steered);
    this.#showDoubts(inference);
    this.#agreement.show(inference, slice, absence);
    this.#narrowing.show(parameters, inference?.observations ?? 0, records.fits);
  }

  /** @param {[string, Parameter][]} parameters @param {string[]} steered */
  #showTable(parameters, steered) {
    const rows = parameters.map(([name, { mean, std, interval, unit }]) => {
      const [value, error, low, high] = [mean, std, ...interval].map((figure) => withinError(figure, std));
      return [name, `${value} ± ${error}`, unit ?? "", `${low} to ${high}`];
    });
    const line = (/** @type {string[]} */ cells) =>
      Object.assign(row(...cells), { className: steered.includes(cells[0]) ? "steered" : "" });
    this.#table.hidden = !rows.length;
    refill(this.#table, [rows, steered], () => [
      element("thead", {}, headings("Name", "Value", "Unit", "95% interval")),
      element("tbody", {}, ...rows.map(line)),
    ]);
  }

  /** @param {Inference | null} inference */
  #showDoubts(inference) {
    const notices = inference?.observations ? inference.notices : [];
    const lines = notices.map(({ code, detail }) => [DOUBTS.get(code) ?? spaced(code), detail]);
    this.#doubts.hidden = !lines.length;
    refill(this.#doubts, lines, () =>
      lines.map(([title, text]) => element("p", {}, element("strong", {}, title), text)),
    );
  }
}

/** @param {Inference} inference @param {string[]} steered */
function basis({ observations }, steered) {
  const source = observations ? `from ${counted(observations, "reading")}` : "from their ranges alone, so far";
  return steered.length ? `${source} · steering for ${steered.join(", ")}` : source;
}
