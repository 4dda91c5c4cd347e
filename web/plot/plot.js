/** @file A canvas that redraws its picture whenever its size changes, and turns the pointer's moves into gestures. */

import { save } from "../api.js";
import { button, element, setText } from "../dom.js";
import { PAPER, screenInks } from "./colour.js";
import { draw } from "./draw.js";
import { outline } from "./layers.js";

/** @import {Frame, Picture} from "./draw.js" */
/** @typedef {{x: number, y: number, frame: Frame}} Pointer In the units of the axes. */
/** @typedef {"box" | "line" | "span"} Shape */

/**
 * @typedef {object} Handlers
 * @property {(at: Pointer | null) => void} [hover]
 * @property {(at: Pointer, isSecond: boolean) => void} [click]
 * @property {() => Shape | null} [shape] What a drag draws. With null it pans.
 * @property {(from: Pointer, to: Pointer) => void} [drawn]
 * @property {(x: number[], y: number[]) => void} [view] Told the ends of the axes that a pan or the wheel asks for.
 */

/** A press that moves fewer pixels than this is a click. */
const SLIP = 5;
/** 2,400 by 1,800 pixels, with letters of 8 points when it is printed 8.5 cm wide. */
const FIGURE = { width: 600, height: 450, density: 4, em: 22, font: 'Helvetica, Arial, "Liberation Sans", sans-serif' };

