/** @file The figures to read from across the room. */

import { secondsSince } from "../api.js";
import { element, setText } from "../dom.js";
import { amount, clock, duration, label, number, percent } from "../format.js";
import { steeredParameters } from "../formula.js";
import { describeStopRules } from "../goal.js";
import { describeCourse, underWay } from "../lines.js";
import { entry, outputName, retractedAmong } from "../outputs.js";
import { bestOf, spread } from "./alignment.js";

/** @import {Scene} from "./experiment.js" */

/** @type {Record<string, string>} */
const REASONS = {
  initial: "filling space",
  searching: "searching for a signal",
  fallback: "the model was not ready",
  requested: "from the queue",
  check: "checking for a change",
};

/** @param {string} reason @param {import("../types.js").Experiment} experiment */
function describeReason(reason, experiment) {
  const isBeamInDoubt = experiment.beam?.state === "checking" || experiment.beam?.state === "down";
  if (reason === "check" && isBeamInDoubt) return "checking the beam";
  return reason === "searching" && steeredParameters(experiment).length ? "testing the formula" : REASONS[reason];
}

const ARRIVALS = 21;

/** When the latest readings came, oldest first. @param {import("../types.js").Reading[]} readings @param {boolean} inBursts Whether those that came together count once. */
function arrivals(readings, inBursts) {
  /** @type {number[]} */
  const times = [];
  for (let i = readings.length - 1; i >= 0 && times.length < ARRIVALS; i--)
    if (!inBursts || readings[i].received !== times[0]) times.unshift(readings[i].received);
  return times;
}

/**
 * Each gives a value, a line below it and whether to draw the eye; or null where it does not apply.
 * @type {Record<string, (scene: Scene) => [string, string, boolean?] | null>}
 */
const TILES = {
  Readings({ records: { experiment, readings, failed, queue } }) {
    const [retracted, barred] = [retractedAmong(readings).length, queue.filter((item) => !item.feasible).length];
    const others = [
      `${experiment.pending} pending`,
      experiment.queued && `${experiment.queued} queued${barred ? ` (${barred} barred)` : ""}`,
      failed.length && `${failed.length} failed`,
      retracted && `${retracted.toLocaleString("en")} retracted`,
    ];
    return [experiment.observations.toLocaleString("en"), others.filter(Boolean).join(" · ")];
  },
  "Estimated error"({ goals, records: { experiment, fits } }) {
    if (goals.length) return null;
    const error = experiment.progress?.relative_error ?? fits.find((fit) => fit.id === experiment.fit)?.relative_error;
    const lacking = experiment.fitting ? "waiting for the fit" : "not known yet";
    return [percent(error), typeof error === "number" ? "of the map’s variation" : lacking];
  },
  Best(scene) {
    const [best, { experiment, output }] = [bestOf(scene), scene.slice];
    if (!scene.goals.length) return null;
    if (!best) return ["–", "not known yet"];
    const state = best.settled ? "settled" : "not settled";
    return [
      amount(entry(best.mean, output)),
      `± ${spread(entry(best.std, output))} in ${outputName(experiment, output)} · ${state}`,
    ];
  },
  "Last reading"({ records: { readings, experiment } }) {
    const [isFlown, last] = [Boolean(experiment.steering?.lines), readings.at(-1)];
    if (!last) return ["–", "none yet"];
    const recent = arrivals(readings, isFlown);
    const pace = (last.received - recent[0]) / 1000 / (recent.length - 1);
    const every = pace < 10 ? `${number(pace, 2)} s` : duration(pace);
    const silence = secondsSince(last.received);
    const isExpected = experiment.pending > 0 && !experiment.stop.advised && !experiment.paused_at;
    const overdue = isExpected && pace > 0 && silence > Math.max(120, 5 * pace);
    const usual = pace > 0 ? `${isFlown ? "more" : "one"} every ${every}` : "told all at once";
    return [`${duration(silence)} ago`, overdue ? `overdue; usually ${every}` : usual, overdue];
  },
  "Measuring at"({ slice: { inputs }, records: { pending, experiment } }) {
    const next = underWay(pending);
    if (!next) return ["–", "no suggestion is pending"];
    const counting = next.points ? `a line of ${next.points}` : next.exposure && `for ${number(next.exposure, 2)} s`;
    const reason = describeReason(next.reason, experiment);
    const remark = [inputs.map(label).join(", "), counting, reason].filter(Boolean).join(" · ");
    return [describeCourse(next, inputs), remark];
  },
  Beam({ records: { experiment } }) {
    if (!experiment.beam || experiment.beam.state === "cleared") return null;
    const { state, first, last, set_aside } = experiment.beam;
    const run = `readings ${first} to ${last}`;
    if (state === "checking") return ["Checking", `${run} are unexpectedly dark`, true];
    if (state === "down") return ["Beam lost", `${set_aside} of ${run} are set aside`, true];
    return ["Beam is back", `${set_aside} of ${run} are set aside`];
  },
  Advice({ goals, records: { experiment, ignoresPause } }) {
    const { stop, archived, paused_at } = experiment;
    if (archived) return ["Archived", "read-only until it is restored"];
    if (ignoresPause)
      return ["Still measuring", "paused, but the instrument’s program does not wait: stop it there", true];
    if (paused_at) return ["Paused", `since ${clock(new Date(paused_at))}`, true];
    const rules = describeStopRules(experiment);
    if (stop.reason === "beam_lost") return ["You can stop", "the beam has not come back", true];
    if (stop.advised) return ["You can stop", `reached ${rules.get(stop.reason ?? "") ?? stop.reason}`, true];
    if (rules.size) return ["Keep measuring", `until ${[...rules.values()].join(" or ")}`];
    if (steeredParameters(experiment).length) return ["No stop rule", "stop when the parameters are known well enough"];
    return ["No stop rule", goals.length ? "stop when the best has settled" : "stop when the error levels off"];
  },
};

/** A longer value is set in smaller type. */
const LONGEST_LARGE_VALUE = 18;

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

  /** @param {Scene} scene */
  show(scene) {
    for (const { root, value, detail, read } of this.#tiles) {
      const content = read(scene);
      const [figure, remark, urgent = false] = content ?? ["", ""];
      root.hidden = !content;
      setText(value, figure);
      setText(detail, remark);
      value.classList.toggle("long", figure.length > LONGEST_LARGE_VALUE);
      root.classList.toggle("attention", urgent);
    }
  }
}
