/** @file The mean, its uncertainty and the acquisition: maps over two inputs, or lines over one. */

import { Problem } from "../api.js";
import { forbidden } from "../constraints.js";
import { element, panel, setText } from "../dom.js";
import { choice, counted, label, number, position, spaced } from "../format.js";
import { outputName, rate } from "../outputs.js";
import { RAMPS, ink } from "../plot/colour.js";
import { band, curve, hatching, image, markers } from "../plot/layers.js";
import { Plot } from "../plot/plot.js";
import { Scale } from "../plot/scale.js";

/** @import {Scene} from "./experiment.js" */
/** @import {Picture, Pointer} from "../plot/plot.js" */
/** @import {Kind, Marker} from "../plot/layers.js" */
/** @import {Slice} from "../slice.js" */
/** @typedef {keyof typeof RAMPS} Quantity */

const TITLES = { mean: "Mean", uncertainty: "Uncertainty", acquisition: "Acquisition" };

export class Maps {
  /** @type {Scene | null} */
  #scene = null;
  /** @type {unknown[]} */
  #drawnFrom = [];
  /** @type {number[] | null} Where the pointer is, along the slice. */
  #cursor = null;
  #maps;

  /** @param {(reading: number | null) => void} select @param {(x: number[] | null) => void} follow Told where the pointer is. */
  constructor(select, follow) {
    const hover = (/** @type {Pointer | null} */ at) => {
      this.#cursor = at && [at.x, at.y];
      follow(this.#cursor && this.#scene && drawnSlice(this.#scene).position(this.#cursor));
      this.#caption();
    };
    this.#maps = /** @type {Quantity[]} */ (Object.keys(TITLES)).map((quantity) => {
      const plot = new Plot({ hover, click: (at) => this.#scene && select(readingAt(this.#scene, quantity, at)) });
      return { quantity, plot, ...panel(TITLES[quantity], plot.root) };
    });
    this.root = element("div", { className: "maps" }, ...this.#maps.map((map) => map.root));
  }

  /** @param {Scene} scene */
  show(scene) {
    this.#scene = scene;
    const sources = [scene.records, scene.surfaces, scene.selected, scene.slice.log, scene.slice.points];
    if (sources.every((source, i) => source === this.#drawnFrom[i])) return;
    this.#drawnFrom = sources;
    this.root.classList.toggle("lines", scene.slice.free.length === 1);
    for (const { quantity, plot } of this.#maps) plot.show(picture(scene, quantity));
    this.#caption();
  }

  /** Under the pointer, each caption is that map's value. */
  #caption() {
    const [scene, cursor] = [this.#scene, this.#cursor];
    if (!scene) return;
    const slice = drawnSlice(scene);
    for (const { quantity, caption } of this.#maps) {
      const values = valuesOf(scene, quantity);
      if (!cursor || !scene.surfaces || typeof values === "string") {
        setText(caption, explanation(scene, quantity));
        continue;
      }
      const { columns, rows, index } = scene.surfaces.grid;
      const [column, row = 0] = axes(slice).map(({ scale }, i) =>
        Math.round(scale.fraction(cursor[i]) * ((i ? rows : columns) - 1)),
      );
      const along = slice.free.map((i) => slice.inputs[i]);
      setText(caption, `${number(values[index(column, row)], 4)} at ${position(cursor, along)}`);
    }
  }
}

/** Axes and points follow the maps that have arrived, not the controls, so that the two never disagree. @param {Scene} scene */
function drawnSlice(scene) {
  return scene.surfaces?.slice ?? scene.slice;
}

/** @param {Slice} slice */
function axes({ free, inputs }) {
  return free.map((i) => ({ scale: Scale.of(inputs[i]), label: label(inputs[i]) }));
}

/** @param {Scene} scene @param {Quantity} quantity */
function explanation(scene, quantity) {
  const [{ experiment }, slice] = [scene.records, drawnSlice(scene)];
  const output = `${experiment.outputs?.axis ? "the signal at " : ""}${outputName(experiment, slice.output)}`;
  if (quantity === "mean") return `best estimate of ${output}${slice.free.length === 1 ? ", with its 95% band" : ""}`;
  if (quantity === "uncertainty") return "one standard deviation";
  return `where a reading is worth most (${spaced(choice(experiment.steering?.acquisition)[0] || "adaptive")})`;
}

/** The values on the grid, or why there are none. @param {Scene} scene @param {Quantity} quantity @returns {number[] | string} */
function valuesOf({ surfaces, records }, quantity) {
  const part = quantity === "acquisition" ? surfaces?.acquisition : surfaces?.estimate;
  if (!part) return "Computing…";
  if (part instanceof Problem) {
    if (part.code !== "no_data" || records.experiment.observations) return part.message;
    return quantity === "mean"
      ? "Waiting for the first reading. Have the instrument ask where to measure, and tell what it finds."
      : "No readings yet.";
  }
  return Array.isArray(part) ? part : quantity === "mean" ? part.mean : part.std;
}

/**
 * Whether the constraints forbid a point, given as fractions of the axes. Null if there are none.
 * @param {Scene} scene @returns {((across: number, up: number) => boolean) | null}
 */
function barring(scene) {
  const [breaks, slice] = [forbidden(scene.records.experiment), drawnSlice(scene)];
  const [x, y] = axes(slice);
  return breaks && ((across, up) => breaks(slice.position([x.scale.value(across), y?.scale.value(up)])));
}

/** @param {Scene} scene @param {Quantity} quantity @returns {Picture} */
function picture(scene, quantity) {
  const [found, [x, y]] = [valuesOf(scene, quantity), axes(drawnSlice(scene))];
  const values = typeof found === "string" ? [] : found;
  const drawing = y ? { y, ...heatMap(scene, quantity, values) } : line(scene, quantity, values, x.scale);
  const points = scene.slice.points ? pointsOf(scene, quantity, drawing.y.scale) : [];
  const extent = Scale.around(values, false);
  const tally = /** @type {Kind[]} */ (["measured", "pending", "failed", "retracted"]).map((kind) =>
    counted(points.filter((point) => point.kind === kind).length, `${kind} point`),
  );
  const isBarred = quantity === "acquisition" && barring(scene);
  const range = values.length ? `from ${number(extent.min)} to ${number(extent.max)}` : "not known";
  return {
    ...drawing,
    x,
    layers: [...drawing.layers, ...(isBarred ? [hatching(isBarred)] : []), markers(points)],
    note: typeof found === "string" ? found : undefined,
    summary: `${TITLES[quantity]} over ${y ? `${x.label} and ${y.label}` : x.label}, ${range}; ${tally.join(", ")}`,
  };
}

/** @param {Scene} scene @param {Quantity} quantity @param {number[]} values @returns {Pick<Picture, "layers" | "colours">} */
function heatMap(scene, quantity, values) {
  if (!scene.surfaces || !values.length) return { layers: [] };
  const [{ columns, rows, index }, ramp] = [scene.surfaces.grid, RAMPS[quantity]];
  // Scores are highest where nothing can be measured, and would leave the rest of the map dark.
  const [isBarred, counting] = [quantity === "acquisition" ? barring(scene) : null, [...values]];
  for (let row = 0; isBarred && row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      if (isBarred(column / (columns - 1), row / (rows - 1))) counting[index(column, row)] = NaN;
    }
  }
  const scale = Scale.around(counting, scene.slice.log);
  const layer = image(columns, rows, (column, row) => {
    const value = values[index(column, row)];
    if (!Number.isFinite(value)) return [0, 0, 0, 0];
    return [...ramp[Math.round(255 * Math.min(1, Math.max(0, scale.fraction(value))))], 255];
  });
  return { layers: [layer], colours: { scale, ramp } };
}

/** @param {Scene} scene @param {Quantity} quantity @param {number[]} values @param {Scale} across @returns {Pick<Picture, "layers" | "y">} */
function line(scene, quantity, values, across) {
  const xs = values.map((_, i) => across.value(i / (values.length - 1)));
  const [estimate, { output }, { log }] = [scene.surfaces?.estimate, drawnSlice(scene), scene.slice];
  if (quantity !== "mean" || !estimate || estimate instanceof Problem) {
    const [scale, colour] = [
      Scale.around(log ? values : [0, ...values], log, 0.04),
      `rgb(${RAMPS[quantity][180].join()})`,
    ];
    const floor = xs.map(() => (scale.log ? scale.min : 0));
    return { y: { scale, label: "" }, layers: [band(xs, floor, values, colour), curve(xs, values, colour)] };
  }
  const { experiment, readings } = scene.records;
  const measured = readings.filter((reading) => !reading.retracted).map((reading) => rate(reading, output));
  // A band that is wide somewhere may not squeeze the data into a corner.
  const room = Scale.around([...values, ...measured], log, 0.4);
  const ends = [...estimate.low, ...estimate.high].filter((value) => value >= room.min && value <= room.max);
  return {
    y: { scale: Scale.around([...values, ...measured, ...ends], log, 0.04), label: outputName(experiment, output) },
    layers: [band(xs, estimate.low, estimate.high, ink("accent")), curve(xs, values, ink("accent"))],
  };
}

/**
 * On a line, readings stand at their value in the mean's plot; all else lies along the bottom.
 * @param {Scene} scene @param {Quantity} quantity @param {Scale} up @returns {(Marker & {id: number})[]}
 */
function pointsOf(scene, quantity, up) {
  const [{ readings, pending, failed }, slice] = [scene.records, drawnSlice(scene)];
  const [across, vertical] = slice.free;
  const marks = (
    /** @type {Kind} */ kind,
    /** @type {({id: number, x: number[]} | import("../types.js").Reading)[]} */ items,
  ) =>
    items.flatMap((item) => {
      const [nearness, value] = [
        slice.nearness(item.x),
        "y" in item && quantity === "mean" ? rate(item, slice.output) : NaN,
      ];
      const level = Number.isNaN(value) ? up.min : Math.min(up.max, Math.max(up.min, value));
      const y = vertical === undefined ? level : item.x[vertical];
      return nearness > 0 ? [{ kind, id: item.id, x: item.x[across], y, opacity: 0.3 + 0.7 * nearness }] : [];
    });
  const kept = readings.filter((reading) => !reading.retracted);
  return [
    ...marks("measured", kept),
    ...marks("retracted", readings.filter((reading) => reading.retracted).slice(-200)),
    ...marks("failed", failed),
    ...marks("newest", kept.slice(-1)),
    ...marks("pending", pending),
    ...marks(
      "selected",
      readings.filter((reading) => reading.id === scene.selected),
    ),
  ];
}

/** The id of the reading under the pointer. @param {Scene} scene @param {Quantity} quantity @param {Pointer} at */
function readingAt(scene, quantity, { x, y, frame }) {
  const up = picture(scene, quantity).y.scale;
  let [nearest, least] = [/** @type {number | null} */ (null), 1.2 * frame.em];
  for (const point of pointsOf(scene, quantity, up)) {
    const distance = Math.hypot(frame.x(point.x) - frame.x(x), frame.y(point.y) - frame.y(y));
    if (["measured", "retracted"].includes(point.kind) && distance <= least) [nearest, least] = [point.id, distance];
  }
  return nearest;
}
