/** @file A new experiment, described in a form. */

import { send } from "../api.js";
import { element } from "../dom.js";
import { GoalFields, InputFields, StopFields, checkUnused, nameField } from "./definition.js";
import { fields, openForm } from "./dialog.js";
import { FormulaFields } from "./formula.js";

export function createFromForm() {
  const [name, inputs, goal, stop] = [
    nameField(""),
    new InputFields([{}, {}], true),
    new GoalFields(),
    new StopFields({}),
  ];
  const outputs = element("input", { required: true, value: "counts" });
  const tasks = () =>
    outputs.value
      .split(",")
      .map((task) => task.trim())
      .filter(Boolean);
  outputs.oninput = () => goal.offer(tasks());
  goal.offer(tasks());
  const names = fields([
    ["Name", name],
    ["What is measured, parted by commas", outputs],
  ]);
  const formula = new FormulaFields();
  const { dialog } = openForm("New experiment", [names, inputs.root, goal.root, formula.root, stop.root], {
    async Create() {
      formula.forgetRefusal();
      await checkUnused(name.value);
      const { model, steered, stds } = formula.read();
      const definition = {
        name: name.value,
        inputs: inputs.read(),
        outputs: { tasks: tasks() },
        model,
        steering: { ...goal.read(), ...stop.read(stds ?? undefined), parameters: steered },
      };
      await send("POST", "v1/experiments", withoutNulls(definition)).catch((error) =>
        Promise.reject(formula.explain(error)),
      );
      location.hash = `#/${name.value}`;
    },
  });
  // An input is renamed by typing, and removed by a click.
  dialog.oninput = dialog.onclick = () => formula.update(inputs.read().map((input) => input.name));
}

/** @param {object} definition */
function withoutNulls(definition) {
  return JSON.parse(JSON.stringify(definition, (_, value) => value ?? undefined));
}