export class Plot {
  #canvas = element("canvas", { role: "img" });
  #note = element("p", { className: "note", hidden: true });
  root = element("div", { className: "plot" }, this.#canvas, this.#note);
  /** @type {Picture | null} */
  #picture = null;
  /** @type {{frame: Frame, picture: Picture} | null} As it is on the screen. */
  #drawn = null;
  /** @type {{from: Pointer, to: Pointer | null, shape: Shape | null, press: PointerEvent, picture: Picture} | null} */
  #drag = null;
  #scheduled = false;
  #handlers;

  /** @param {Handlers} handlers */
  constructor(handlers = {}) {
    this.#handlers = handlers;
    new ResizeObserver(() => this.#schedule()).observe(this.root);
    const canvas = this.#canvas;
    let dragged = false;
    canvas.onpointerdown = (event) => {
      dragged = false;
      this.#press(event);
    };
    canvas.onpointermove = (event) => this.#move(event);
    canvas.onpointerleave = () => handlers.hover?.(null);
    canvas.onpointerup = () => {
      const drag = this.#release();
      dragged = !!drag?.to;
      if (drag?.to && drag.shape) handlers.drawn?.(drag.from, drag.to);
    };
    canvas.onpointercancel = () => this.#release();
    canvas.onclick = (event) => {
      const at = this.#pointer(event);
      if (at && !dragged) handlers.click?.(at, event.detail > 1);
    };
    if (handlers.view) canvas.addEventListener("wheel", (event) => this.#zoom(event), { passive: false });
  }

  /** @param {Picture} picture */
  show(picture) {
    this.#picture = picture;
    this.#canvas.ariaLabel = picture.summary;
    this.#note.hidden = !picture.note;
    setText(this.#note, picture.note ?? "");
    this.#schedule();
  }

  /** A button that saves the picture in black on white, without what only matters during the run. @param {string} title */
  imageButton(title) {
    const saveImage = () => {
      if (!this.#picture) return;
      const [canvas, sheet] = [element("canvas"), { ...FIGURE, inks: PAPER, paper: true }];
      const [width, height] = draw(canvas, { ...this.#picture, layers: [] }, sheet).spare;
      draw(canvas, this.#picture, { ...sheet, width: sheet.width - width, height: sheet.height - height });
      const name = `${document.title.split(" ")[0]}-${title.toLowerCase().replaceAll(" ", "-")}.png`;
      canvas.toBlob((blob) => blob && save(blob, name));
    };
    return button("PNG", saveImage, { ariaLabel: `Save ${title} as an image`, title: "An image for a paper" });
  }

  #schedule() {
    if (this.#scheduled) return;
    this.#scheduled = true;
    requestAnimationFrame(() => {
      this.#scheduled = false;
      const [picture, drag, { clientWidth: width, clientHeight: height }] = [this.#picture, this.#drag, this.#canvas];
      if (!picture || !width) return;
      const style = getComputedStyle(this.#canvas);
      const text = { em: parseFloat(style.fontSize), font: style.fontFamily };
      const sheet = { width, height, density: devicePixelRatio, ...text, inks: screenInks(), paper: false };
      const sketch = drag?.to && drag.shape ? [outline(corners(drag.shape, drag.from, drag.to, picture))] : [];
      this.#drawn = {
        picture,
        frame: draw(this.#canvas, { ...picture, layers: [...picture.layers, ...sketch] }, sheet),
      };
    });
  }

  /** @param {PointerEvent} press */
  #press(press) {
    // A drag that starts in the margin starts on the edge, so that a region can reach it.
    const from = this.#pointer(press, Infinity);
    const shape = press.shiftKey ? null : (this.#handlers.shape?.() ?? null);
    if (!from || !this.#drawn || press.button !== 0 || !(shape || this.#handlers.view)) return;
    this.#drag = { from, to: null, shape, press, picture: this.#drawn.picture };
    this.#canvas.setPointerCapture(press.pointerId);
  }

  /** @param {PointerEvent} event */
  #move(event) {
    const drag = this.#drag;
    this.#handlers.hover?.(this.#pointer(event));
    if (!drag) return;
    const [right, down] = [event.offsetX - drag.press.offsetX, event.offsetY - drag.press.offsetY];
    if (!drag.to && Math.hypot(right, down) < SLIP) return;
    drag.to = this.#pointer(event, Infinity);
    if (drag.shape) return this.#schedule();
    const [{ x, y }, { width, height }] = [drag.picture, drag.from.frame];
    this.#handlers.view?.(
      [0, 1].map((end) => x.scale.value(end - right / width)),
      [0, 1].map((end) => y.scale.value(end + down / height)),
    );
  }

  #release() {
    const drag = this.#drag;
    this.#drag = null;
    if (drag?.to) this.#schedule();
    return drag;
  }

  /** @param {WheelEvent} event */
  #zoom(event) {
    const [at, picture, page] = [this.#pointer(event), this.#picture, document.documentElement];
    // On a page that scrolls, the bare wheel is the page's.
    if (!at || !picture || (page.scrollHeight > page.clientHeight + 1 && !event.ctrlKey)) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === event.DOM_DELTA_PIXEL ? 1 : 30);
    const factor = Math.exp(Math.max(-0.5, Math.min(0.5, pixels / 400)));
    const about = (/** @type {import("./scale.js").Scale} */ scale, /** @type {number} */ value) =>
      [0, 1].map((end) => scale.value(scale.fraction(value) + factor * (end - scale.fraction(value))));
    this.#handlers.view?.(about(picture.x.scale, at.x), about(picture.y.scale, at.y));
  }

  /**
   * @param {MouseEvent} event
   * @param {number} reach How far outside the frame still counts, so that readings on its very edge can be picked.
   * @returns {Pointer | null}
   */
  #pointer({ offsetX, offsetY }, reach = 0.02) {
    if (!this.#drawn) return null;
    const { frame, picture } = this.#drawn;
    const [across, up] = [(offsetX - frame.left) / frame.width, 1 - (offsetY - frame.top) / frame.height];
    if (Math.max(Math.abs(across - 0.5), Math.abs(up - 0.5)) > 0.5 + reach) return null;
    const [x, y] = [picture.x.scale, picture.y.scale].map((scale, axis) =>
      Math.min(scale.max, Math.max(scale.min, scale.value(axis ? up : across))),
    );
    return { x, y, frame };
  }
}

/** @param {Shape} shape @param {Pointer} from @param {Pointer} to @param {Picture} picture */
function corners(shape, from, to, picture) {
  const [bottom, top] = shape === "span" ? [picture.y.scale.min, picture.y.scale.max] : [from.y, to.y];
  // prettier-ignore
  const box = [[from.x, bottom], [to.x, bottom], [to.x, top], [from.x, top], [from.x, bottom]];
  return shape === "line" ? [box[0], box[2]] : box;
}
