/** @file Shows the view that the address names: `#/` lists the experiments, and `#/NAME?settings` is one of them. */

import { watchToken } from "./connection.js";
import { byId, fill } from "./dom.js";
import { acceptDroppedFiles } from "./forms/scan.js";
import { showExperiment } from "./views/experiment.js";
import { showList } from "./views/list.js";

let current = new AbortController();

function route() {
  current.abort();
  current = new AbortController();
  for (const form of document.querySelectorAll("dialog.form")) form.remove();
  byId("toast").hidden = true;
  const [name, settings] = location.hash.replace(/^#\/?/, "").split("?");
  byId("title").textContent = name || "Experiments";
  fill(byId("beside-title"));
  document.title = name ? `${name} · beampilot` : "beampilot";
  fill(
    byId("view"),
    name ? showExperiment(name, new URLSearchParams(settings), current.signal) : showList(current.signal),
  );
}

addEventListener("hashchange", route);
watchToken(route);
acceptDroppedFiles();
route();
