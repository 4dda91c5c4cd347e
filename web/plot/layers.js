/** @file What can be drawn inside a plot's frame. */

/** @import {Frame, Layer} from "./draw.js" */
/** @import {Inks} from "./colour.js" */
/** @import {Grid} from "../slice.js" */
/** @typedef {"measured" | "earlier" | "newest" | "retracted" | "pending" | "queued" | "failed" | "selected" | "best"} Kind */
/** @typedef {{kind: Kind, x: number, y: number, opacity?: number}} Marker */

/** More dots than this are set as pixels, since a path for each would take too long for a smooth pan. */
const MOST_ROUND_DOTS = 2500;

/** @param {Layer} layer @returns {Layer} */
export function screenOnly(layer) {
  return (frame) => frame.sheet.paper || layer(frame);
}

/** @param {Frame} frame */
function clipToFrame({ context, left, top, width, height }) {
  context.beginPath();
  context.rect(left, top, width, height);
  context.clip();
}

/**
 * A grid, at its own place on the axes. One along a line fills the height.
 * @param {Grid} grid @param {(cell: number) => number[]} colour Red, green, blue and perhaps opacity.
 * @returns {Layer}
 */
export function image({ columns, rows, index, scales: [across, up] }, colour) {
  const pixels = new ImageData(columns, rows);
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      const [rgba, at] = [colour(index(column, row)), 4 * ((rows - 1 - row) * columns + column)];
      for (let k = 0; k < 4; k++) pixels.data[at + k] = rgba[k] ?? 255;
    }
  }
  const source = canvasOf(columns, rows);
  source.putImageData(pixels, 0, 0);
  return (frame) => {
    const { context, x, y } = frame;
    const [top, bottom] = up ? [y(up.max), y(up.min)] : [frame.top, frame.top + frame.height];
    clipToFrame(frame);
    // The outermost cells are centred on the grid's ends.
    const part = /** @type {const} */ ([0.5, up ? 0.5 : 0, columns - 1, up ? rows - 1 : 1]);
    context.drawImage(source.canvas, ...part, x(across.min), top, x(across.max) - x(across.min), bottom - top);
  };
}

/** @param {number} width @param {number} height */
function canvasOf(width, height) {
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  return /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
}

/** Stripes where measuring is not allowed. @param {Grid} grid @param {boolean[]} feasible @param {number} shade The opacity between them. @returns {Layer} */
export function hatching(grid, feasible, shade) {
  const mask = image(grid, (cell) => [0, 0, 0, feasible[cell] ? 0 : 255]);
  return screenOnly((frame) => {
    const { width, height, inks } = frame.sheet;
    const [context, tile] = [canvasOf(width, height), canvasOf(9, 9)];
    Object.assign(tile, { fillStyle: inks.ground, globalAlpha: shade }).fillRect(0, 0, 9, 9);
    Object.assign(tile, { fillStyle: inks.muted, globalAlpha: 0.75 });
    for (let i = 0; i < 9; i++) tile.fillRect(i, 8 - i, 1, 1);
    mask({ ...frame, context });
    Object.assign(context, {
      globalCompositeOperation: "source-in",
      fillStyle: context.createPattern(tile.canvas, "repeat"),
    });
    context.fillRect(0, 0, width, height);
    frame.context.drawImage(context.canvas, 0, 0);
  });
}

/** @param {number[]} xs @param {number[]} ys @param {string} colour An ink's name, or a colour. @param {number[]} dashes @returns {Layer} */
export function curve(xs, ys, colour, dashes = []) {
  return (frame) => {
    const { context, em, x, y } = frame;
    clipToFrame(frame);
    Object.assign(context, {
      strokeStyle: inked(frame, colour),
      lineWidth: (dashes.length ? 0.08 : 0.14) * em,
      lineJoin: "round",
    });
    context.setLineDash(dashes);
    context.beginPath();
    xs.forEach((value, i) => context.lineTo(x(value), y(ys[i])));
    context.stroke();
  };
}

/** A dotted line up the whole frame at each place. @param {number[]} xs @returns {Layer} */
export function dividers(xs) {
  return (frame) => {
    const { min, max } = frame.scales[1];
    for (const x of xs) curve([x, x], [min, max], "text", [2, 3])(frame);
  };
}

