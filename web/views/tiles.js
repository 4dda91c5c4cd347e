/** @file The figures to read from across the room. */

import { secondsSince } from "../api.js";
import { element, setText } from "../dom.js";
import { coordinate, counted, duration, label, number, percent } from "../format.js";

/** @import {Records} from "../feed.js" */
/** @import {StopRules} from "../types.js" */

/** @type {Record<string, (records: Records) => [string, string, boolean?]>} A value, a line below it, and whether to draw the eye. */
const TILES = {
  Readings({ experiment, readings, failed }) {
    const retracted = readings.filter((reading) => reading.retracted).length;
    const others = [
      `${experiment.pending} pending`,
      failed.length && `${failed.length} failed`,
      retracted && `${retracted} retracted`,
    ];
    return [experiment.observations.toLocaleString("en"), others.filter(Boolean).join(" · ")];
  },
  "Estimated error"({ experiment, fits }) {
    const error = experiment.progress?.relative_error ?? fits.find((fit) => fit.id === experiment.fit)?.relative_error;
    return [percent(error), typeof error === "number" ? "of the map’s variation" : "needs more readings"];
  },
  "Last reading"({ readings, experiment }) {
    const [recent, last] = [readings.slice(-21), readings.at(-1)];
    if (!last) return ["–", "none yet"];
    const pace = (Date.parse(last.received_at) - Date.parse(recent[0].received_at)) / 1000 / (recent.length - 1);
    const every = pace < 10 ? `${number(pace, 2)} s` : duration(pace);
    const silence = secondsSince(last.received_at);
    const overdue = experiment.pending > 0 && !experiment.stop.advised && pace > 0 && silence > Math.max(120, 5 * pace);
    const usual = pace > 0 ? `one every ${every}` : "told all at once";
    return [`${duration(silence)} ago`, overdue ? `overdue; usually ${every}` : usual, overdue];
  },
  "Measuring at"({ experiment: { inputs }, pending }) {
    const next = pending.at(-1);
    if (!next) return ["–", "no suggestion is pending"];
    const reason = { initial: " · filling space", fallback: " · the model was not ready" }[next.reason] ?? "";
    return [inputs.map((input, i) => coordinate(next.x[i], input)).join(", "), inputs.map(label).join(", ") + reason];
  },
  Advice({ experiment: { stop, steering, archived } }) {
    if (archived) return ["Archived", "read-only until it is restored"];
    const goals = describeGoals(steering?.stop ?? {});
    if (stop.advised) return ["You can stop", `reached ${goals.get(stop.reason ?? "") ?? stop.reason}`, true];
    return goals.size
      ? ["Keep measuring", `until ${[...goals.values()].join(" or ")}`]
      : ["No stop rule", "stop when the error levels off"];
  },
};

/** @param {StopRules} rules */
function describeGoals({ observations, seconds, max_std, relative_error }) {
  /** @type {Map<string, string>} */
  const goals = new Map();
  if (typeof relative_error === "number") goals.set("relative_error", `an error of ${percent(relative_error)}`);
  if (typeof max_std === "number") goals.set("max_std", `an uncertainty below ${number(max_std)}`);
  if (typeof observations === "number") goals.set("observations", counted(observations, "reading"));
  if (typeof seconds === "number") goals.set("seconds", `${duration(seconds)} of measuring`);
  return goals;
}

export class Tiles {
  #tiles = Object.entries(TILES).map(([name, read]) => {
    const [value, detail] = [element("p", { className: "value" }), element("p", { className: "muted" })];
    const root = element(
      "div",
      { className: "panel tile", role: "group", ariaLabel: name },
      element("h2", {}, name),
      value,
      detail,
    );
    return { root, value, detail, read };
  });
  root = element("div", { className: "tiles" }, ...this.#tiles.map((tile) => tile.root));

  /** @param {import("./experiment.js").Scene} scene */
  show({ records }) {
    for (const { root, value, detail, read } of this.#tiles) {
      const [figure, remark, urgent = false] = read(records);
      setText(value, figure);
      setText(detail, remark);
      root.title = `${figure}: ${remark}`;
      root.classList.toggle("attention", urgent);
    }
  }
}
