/** @file Fly scans: an experiment whose suggestions are lines. */

import { coordinate, number } from "./format.js";

/** @import {Experiment, Input, Position, Suggestion} from "./types.js" */

/** Empty if it measures single points. @param {Experiment} experiment */
export function describeLines({ steering }) {
  if (!steering?.lines) return "";
  const { along, start_seconds, point_seconds, min_points, max_points, direction } = steering.lines;
  const length = max_points ? `${min_points ?? 2} to ${max_points}` : min_points && `at least ${min_points}`;
  const shape = [`flown along ${along}`, direction ?? "either way", length && `${length} points long`];
  return `${shape.filter(Boolean).join(", ")}; ${brief(start_seconds)} to start, and ${brief(point_seconds)} a point`;
}

/** @param {number} seconds */
function brief(seconds) {
  return seconds > 0 && seconds < 0.1 ? `${number(1000 * seconds)} ms` : `${number(seconds)} s`;
}

/** Each coordinate, with both ends of the one that moves. @param {Suggestion} suggestion @param {Input[]} inputs */
export function describeCourse({ x, end = x }, inputs) {
  return inputs
    .map((input, i) => [...new Set([x[i], end[i]])].map((value) => coordinate(value, input)).join(" → "))
    .join(", ");
}

/** The newest point; or of the newest lines, which are flown in order, the first. @param {Suggestion[]} pending */
export function underWay(pending) {
  const newest = pending.at(-1);
  return newest?.end ? pending.find(({ created_at }) => created_at === newest.created_at) : newest;
}

/**
 * The place on a line that is nearest to a slice. In the inputs that are in view, it is the start.
 * @param {Position} start @param {Position} end @param {import("./slice.js").Slice} slice @returns {Position}
 */
export function nearestTo(start, end, { pinned, at }) {
  return start.map((from, i) =>
    pinned.includes(i) && from !== end[i] ? [from, at[i], end[i]].sort((a, b) => a - b)[1] : from,
  );
}