/** @param {number[]} xs @param {number[]} lows @param {number[]} highs @param {string} colour @returns {Layer} */
export function band(xs, lows, highs, colour) {
  return (frame) => {
    const { context, top, height, x, y } = frame;
    const within = (/** @type {number} */ value) => Math.min(top + height, Math.max(top, y(value)));
    clipToFrame(frame);
    Object.assign(context, { fillStyle: inked(frame, colour), globalAlpha: 0.22 });
    context.beginPath();
    xs.forEach((value, i) => context.lineTo(x(value), within(highs[i])));
    for (let i = xs.length - 1; i >= 0; i--) context.lineTo(x(xs[i]), within(lows[i]));
    context.fill();
  };
}

/** A mean with its band. @param {number[]} xs @param {{mean: number[], low: number[], high: number[]}} estimate */
export function estimateLayers(xs, { mean, low, high }) {
  return [band(xs, low, high, "accent"), curve(xs, mean, "accent")];
}

/** @param {Frame} frame @param {string} colour */
function inked({ sheet }, colour) {
  return sheet.inks[/** @type {keyof Inks} */ (colour)] ?? colour;
}

/** A line through corners, which shows on any background. @param {number[][]} corners @returns {Layer} */
export function outline(corners) {
  return ({ context, sheet, em, x, y }) => {
    context.beginPath();
    for (const [u, v] of corners) context.lineTo(x(u), y(v));
    for (const [u, v] of corners) context.rect(x(u) - 0.12 * em, y(v) - 0.12 * em, 0.24 * em, 0.24 * em);
    Object.assign(context, { strokeStyle: sheet.inks.ground, lineWidth: 0.26 * em, lineJoin: "round" }).stroke();
    Object.assign(context, { strokeStyle: sheet.inks.text, lineWidth: 0.12 * em }).stroke();
  };
}

/**
 * Readings. They shrink and then fade as they multiply, so that what lies below stays in view.
 * @param {number[]} xs @param {number[]} ys @param {number[]} opacities
 * @param {number} earlier So many of the first are from before a change: hollow, or as pixels faint.
 * @returns {Layer}
 */
export function dots(xs, ys, opacities = [], earlier = 0) {
  return (frame) => {
    const { context, sheet, em, left, top } = frame;
    const { points, present, stippled } = project(frame, xs, ys, opacities, earlier);
    if (stippled) return context.drawImage(stippled, left - 1, top - 1, frame.width + 2, frame.height + 2);
    const paint = painter(
      context,
      sheet.inks,
      em,
      em * Math.min(0.2, Math.max(0.06, 2.2 / Math.sqrt(points.length / 3))),
    );
    for (let i = 0; i < points.length; i += 3) {
      context.globalAlpha = points[i + 2];
      paint(i < present ? "earlier" : "measured", left + points[i] * frame.width, top + points[i + 1] * frame.height);
    }
  };
}

/** @type {WeakMap<number[], {key: string, points: Float32Array, present: number, stippled: HTMLCanvasElement | null}>} Maps side by side share theirs. */
const projections = new WeakMap();

/**
 * The points in view, each as its share of the way across, its share of the way down and its opacity. The earlier
 * ones end at the index `present`.
 * @param {Frame} frame @param {number[]} xs @param {number[]} ys @param {number[]} opacities @param {number} earlier
 */
function project(frame, xs, ys, opacities, earlier) {
  const [across, up] = frame.scales;
  const [key, known] = [
    JSON.stringify([across, up, earlier, frame.sheet.paper, Math.round(frame.width / 50)]),
    projections.get(ys),
  ];
  if (known?.key === key) return known;
  const all = new Float32Array(3 * xs.length);
  let [filled, present] = [0, 0];
  for (let i = 0; i < xs.length; i++) {
    const u = across.fraction(xs[i]);
    const v = 1 - up.fraction(ys[i]);
    if (!(u > -0.002 && u < 1.002 && v > -0.002 && v < 1.002)) continue;
    all[filled++] = u;
    all[filled++] = v;
    all[filled++] = opacities[i] ?? 1;
    if (i < earlier) present = filled;
  }
  const points = all.subarray(0, filled);
  const stippled = filled > 3 * MOST_ROUND_DOTS ? stipple(frame, points, present) : null;
  const projection = { key, points, present, stippled };
  projections.set(ys, projection);
  return projection;
}

/** An image of the frame and a pixel around it. @param {Frame} frame @param {Float32Array} points @param {number} present */
function stipple({ sheet, width, height }, points, present) {
  const pixels = new ImageData(Math.ceil(width) + 2, Math.ceil(height) + 2);
  const [{ data }, columns, ink] = [pixels, pixels.width, sheet.paper ? 0 : 255];
  // Together they veil about a twentieth of the frame.
  const strength = 255 * Math.min(1, (width * height) / 20 / (points.length / 3));
  for (let i = 0; i < points.length; i += 3) {
    const at = 4 * (((points[i + 1] * height + 1) | 0) * columns + ((points[i] * width + 1) | 0));
    data[at] = data[at + 1] = data[at + 2] = ink;
    data[at + 3] += Math.max(4, strength * points[i + 2] * (i < present ? 0.3 : 1));
  }
  const source = canvasOf(columns, pixels.height);
  source.putImageData(pixels, 0, 0);
  return source.canvas;
}

