/** @file The mean, its difference, its uncertainty or the acquisition as a picture: a map over two inputs, or a line over one. */

import { Problem } from "../api.js";
import { counted, number } from "../format.js";
import { nearestTo } from "../lines.js";
import { retractedAmong } from "../outputs.js";
import { RAMPS } from "../plot/colour.js";
import {
  arrows,
  band,
  curve,
  dots,
  estimateLayers,
  hatching,
  image,
  markers,
  outline,
  screenOnly,
} from "../plot/layers.js";
import { Scale } from "../plot/scale.js";

/** @import {Scene} from "./experiment.js" */
/** @import {Feasibility} from "../feed.js" */
/** @import {Picture} from "../plot/draw.js" */
/** @import {Kind} from "../plot/layers.js" */
/** @import {Grid, Slice} from "../slice.js" */
/** @import {Position, Reading} from "../types.js" */
/** @typedef {keyof typeof RAMPS} Quantity */
/** @typedef {{grid: Grid, values: number[]}} Field */

/**
 * @typedef {object} Cloud The readings in the model that lie near a slice, with an entry for each in every list.
 * @property {number[]} ids
 * @property {number[]} across
 * @property {number[]} up On a line, what was measured.
 * @property {number[]} opacities
 * @property {number} earlier How many of the first are from before the latest change.
 */

export const TITLES = {
  mean: "Mean",
  difference: "Difference",
  uncertainty: "Uncertainty",
  acquisition: "Acquisition",
};
const RETRACTED_SHOWN = 1000;
/** The readings of lines run together, and crowd on the very features that one wants to see. */
const FLOWN_OPACITY = 0.45;

/** Axes and points follow the plane of the maps that have arrived, not the controls, so that the two never disagree. @param {Scene} scene */
export function drawnSlice(scene) {
  return scene.surfaces?.slice ?? scene.slice;
}

/** The values on their grid, or why there are none. @param {Scene} scene @param {Quantity} quantity @returns {Field | string} */
export function fieldOf({ surfaces, scores, difference, records }, quantity) {
  const part = quantity === "acquisition" ? scores : quantity === "difference" ? difference : surfaces?.estimate;
  if (!surfaces || !part || ("plane" in part && part.plane !== surfaces.slice.plane)) return "Computing…";
  if (part instanceof Problem) {
    if (part.pointer.startsWith("/include") && records.experiment.changes.length)
      return "Appears once three readings follow the change, and a fit has run.";
    if (part.code !== "no_data" || records.experiment.observations) return part.message;
    return quantity === "mean"
      ? "Waiting for the first reading. Have the instrument ask where to measure, and tell what it finds."
      : "No readings yet.";
  }
  return "values" in part ? part : { grid: surfaces.grid, values: quantity === "mean" ? part.mean : part.std };
}

/** @param {Reading[]} readings @param {Slice} slice @param {number} present The first id after the latest change. @returns {Cloud} */
export function cloudOf(readings, slice, present = 0) {
  /** @type {Cloud} */
  const cloud = { ids: [], across: [], up: [], opacities: [], earlier: 0 };
  const [across, up] = slice.free;
  const strength = up !== undefined && slice.experiment.steering?.lines ? FLOWN_OPACITY : 1;
  for (const reading of readings) {
    const nearness = reading.retracted ? 0 : slice.nearness(reading.x);
    if (nearness === 0) continue;
    cloud.ids.push(reading.id);
    cloud.across.push(reading.x[across]);
    cloud.up.push(up === undefined ? slice.measured(reading) : reading.x[up]);
    cloud.opacities.push(strength * (0.3 + 0.7 * nearness));
    if (reading.id < present) cloud.earlier++;
  }
  return cloud;
}

/**
 * How high a point is drawn. On a line, readings stand at their value in the mean's plot; all else lies along the bottom.
 * @param {Slice} slice @param {Quantity} quantity @param {Scale} up @returns {(level: number) => number}
 */
export function placing(slice, quantity, up) {
  if (slice.free.length > 1) return (level) => level;
  return (level) => (quantity !== "mean" || Number.isNaN(level) ? up.min : Math.min(up.max, Math.max(up.min, level)));
}

