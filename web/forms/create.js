/** @file A new experiment, described in a form. */

import { send } from "../api.js";
import { element } from "../dom.js";
import { GoalFields, InputFields, StopFields, checkUnused, nameField } from "./definition.js";
import { fields, openForm } from "./dialog.js";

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
  openForm("New experiment", [names, inputs.root, goal.root, stop.root], {
    async Create() {
      await checkUnused(name.value);
      const definition = {
        name: name.value,
        inputs: inputs.read(),
        outputs: { tasks: tasks() },
        steering: { ...goal.read(), ...stop.read() },
      };
      await send("POST", "v1/experiments", withoutNulls(definition));
      location.hash = `#/${name.value}`;
    },
  });
}

/** @param {object} definition */
function withoutNulls(definition) {
  return JSON.parse(JSON.stringify(definition, (_, value) => value ?? undefined));
}
