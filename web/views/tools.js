/** @file The choice of view, and of what the pointer does on a map. */

import { button, element, setText } from "../dom.js";

/** @import {Page, Scene} from "./experiment.js" */
/** @typedef {keyof typeof TOOLS} Tool */

const TOOLS = {
  pan: { name: "Pan", writes: false, hint: "Drag to pan, and turn the wheel to zoom." },
  zoom: { name: "Zoom", writes: false, hint: "Drag over what you want to see." },
  cut: { name: "Cut", writes: false, hint: "Drag a line across a map." },
  select: { name: "Select", writes: true, hint: "Drag over the readings to retract or restore." },
  measure: { name: "Measure here", writes: true, hint: "Click to queue; click a cross to remove it." },
  avoid: { name: "Avoid", writes: true, hint: "Drag a box, or click corners; the last one twice." },
  keep: { name: "Keep to", writes: true, hint: "Drag a box, or click corners; the last one twice." },
};

export class Tools {
  /** @type {Scene | null} */
  #scene = null;
  #hint = element("span", { className: "muted" });
  #views;
  #tools;
  #whole;

  /** @param {Page} page */
  constructor(page) {
    const group = (/** @type {string} */ name, /** @type {HTMLButtonElement[]} */ buttons) => ({
      buttons,
      root: element("div", { className: "segments", role: "group", ariaLabel: name }, ...buttons),
    });
    this.#views = group("View", [
      button("Alignment", () => page.change({ show: null })),
      button("Maps", () => page.change({ show: "maps" })),
    ]);
    const tools = Object.entries(TOOLS).map(([tool, { name }]) =>
      button(name, () => page.use(/** @type {Tool} */ (tool))),
    );
    this.#tools = group("Pointer", tools);
    this.#whole = button("Whole range", () =>
      page.change(Object.fromEntries((this.#scene?.slice.inputs ?? []).map((_, i) => [`view${i}`, null]))),
    );
    addEventListener("keydown", ({ key }) => key === "Escape" && page.use("pan"), { signal: page.signal });
    this.root = element("div", { className: "tools" }, this.#views.root, this.#tools.root, this.#whole, this.#hint);
  }

  /** @param {Scene} scene */
  show(scene) {
    this.#scene = scene;
    const { slice, aligning, tool, mayWrite } = scene;
    this.#views.root.hidden = !scene.goals.length;
    this.#views.buttons.forEach((choice, i) => (choice.ariaPressed = String(aligning === (i === 0))));
    this.#tools.root.hidden = this.#hint.hidden = aligning || !slice.free.length;
    Object.entries(TOOLS).forEach(([name, { writes, hint }], i) => {
      const state = { ariaPressed: String(name === tool), disabled: writes && !mayWrite, title: hint };
      Object.assign(this.#tools.buttons[i], state, { hidden: name === "cut" && slice.free.length < 2 });
    });
    this.#whole.disabled = !slice.ranged.some((i) => slice.isZoomed(i));
    const isSpan = slice.free.length === 1 && (tool === "avoid" || tool === "keep");
    setText(this.#hint, isSpan ? "Drag over a stretch of the axis." : TOOLS[tool].hint);
  }
}
