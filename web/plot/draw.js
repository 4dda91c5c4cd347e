/** @file Draws a picture on a canvas: its axes, its colour bar and its layers. */

/** @import {Scale} from "./scale.js" */
/** @import {Inks, Ramp} from "./colour.js" */
/** @typedef {{scale: Scale, label: string}} Axis */

/**
 * @typedef {object} Sheet What is drawn on, in CSS pixels.
 * @property {number} width
 * @property {number} height
 * @property {number} density Device pixels to one of those.
 * @property {number} em
 * @property {string} font
 * @property {Inks} inks
 * @property {boolean} paper
 */

/**
 * @typedef {object} Frame The area inside the axes, in CSS pixels.
 * @property {CanvasRenderingContext2D} context
 * @property {Sheet} sheet
 * @property {number} em
 * @property {number} left
 * @property {number} top
 * @property {number} width
 * @property {number} height
 * @property {Scale[]} scales Across and up.
 * @property {number[]} spare The width and height that a true aspect leaves unused.
 * @property {(value: number) => number} x
 * @property {(value: number) => number} y
 */

/** @typedef {(frame: Frame) => void} Layer */

/**
 * @typedef {object} Picture
 * @property {Axis} x
 * @property {Axis} y
 * @property {{scale: Scale, ramp: Ramp, label: string}} [colours] Drawn as a bar beside the frame.
 * @property {boolean} [aspect] Whether a unit is as long across as it is up.
 * @property {Layer[]} layers
 * @property {string} summary The picture in words, for those who cannot see it.
 * @property {string} [note] Written across it.
 */

/** @param {HTMLCanvasElement} canvas @param {Picture} picture @param {Sheet} sheet @returns {Frame} */
export function draw(canvas, picture, sheet) {
  const { density, em } = sheet;
  Object.assign(canvas, { width: sheet.width * density, height: sheet.height * density });
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  context.scale(density, density);
  context.font = `${0.88 * em}px ${sheet.font}`;
  if (sheet.paper) Object.assign(context, { fillStyle: sheet.inks.ground }).fillRect(0, 0, sheet.width, sheet.height);

  const frame = layOut(context, picture, sheet);
  const { left, top, width, height } = frame;
  drawAxes(frame, picture);
  if (picture.colours) drawColourBar(frame, picture.colours);
  for (const layer of picture.layers) {
    context.save();
    context.beginPath();
    context.rect(left - 0.5 * em, top - 0.5 * em, width + em, height + em);
    context.clip();
    layer(frame);
    context.restore();
  }
  if (sheet.paper) Object.assign(context, { strokeStyle: sheet.inks.text }).strokeRect(left, top, width, height);
  return frame;
}

/** @param {Scale} scale @param {number} height @param {number} em */
function upTicks(scale, height, em) {
  return scale.ticks(height / (2.2 * em));
}

/** @param {CanvasRenderingContext2D} context @param {{text: string}[]} ticks */
function widest(context, ticks) {
  return Math.max(0, ...ticks.map(({ text }) => context.measureText(text).width));
}

/** The margins are as wide as their numbers. @param {CanvasRenderingContext2D} context @param {Picture} picture @param {Sheet} sheet @returns {Frame} */
function layOut(context, picture, sheet) {
  const [{ em }, across, up] = [sheet, picture.x.scale, picture.y.scale];
  const tallest = Math.max(em, sheet.height - 3.6 * em);
  const room = (/** @type {Scale} */ scale) =>
    Math.max(2 * em, widest(context, [...upTicks(scale, tallest, em), ...upTicks(scale, tallest / 2, em)]));
  const overhang = widest(context, across.ticks(8)) / 2;
  const before = Math.max(overhang, room(up) + (picture.y.label ? 1.9 : 0.7) * em);
  const bar = picture.colours
    ? Math.max(2.6 * em, room(picture.colours.scale)) + (sheet.paper ? 3.6 : 2) * em
    : 1.2 * em;
  const broadest = Math.max(em, sheet.width - before - Math.max(overhang, bar));
  const ratio = (across.max - across.min) / (up.max - up.min);
  const [width, height] = picture.aspect
    ? [Math.min(broadest, tallest * ratio), Math.min(tallest, broadest / ratio)]
    : [broadest, tallest];
  const spare = [broadest - width, tallest - height];
  const [left, top] = [before + spare[0] / 2, 0.6 * em + spare[1] / 2];
  const x = (/** @type {number} */ value) => left + width * across.fraction(value);
  const y = (/** @type {number} */ value) => top + height * (1 - up.fraction(value));
  return { context, sheet, em, left, top, width, height, scales: [across, up], spare, x, y };
}

/** @param {Frame} frame @param {Picture} picture */
function drawAxes({ context, sheet: { inks, paper }, em, left, top, width, height, spare, x, y }, picture) {
  const bottom = top + height;
  const across = picture.x.scale.ticks(width / Math.max(5 * em, 1.6 * widest(context, picture.x.scale.ticks(6))));
  const up = upTicks(picture.y.scale, height, em);
  context.fillStyle = paper ? inks.text : inks.line;
  const [tall, broad] = paper ? [0, 0] : [height, width];
  for (const { value } of across) context.fillRect(x(value) - 0.5, bottom - tall, 1, tall + 0.3 * em);
  for (const { value } of up) context.fillRect(left - 0.3 * em, y(value) - 0.5, broad + 0.3 * em, 1);
  context.fillRect(left, bottom - 0.5, width, 1);

  Object.assign(context, { fillStyle: inks.muted, textBaseline: "middle", textAlign: "right" });
  for (const { value, text } of up) context.fillText(text, left - 0.5 * em, y(value));
  context.textAlign = "center";
  for (const { value, text } of across) context.fillText(text, x(value), bottom + em);

  context.fillStyle = inks.text;
  context.fillText(picture.x.label, left + width / 2, bottom + 2.3 * em, width + spare[0]);
  upright(context, picture.y.label, spare[0] / 2 + 0.6 * em, top + height / 2, height + spare[1] + em);
}

/** @param {CanvasRenderingContext2D} context @param {string} text @param {number} x @param {number} y @param {number} longest */
function upright(context, text, x, y, longest) {
  context.save();
  context.textAlign = "center";
  context.rotate(-Math.PI / 2);
  context.fillText(text, -y, x, longest);
  context.restore();
}

/** @param {Frame} frame @param {NonNullable<Picture["colours"]>} colours */
function drawColourBar({ context, sheet, em, left, top, width, height }, { scale, ramp, label }) {
  const gradient = context.createLinearGradient(0, top + height, 0, top);
  ramp.forEach((colour, i) => gradient.addColorStop(i / (ramp.length - 1), `rgb(${colour.join()})`));
  const [start, ticks] = [left + width + 0.7 * em, upTicks(scale, height, em)];
  context.fillStyle = gradient;
  context.fillRect(start, top, 0.7 * em, height);
  Object.assign(context, { fillStyle: sheet.inks.muted, textAlign: "left" });
  for (const { value, text } of ticks)
    context.fillText(text, start + 1.1 * em, top + height * (1 - scale.fraction(value)));
  if (sheet.paper) upright(context, label, start + 2.1 * em + widest(context, ticks), top + height / 2, height + em);
}