/** @param {Marker[]} list @returns {Layer} */
export function markers(list) {
  return ({ context, sheet, em, x, y }) => {
    const paint = painter(context, sheet.inks, em, 0.2 * em);
    for (const marker of list) {
      context.globalAlpha = marker.opacity ?? 1;
      paint(marker.kind, x(marker.x), y(marker.y));
    }
  };
}

/** Lines to fly, each with a bar at its start and a head at its end. @param {(Marker & {end: {x: number, y: number}})[]} list @returns {Layer} */
export function arrows(list) {
  return ({ context, sheet: { inks }, em, x, y }) => {
    const r = 0.3 * em;
    Object.assign(context, { lineCap: "round", lineJoin: "round" });
    for (const line of list) {
      const [across, down] = [x(line.end.x) - x(line.x), y(line.end.y) - y(line.y)];
      const length = Math.hypot(across, down);
      context.save();
      context.translate(x(line.x), y(line.y));
      context.rotate(Math.atan2(down, across));
      const shape = new Path2D(`M0 ${-r}V${r}M0 0H${length}m${-1.5 * r} ${-r}l${1.5 * r} ${r}l${-1.5 * r} ${r}`);
      const ink = line.kind === "failed" ? inks.bad : inks.warn;
      context.globalAlpha = line.opacity ?? 1;
      if (line.kind === "failed") context.setLineDash([r, r]);
      Object.assign(context, { strokeStyle: inks.ground, lineWidth: 0.28 * em }).stroke(shape);
      Object.assign(context, { strokeStyle: ink, lineWidth: 0.13 * em }).stroke(shape);
      context.restore();
    }
  };
}

/**
 * Each kind has its own shape as well as its colour, and an edge that shows on any background.
 * @param {CanvasRenderingContext2D} context @param {Inks} inks @param {number} em @param {number} dot The radius of a reading.
 * @returns {(kind: Kind, x: number, y: number) => void}
 */
export function painter(context, { text, ground, muted, warn, bad, accent }, em, dot) {
  const strokes = {
    newest: text,
    retracted: muted,
    pending: warn,
    queued: accent,
    failed: bad,
    selected: accent,
    best: warn,
  };
  const r = 0.4 * em;
  return (kind, x, y) => {
    context.beginPath();
    if (kind === "measured") {
      context.arc(x, y, dot, 0, 2 * Math.PI);
      Object.assign(context, { fillStyle: text, strokeStyle: ground, lineWidth: 0.7 * dot });
      context.stroke();
      context.fill();
      return;
    }
    if (kind === "earlier") {
      context.arc(x, y, dot, 0, 2 * Math.PI);
      Object.assign(context, { strokeStyle: ground, lineWidth: 0.8 * dot }).stroke();
      Object.assign(context, { strokeStyle: muted, lineWidth: 0.4 * dot }).stroke();
      return;
    }
    if (kind === "newest" || kind === "selected") context.arc(x, y, kind === "newest" ? r : 1.4 * r, 0, 2 * Math.PI);
    else if (kind === "retracted") context.rect(x - 0.6 * r, y - 0.6 * r, 1.2 * r, 1.2 * r);
    else
      for (const line of OUTLINES[kind])
        line.forEach(([u, v], i) => context[i ? "lineTo" : "moveTo"](x + r * u, y + r * v));
    Object.assign(context, { strokeStyle: ground, lineWidth: 0.28 * em, lineCap: "round", lineJoin: "round" }).stroke();
    Object.assign(context, { strokeStyle: strokes[kind], lineWidth: 0.13 * em }).stroke();
  };
}

const STAR = Array.from({ length: 11 }, (_, i) =>
  [Math.sin, Math.cos].map((f) => -(i % 2 ? 0.6 : 1.4) * f((i * Math.PI) / 5)),
);

// prettier-ignore
const OUTLINES = {
  pending: [[[0, -1.3], [1.3, 0], [0, 1.3], [-1.3, 0], [0, -1.3]]],
  queued: [[[-1.1, 0], [1.1, 0]], [[0, -1.1], [0, 1.1]]],
  failed: [[[-0.8, -0.8], [0.8, 0.8]], [[-0.8, 0.8], [0.8, -0.8]]],
  best: [STAR],
};
