/** @file What can be drawn inside a plot's frame. */

import { ink } from "./colour.js";

/** @import {Layer} from "./plot.js" */
/** @typedef {"measured" | "newest" | "retracted" | "pending" | "failed" | "selected"} Kind */
/** @typedef {{kind: Kind, x: number, y: number, opacity?: number}} Marker */

/**
 * A grid whose outermost cells are centred on the frame's edges. Row 0 is at the bottom.
 * @param {number} columns @param {number} rows @param {(column: number, row: number) => number[]} colour With opacity.
 * @returns {Layer}
 */
export function image(columns, rows, colour) {
  const pixels = new ImageData(columns, rows);
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++)
      pixels.data.set(colour(column, row), 4 * ((rows - 1 - row) * columns + column));
  }
  const source = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  source.getContext("2d")?.putImageData(pixels, 0, 0);
  return ({ context, left, top, width, height }) =>
    context.drawImage(source, 0.5, 0.5, columns - 1, rows - 1, left, top, width, height);
}

/** Stripes wherever `covered` holds. It is given fractions of the frame. @param {(across: number, up: number) => boolean} covered @returns {Layer} */
export function hatching(covered) {
  const size = 300;
  return image(size, size, (column, row) => {
    if (!covered(column / (size - 1), row / (size - 1))) return [0, 0, 0, 0];
    return (column + row) % 6 ? [11, 15, 21, 190] : [154, 168, 186, 150];
  });
}

/** @param {number[]} xs @param {number[]} ys @param {string} colour @param {number[]} dashes @returns {Layer} */
export function curve(xs, ys, colour, dashes = []) {
  return ({ context, em, x, y }) => {
    Object.assign(context, { strokeStyle: colour, lineWidth: (dashes.length ? 0.08 : 0.14) * em, lineJoin: "round" });
    context.setLineDash(dashes);
    context.beginPath();
    xs.forEach((value, i) => context.lineTo(x(value), y(ys[i])));
    context.stroke();
  };
}

/** @param {number[]} xs @param {number[]} lows @param {number[]} highs @param {string} colour @returns {Layer} */
export function band(xs, lows, highs, colour) {
  return ({ context, top, height, x, y }) => {
    const within = (/** @type {number} */ value) => Math.min(top + height, Math.max(top, y(value)));
    Object.assign(context, { fillStyle: colour, globalAlpha: 0.22 });
    context.beginPath();
    xs.forEach((value, i) => context.lineTo(x(value), within(highs[i])));
    for (let i = xs.length - 1; i >= 0; i--) context.lineTo(x(xs[i]), within(lows[i]));
    context.fill();
  };
}

/** Dots shrink as they multiply, so that the map stays in view. @param {Marker[]} list @returns {Layer} */
export function markers(list) {
  return ({ context, em, x, y }) => {
    const dot = em * Math.min(0.2, Math.max(0.06, 2.2 / Math.sqrt(list.length)));
    const paint = painter(context, em, dot);
    for (const marker of list) {
      context.globalAlpha = marker.opacity ?? 1;
      paint(marker.kind, x(marker.x), y(marker.y));
    }
  };
}

/**
 * Each kind has its own shape as well as its colour, and a dark edge that shows on any background.
 * @param {CanvasRenderingContext2D} context @param {number} em @param {number} dot The radius of a reading.
 * @returns {(kind: Kind, x: number, y: number) => void}
 */
export function painter(context, em, dot) {
  const [white, ground] = [ink("text"), ink("ground")];
  const strokes = {
    newest: white,
    retracted: ink("muted"),
    pending: ink("warn"),
    failed: ink("bad"),
    selected: ink("accent"),
  };
  const r = 0.4 * em;
  return (kind, x, y) => {
    context.beginPath();
    if (kind === "measured") {
      context.arc(x, y, dot, 0, 2 * Math.PI);
      Object.assign(context, { fillStyle: white, strokeStyle: ground, lineWidth: 0.7 * dot });
      context.stroke();
      context.fill();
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

// prettier-ignore
const OUTLINES = {
  pending: [[[0, -1.3], [1.3, 0], [0, 1.3], [-1.3, 0], [0, -1.3]]],
  failed: [[[-0.8, -0.8], [0.8, 0.8]], [[-0.8, 0.8], [0.8, -0.8]]],
};