/** @param {Scene} scene @param {Quantity} quantity @param {Cloud} cloud @param {Feasibility | null} known @returns {Picture} */
export function mapPicture(scene, quantity, cloud, known) {
  const [found, slice] = [fieldOf(scene, quantity), drawnSlice(scene)];
  const field = typeof found === "string" ? null : found;
  const allowed = known?.plane === slice.plane && known.feasible.includes(false) ? known : null;
  const [x, y] = slice.free.map((i) => scene.slice.axis(i));
  const drawing = y ? { y, ...heatMap(scene, quantity, field, allowed) } : line(scene, quantity, field, cloud, x.scale);
  const place = placing(slice, quantity, drawing.y.scale);
  const marks = marksOf(scene).map((mark) => ({ ...mark, y: place(mark.y) }));
  const heights = y ? cloud.up : cloud.up.map(place);
  const lines = marks.flatMap(({ end, ...mark }) => (end ? [{ ...mark, end: { x: end.x, y: place(end.y) } }] : []));
  const points = [
    dots(cloud.across, heights, cloud.opacities, cloud.earlier),
    screenOnly(arrows(lines)),
    screenOnly(markers(marks.filter((mark) => !mark.end))),
  ];

  const extent = Scale.around(field?.values ?? [], false);
  const range = field ? `from ${number(extent.min)} to ${number(extent.max)}` : "not known";
  const tally = ["pending", "failed", "retracted", "queued"].flatMap((kind) => {
    const [all, flown] = [marks, lines].map((list) => list.filter((mark) => mark.kind === kind).length);
    return [...(flown ? [counted(flown, `${kind} line`)] : []), counted(all - flown, `${kind} point`)];
  });
  const over = y ? `${x.label} and ${y.label}` : x.label;
  return {
    ...drawing,
    x,
    aspect: slice.unitsAgree && scene.slice.aspect,
    layers: [
      ...drawing.layers,
      ...(allowed ? [hatching(allowed.grid, allowed.feasible, quantity === "acquisition" ? 0.75 : 0.15)] : []),
      ...(scene.slice.points ? points : []),
      ...(scene.slice.cut && y ? [outline(scene.slice.cut)] : []),
    ],
    note: typeof found === "string" ? found : undefined,
    summary:
      `${TITLES[quantity]} over ${over}, ${range}; ${[counted(cloud.ids.length, "measured point"), ...tally].join(", ")}` +
      (cloud.earlier ? `; ${cloud.earlier} from before the latest change` : "") +
      (allowed
        ? `; ${Math.round((100 * allowed.feasible.filter((is) => !is).length) / allowed.feasible.length)}% is barred`
        : ""),
  };
}

/** @param {Scene} scene @param {Quantity} quantity */
function valueLabel(scene, quantity) {
  const signal = drawnSlice(scene).signal.replace(/^the /, "");
  return { mean: signal, difference: "difference", uncertainty: "std. dev.", acquisition: "score" }[quantity];
}

/**
 * @param {Scene} scene @param {Quantity} quantity @param {Field | null} field @param {Feasibility | null} allowed
 * @returns {Pick<Picture, "layers" | "colours">}
 */
function heatMap(scene, quantity, field, allowed) {
  if (!field) return { layers: [] };
  const [{ grid, values }, ramp] = [field, RAMPS[quantity]];
  // Scores are highest where nothing can be measured, and would leave the rest of the map dark.
  const counting = quantity === "acquisition" && allowed ? whereAllowed(field, allowed) : values;
  const limits = quantity === "mean" ? scene.slice.limits : [];
  const scale =
    quantity === "difference"
      ? Scale.centred(values)
      : Scale.around(counting.length ? counting : values, scene.slice.log).limited(limits);
  const layer = image(grid, (cell) => {
    if (!Number.isFinite(values[cell])) return [0, 0, 0, 0];
    return ramp[Math.round(255 * Math.min(1, Math.max(0, scale.fraction(values[cell]))))];
  });
  return { layers: [layer], colours: { scale, ramp, label: valueLabel(scene, quantity) } };
}

