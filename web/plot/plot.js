/** @file A canvas with axes, which redraws itself at the screen's resolution whenever its size changes. */

import { element, setText } from "../dom.js";
import { ink } from "./colour.js";

/** @import {Scale} from "./scale.js" */
/** @import {Ramp} from "./colour.js" */
/** @typedef {{scale: Scale, label: string}} Axis */

/**
 * @typedef {object} Frame The area inside the axes, in CSS pixels.
 * @property {CanvasRenderingContext2D} context
 * @property {number} em
 * @property {number} left
 * @property {number} top
 * @property {number} width
 * @property {number} height
 * @property {(value: number) => number} x
 * @property {(value: number) => number} y
 */

/** @typedef {(frame: Frame) => void} Layer */

/**
 * @typedef {object} Picture
 * @property {Axis} x
 * @property {Axis} y
 * @property {{scale: Scale, ramp: Ramp}} [colours] Drawn as a bar beside the frame.
 * @property {Layer[]} layers
 * @property {string} summary The picture in words, for those who cannot see it.
 * @property {string} [note] Written across it.
 */

/** @typedef {{x: number, y: number, frame: Frame}} Pointer In the units of the axes. */

export class Plot {
  #canvas = element("canvas", { role: "img" });
  #note = element("p", { className: "note", hidden: true });
  root = element("div", { className: "plot" }, this.#canvas, this.#note);
  /** @type {Picture | null} */
  #picture = null;
  /** @type {Frame | null} */
  #frame = null;
  #scheduled = false;

  /** @param {{hover?: (at: Pointer | null) => void, click?: (at: Pointer) => void}} handlers */
  constructor({ hover, click } = {}) {
    new ResizeObserver(() => this.#schedule()).observe(this.root);
    this.#canvas.onpointermove = (event) => hover?.(this.#pointer(event));
    this.#canvas.onpointerleave = () => hover?.(null);
    this.#canvas.onclick = (event) => {
      const at = this.#pointer(event);
      if (at) click?.(at);
    };
  }

  /** @param {Picture} picture */
  show(picture) {
    this.#picture = picture;
    this.#canvas.ariaLabel = picture.summary;
    this.#note.hidden = !picture.note;
    setText(this.#note, picture.note ?? "");
    this.#schedule();
  }

  #schedule() {
    if (this.#scheduled) return;
    this.#scheduled = true;
    requestAnimationFrame(() => {
      this.#scheduled = false;
      if (this.#picture && this.root.clientWidth) this.#frame = draw(this.#canvas, this.#picture);
    });
  }

  /** @param {MouseEvent} event @returns {Pointer | null} */
  #pointer({ offsetX, offsetY }) {
    const [frame, picture] = [this.#frame, this.#picture];
    if (!frame || !picture) return null;
    const [across, up] = [(offsetX - frame.left) / frame.width, 1 - (offsetY - frame.top) / frame.height];
    // Readings on the very edge can be picked from just outside it.
    if (Math.max(Math.abs(across - 0.5), Math.abs(up - 0.5)) > 0.52) return null;
    const within = (/** @type {number} */ fraction) => Math.min(1, Math.max(0, fraction));
    return { x: picture.x.scale.value(within(across)), y: picture.y.scale.value(within(up)), frame };
  }
}

/** @param {HTMLCanvasElement} canvas @param {Picture} picture @returns {Frame} */
function draw(canvas, picture) {
  const { clientWidth, clientHeight } = canvas;
  Object.assign(canvas, { width: clientWidth * devicePixelRatio, height: clientHeight * devicePixelRatio });
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  const style = getComputedStyle(canvas);
  const em = parseFloat(style.fontSize);
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = `${0.88 * em}px ${style.fontFamily}`;

  const [top, height] = [0.6 * em, Math.max(em, clientHeight - 3.4 * em)];
  const ticks = (/** @type {Scale} */ scale) => scale.ticks(height / (3.2 * em));
  const room = (/** @type {Scale} */ scale) =>
    Math.max(2 * em, ...ticks(scale).map(({ text }) => context.measureText(text).width));
  const left = room(picture.y.scale) + (picture.y.label ? 1.9 : 0.7) * em;
  const right = picture.colours ? Math.max(2.6 * em, room(picture.colours.scale)) + 2 * em : 1.2 * em;
  const width = Math.max(em, clientWidth - left - right);
  const x = (/** @type {number} */ value) => left + width * picture.x.scale.fraction(value);
  const y = (/** @type {number} */ value) => top + height * (1 - picture.y.scale.fraction(value));
  const frame = { context, em, left, top, width, height, x, y };

  drawAxes(frame, picture, ticks(picture.y.scale));
  if (picture.colours) drawColourBar(frame, picture.colours, ticks(picture.colours.scale));
  for (const layer of picture.layers) {
    context.save();
    context.beginPath();
    context.rect(left - 0.5 * em, top - 0.5 * em, width + em, height + em);
    context.clip();
    layer(frame);
    context.restore();
  }
  return frame;
}

/** @param {Frame} frame @param {Picture} picture @param {{value: number, text: string}[]} upTicks */
function drawAxes({ context, em, left, top, width, height, x, y }, picture, upTicks) {
  const bottom = top + height;
  const widest = Math.max(...picture.x.scale.ticks(6).map(({ text }) => context.measureText(text).width));
  const acrossTicks = picture.x.scale.ticks(width / Math.max(5 * em, 1.6 * widest));
  context.fillStyle = ink("line");
  for (const { value } of acrossTicks) context.fillRect(Math.round(x(value)), top, 1, height + 0.3 * em);
  for (const { value } of upTicks) context.fillRect(left - 0.3 * em, Math.round(y(value)), width + 0.3 * em, 1);
  context.fillRect(left, Math.round(bottom), width, 1);

  Object.assign(context, { fillStyle: ink("muted"), textBaseline: "middle", textAlign: "right" });
  for (const { value, text } of upTicks) context.fillText(text, left - 0.5 * em, y(value));
  context.textAlign = "center";
  for (const { value, text } of acrossTicks) context.fillText(text, x(value), bottom + em);

  context.fillStyle = ink("text");
  context.fillText(picture.x.label, left + width / 2, bottom + 2.2 * em, width);
  context.save();
  context.rotate(-Math.PI / 2);
  context.fillText(picture.y.label, -(top + height / 2), 0.6 * em, height + em);
  context.restore();
}

/** @param {Frame} frame @param {{scale: Scale, ramp: Ramp}} colours @param {{value: number, text: string}[]} ticks */
function drawColourBar({ context, em, left, top, width, height }, { scale, ramp }, ticks) {
  const gradient = context.createLinearGradient(0, top + height, 0, top);
  ramp.forEach((colour, i) => gradient.addColorStop(i / (ramp.length - 1), `rgb(${colour.join()})`));
  const start = left + width + 0.7 * em;
  context.fillStyle = gradient;
  context.fillRect(start, top, 0.7 * em, height);
  Object.assign(context, { fillStyle: ink("muted"), textAlign: "left" });
  for (const { value, text } of ticks)
    context.fillText(text, start + 1.1 * em, top + height * (1 - scale.fraction(value)));
}
