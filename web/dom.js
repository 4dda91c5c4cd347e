/** @file Building elements. Text is only ever set as text, so a user's words cannot become markup. */

/** @typedef {Node | string | null | false} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {Child[]} children
 */
export function element(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  Object.assign(node, properties);
  fill(node, ...children);
  return node;
}

/** @param {Element} parent @param {Child[]} children */
export function fill(parent, ...children) {
  parent.replaceChildren(...children.filter((child) => child !== null && child !== false));
}

/** Leaves equal text alone, so that it can be selected while the page updates. @param {Node} node @param {string} text */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** @type {WeakMap<Element, string>} */
const shown = new WeakMap();

/**
 * Rebuilds the children only when `content` differs from the last, so that clicks and focus survive a poll.
 * @param {Element} parent @param {unknown} content @param {() => Child[]} build
 */
export function refill(parent, content, build) {
  const key = JSON.stringify(content);
  if (shown.get(parent) === key) return;
  shown.set(parent, key);
  fill(parent, ...build());
}

/** An element of index.html. @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} label @param {() => unknown} onclick @param {Partial<HTMLButtonElement>} properties */
export function button(label, onclick, properties = {}) {
  return element("button", { type: "button", onclick, ...properties }, label);
}

/** @param {Child[]} cells */
export function headings(...cells) {
  return element("tr", {}, ...cells.map((cell) => element("th", { scope: "col" }, cell)));
}

/** @param {Child[]} cells */
export function row(...cells) {
  return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
}

/** A box with a title and a line of explanation. @param {string} name @param {Child[]} body */
export function panel(name, ...body) {
  const [title, caption] = [element("h2", {}, name), element("p")];
  const header = element("header", {}, title, caption);
  return { root: element("section", { className: "panel", ariaLabel: name }, header, ...body), header, title, caption };
}

let toastTimer = 0;

/** Says how an action went. @param {string} text @param {"good" | "warn" | "bad"} tone @param {() => unknown} [undo] */
export function toast(text, tone, undo) {
  const box = Object.assign(byId("toast"), { className: `toast ${tone}`, hidden: false });
  const undoOnce = () => {
    box.hidden = true;
    undo?.();
  };
  fill(box, element("span", {}, text), !!undo && button("Undo", undoOnce));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (box.hidden = true), tone !== "good" || undo ? 15_000 : 4_000);
}

/** @param {string} text @param {number | null | undefined} value @param {Partial<HTMLInputElement>} properties */
export function numberField(text, value, properties = {}) {
  const initial = String(value ?? "");
  return element("input", { type: "number", step: "any", ariaLabel: text, defaultValue: initial, ...properties });
}

/** Null while it is empty. @param {HTMLInputElement} field */
export function numberIn(field) {
  return Number.isFinite(field.valueAsNumber) ? field.valueAsNumber : null;
}

/** Leaves a field alone while someone types in it. @param {HTMLInputElement} field @param {number | null | undefined} value */
export function setNumber(field, value) {
  if (document.activeElement !== field) field.value = typeof value === "number" ? String(+value.toPrecision(14)) : "";
}