/** @param {Field} field @param {Feasibility} allowed */
function whereAllowed({ grid, values }, allowed) {
  const [us, vs] = [grid.scales[0].spaced(grid.columns), grid.scales[1].spaced(grid.rows)];
  return us.flatMap((u, column) =>
    vs.flatMap((v, row) =>
      allowed.feasible[allowed.grid.nearest([u, v])] === false ? [] : [values[grid.index(column, row)]],
    ),
  );
}

/**
 * @param {Scene} scene @param {Quantity} quantity @param {Field | null} field @param {Cloud} cloud @param {Scale} across
 * @returns {Pick<Picture, "layers" | "y">}
 */
function line(scene, quantity, field, cloud, across) {
  const [values, xs] = field ? [field.values, field.grid.scales[0].spaced(field.grid.columns)] : [[], []];
  const [estimate, { log, limits }, label] = [scene.surfaces?.estimate, scene.slice, valueLabel(scene, quantity)];
  if (quantity !== "mean" || !estimate || estimate instanceof Problem) {
    const isSigned = quantity === "difference";
    const scale = isSigned ? Scale.centred(values, 0.04) : Scale.around(log ? values : [0, ...values], log, 0.04);
    const colour = `rgb(${RAMPS[quantity][isSigned ? 230 : 160].join()})`;
    const floor = xs.map(() => (scale.log ? scale.min : 0));
    return { y: { scale, label }, layers: [band(xs, floor, values, colour), curve(xs, values, colour)] };
  }
  const seen = values.concat(cloud.up.filter((_, i) => cloud.across[i] >= across.min && cloud.across[i] <= across.max));
  return {
    y: { scale: scaleWithBand(seen, estimate, log).limited(limits), label },
    layers: estimateLayers(xs, estimate),
  };
}

/**
 * A band that is wide somewhere may not squeeze the data into a corner.
 * @param {number[]} values @param {{low: number[], high: number[]}} estimate @param {boolean} log
 */
export function scaleWithBand(values, { low, high }, log) {
  const room = Scale.around(values, log, 0.4);
  return Scale.around(values.concat([...low, ...high].filter((end) => end >= room.min && end <= room.max)), log, 0.04);
}

/**
 * The points other than plain readings. A line has an `end`, unless it runs straight through the slice.
 * @param {Scene} scene @returns {{kind: Kind, id: number, x: number, y: number, opacity: number, end?: {x: number, y: number}}[]}
 */
export function marksOf(scene) {
  const [{ readings, pending, failed, queue }, slice] = [scene.records, drawnSlice(scene)];
  const [across, up] = slice.free;
  /** @param {Kind} kind @param {({id: number, x: Position, end?: Position} | Reading | undefined)[]} items */
  const marks = (kind, items) =>
    items.flatMap((item) => {
      const last = item && "end" in item ? item.end : undefined;
      const nearness = item ? slice.nearness(last ? nearestTo(item.x, last, slice) : item.x) : 0;
      if (!item || nearness === 0) return [];
      const y = up !== undefined ? item.x[up] : "y" in item ? slice.measured(item) : NaN;
      const isLine = last && slice.free.some((i) => last[i] !== item.x[i]);
      const end = isLine ? { x: last[across], y: last[up] ?? NaN } : undefined;
      return [{ kind, id: item.id, x: item.x[across], y, opacity: 0.3 + 0.7 * nearness, end }];
    });
  const best = scene.best instanceof Problem ? null : scene.best;
  return [
    ...marks("retracted", retractedAmong(readings).slice(-RETRACTED_SHOWN)),
    ...marks("failed", failed),
    ...marks("newest", [readings.findLast((reading) => !reading.retracted)]),
    ...marks("queued", queue),
    ...marks("pending", pending),
    ...marks("best", best ? [{ id: 0, x: best.x }] : []),
    ...marks("selected", scene.selected ? [readings[scene.selected - 1]] : []),
  ];
}
