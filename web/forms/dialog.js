/** @file A form in a dialog, which stays open with its entries until the server has accepted them. */

import { Problem, orProblem } from "../api.js";
import { button, element, setText } from "../dom.js";

/** @import {Child} from "../dom.js" */

/**
 * @param {string} title @param {Child[]} body
 * @param {Record<string, () => Promise<unknown>>} actions By the text of their buttons.
 */
export function openForm(title, body, actions) {
  const refusal = element("p", { className: "bad", role: "alert" });
  const buttons = Object.keys(actions).map((value, i) =>
    element("button", { value, className: i ? "" : "primary" }, value),
  );
  const dialog = element("dialog", { className: "form", ariaLabel: title });
  const footer = element(
    "footer",
    {},
    refusal,
    ...buttons,
    button("Cancel", () => dialog.close()),
  );
  const form = element("form", {}, element("h2", {}, title), ...body, footer);
  dialog.append(form);
  dialog.onclose = () => dialog.remove();
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.inert) return;
    const pressed = buttons.find((candidate) => candidate === event.submitter) ?? buttons[0];
    form.inert = true;
    setText(refusal, "");
    const outcome = await orProblem(actions[pressed.value]()).finally(() => (form.inert = false));
    if (outcome instanceof Problem) setText(refusal, outcome.message);
    else dialog.close();
  };
  document.body.append(dialog);
  dialog.showModal();
  return { dialog, buttons, refusal };
}

/** @param {string} legend @param {Child[]} body */
export function section(legend, ...body) {
  return element("fieldset", {}, element("legend", {}, legend), ...body);
}

/** Controls side by side, each under its label. @param {[string, HTMLElement][]} controls */
export function fields(controls) {
  return element(
    "div",
    { className: "fields" },
    ...controls.map(([text, control]) => element("label", {}, text, control)),
  );
}
