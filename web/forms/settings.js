/** @file Changing the ranges, the goal, fly scans, the stop rules and the regions in mid-run. */

import { experimentPath, send } from "../api.js";
import { element, toast } from "../dom.js";
import { goalsOf } from "../goal.js";
import { outputKeys } from "../outputs.js";
import { describeConstraint } from "../regions.js";
import { GoalFields, InputFields, StopFields } from "./definition.js";
import { openForm, section } from "./dialog.js";
import { AimFields } from "./formula.js";
import { LineFields } from "./lines.js";

/** @import {Choice, Experiment} from "../types.js" */

/** Only what was edited is sent, so that what a program has changed meanwhile stays. @param {Experiment} experiment @param {() => void} refresh */
export function editSettings(experiment, refresh) {
  const [path, goals, keys] = [experimentPath(experiment.name), goalsOf(experiment), outputKeys(experiment)];
  const [inputs, stop] = [new InputFields(experiment.inputs, false), new StopFields(experiment.steering?.stop ?? {})];
  const goal = new GoalFields().offer(experiment.outputs?.axis ? [null] : keys.map(String), (name) => {
    const sign = goals.find(({ output }) => name === null || keys[output] === name)?.sign;
    return !sign ? "" : sign > 0 ? "maximize" : "minimize";
  });
  const [firstInputs, firstGoal] = [inputs.read().map(text), text(goal.read())];
  const [aims, lines] = [new AimFields(experiment), new LineFields(experiment)];
  const constraints = experiment.steering?.constraints ?? [];
  const boxes = constraints.map(() => element("input", { type: "checkbox", checked: true }));
  const regions = section(
    "Regions and limits",
    ...constraints.map((constraint, i) => element("label", {}, boxes[i], " ", describeConstraint(constraint))),
    element(
      "p",
      { className: "muted" },
      `${boxes.length ? "Untick one to remove it. " : ""}Draw one on a map, with Avoid or Keep to.`,
    ),
  );
  openForm("Settings", [inputs.root, goal.root, aims.root, stop.root, lines.root, regions], {
    async Save() {
      /** @type {Experiment} */
      const now = await send("GET", `${path}?candidates=false`);
      const removed = constraints.filter((_, i) => !boxes[i].checked).map(text);
      const kept = (now.steering?.constraints ?? []).filter(
        (/** @type {Choice} */ item) => !removed.includes(text(item)),
      );
      const { steered, stds } = aims.read();
      await send("PATCH", path, {
        inputs: inputs.read().map((input, i) => (text(input) === firstInputs[i] ? now.inputs[i] : input)),
        steering: {
          ...(text(goal.read()) === firstGoal ? {} : goal.read()),
          ...stop.read(stds),
          parameters: steered,
          lines: lines.read(),
          constraints: removed.length ? kept : undefined,
        },
      });
      toast("Saved. The next ask follows it.", "good");
      refresh();
    },
  });
}

/** @param {unknown} value */
function text(value) {
  return JSON.stringify(value);
}
