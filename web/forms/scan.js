/** @file A new experiment from a scan file: a preview, and a choice of columns that starts from the server's guess. */

import { Problem, experimentPath, orProblem, send, upload, withQuery } from "../api.js";
import { element, fill, headings, row, setText, toast } from "../dom.js";
import { counted, label, number } from "../format.js";
import { InputFields, checkUnused, nameField } from "./definition.js";
import { fields, openForm, section } from "./dialog.js";

/** @import {Input, SpectrumAxis} from "../types.js" */
/** @typedef {{detail: string}} Notice */
/** @typedef {{scan: string, title: string | null, columns: string[], units: string[], rows: number, first: any[] | null, last: any[] | null, model_map?: boolean, notices: Notice[]}} Scan */
/** @typedef {{format: string, scans: Scan[], default?: string}} Preview */

/**
 * @typedef {object} Proposal
 * @property {Input[]} inputs
 * @property {{tasks?: string[], axis?: SpectrumAxis}} outputs
 * @property {Record<string, string>} parameters
 * @property {Record<string, string | null | (string | null)[]>} columns By role.
 * @property {number} rows
 * @property {number} skipped
 * @property {Notice[]} notices
 */

/** What a column can be, by the parameter that names it. */
const ROLES = {
  "": "–",
  x: "position",
  y: "value",
  error: "error of the value",
  variance: "variance of the value",
  exposure: "time or monitor",
  channel: "channel",
};
const MOST_COLUMNS_LISTED = 200;
const ALL_REGIONS = "all";

export function acceptDroppedFiles() {
  const hasFile = (/** @type {DragEvent} */ event) => event.dataTransfer?.types.includes("Files");
  addEventListener("dragover", (event) => {
    if (!hasFile(event)) return;
    event.preventDefault();
    document.body.classList.add("dropping");
  });
  addEventListener("dragleave", (event) => event.relatedTarget || document.body.classList.remove("dropping"));
  addEventListener("drop", (event) => {
    if (!hasFile(event)) return;
    event.preventDefault();
    document.body.classList.remove("dropping");
    const files = event.dataTransfer?.files ?? [];
    if (files.length === 1) openFile(files[0]);
    else toast("Drop one file at a time.", "bad");
  });
}

export function chooseFile() {
  const picker = element("input", { type: "file" });
  picker.onchange = () => picker.files?.[0] && openFile(picker.files[0]);
  picker.click();
}

/** @param {File} dropped */
async function openFile(dropped) {
  toast(`Reading ${dropped.name}…`, "good");
  // A copy, because a browser refuses to read a file again once the instrument has added to it.
  const file = await dropped.arrayBuffer().then(
    (bytes) => new File([bytes], dropped.name),
    () => null,
  );
  if (!file) return toast(`${dropped.name} cannot be read. Is it a folder?`, "bad");
  const preview = await orProblem(upload("v1/scans/preview", file));
  if (preview instanceof Problem) return toast(`${file.name}: ${preview.message}`, "bad");
  if (!preview.scans.length) return toast(`${file.name} holds no scan yet.`, "bad");
  new ScanForm(file, preview);
}

/** A table's regions as one more scan, if they have the same columns. @param {Preview} preview @returns {Scan[]} */
function withAllRegions({ format, scans }) {
  const [first, last] = [scans[0], scans[scans.length - 1]];
  const isRegion = (/** @type {Scan} */ { scan, columns }, /** @type {number} */ i) =>
    columns.join("\n") === first.columns.join("\n") &&
    (format === "table" || (format === "xlsx" && (i === 0 || scan === `${first.scan}.${i + 1}`)));
  if (scans.length === 1 || !scans.every(isRegion)) return scans;
  const rows = scans.reduce((sum, scan) => sum + scan.rows, 0);
  return [...scans, { ...first, scan: ALL_REGIONS, title: "regions together", rows, last: last.last }];
}

class ScanForm {
  #scanPicker = element("select");
  #decimal = element(
    "select",
    {},
    new Option("as the file shows", ""),
    new Option("point", "point"),
    new Option("comma", "comma"),
  );
  #noExposure = element("input", { type: "checkbox" });
  #bareNumbers = element("input", { type: "checkbox" });
  /** Answers to the server's questions, by the parameter that it asks for. Each appears once it is asked. */
  #answers = new Map([
    ["/exposure", element("label", { hidden: true }, this.#noExposure, " No column is a time or monitor")],
    ["/units", element("label", { hidden: true }, this.#bareNumbers, " Take the numbers as they stand")],
  ]);
  #columns = element("div", { className: "columns" });
  #outcome = element("div", { role: "status" });
  #ranges = element("div");
  /** @type {HTMLSelectElement[]} */
  #roles = [];
  /** @type {{proposal: Proposal, inputs: InputFields} | null} */
  #accepted = null;
  /** @type {string | null} The experiment that was created, if telling it the file then failed. */
  #created = null;
  /** @type {Set<string>} */
  #rolesUsed = new Set();
  /** @type {Set<unknown>} The columns that were taken for a spectrum's channels. */
  #channels = new Set();
  #requests = 0;
  #name;
  #file;
  #scans;
  #form;

  /** @param {File} file @param {Preview} preview */
  constructor(file, preview) {
    const { format, scans, default: usual } = preview;
    this.#file = file;
    this.#scans = withAllRegions(preview);
    const stem = file.name
      .replace(/\.[^.]*$/, "")
      .replace(/[^\w.-]+/g, "-")
      .replace(/^[^A-Za-z0-9]+/, "");
    this.#name = nameField(stem.slice(0, 128) || "scan");
    this.#scanPicker.append(
      ...this.#scans.map(
        ({ scan, title, rows }) => new Option([scan, title, counted(rows, "row")].filter(Boolean).join(" · ")),
      ),
    );
    const measured = scans.filter((scan) => !scan.model_map);
    const longest = measured.reduce((found, scan) => (scan.rows >= found.rows ? scan : found), measured[0] ?? scans[0]);
    this.#scanPicker.selectedIndex = scans.indexOf(measured.find(({ scan }) => scan === usual) ?? longest);
    this.#scanPicker.onchange = () => this.#showScan();
    this.#decimal.onchange = () => this.#readAgain();
    this.#noExposure.onchange = this.#bareNumbers.onchange = () => this.#propose(this.#chosen());
    /** @type {[string, HTMLElement][]} */
    const controls = [
      ["Name", this.#name],
      ["Scan", this.#scanPicker],
      ["Decimal mark", this.#decimal],
    ];
    const body = [
      fields(controls.slice(0, ["table", "xlsx"].includes(format) ? 3 : 2)),
      section("Columns", this.#columns, ...this.#answers.values(), this.#outcome),
      this.#ranges,
    ];
    this.#form = openForm(`${file.name}, read as ${format}`, body, { Create: () => this.#create() });
    this.#showScan();
  }

  get #scan() {
    return this.#scans[this.#scanPicker.selectedIndex];
  }

  /** So that the cells shown are those that will be stored. */
  async #readAgain() {
    const [request, [create]] = [++this.#requests, this.#form.buttons];
    create.disabled = true;
    const path = withQuery("v1/scans/preview", { decimal: this.#decimal.value || undefined });
    const preview = await orProblem(upload(path, this.#file));
    if (request !== this.#requests) return;
    if (preview instanceof Problem) return setText(this.#form.refusal, preview.message);
    this.#scans = withAllRegions(preview);
    this.#showScan(this.#roles.map((select) => select.value));
  }

  /** @param {string[]} [roles] Those to keep, one for each column. Without them the server guesses. */
  #showScan(roles) {
    const { columns, units, first, last } = this.#scan;
    const cell = (/** @type {unknown} */ value) => (typeof value === "number" ? number(value, 8) : String(value ?? ""));
    const listed = columns.slice(0, MOST_COLUMNS_LISTED);
    this.#roles = listed.map((name, i) => {
      const options = Object.entries(ROLES).map(([role, text]) => new Option(text, role, false, role === roles?.[i]));
      return element(
        "select",
        { ariaLabel: `Use of ${name}`, onchange: () => this.#propose(this.#chosen()) },
        ...options,
      );
    });
    const rows = listed.map((name, i) =>
      row(label({ name, unit: units[i] }), cell(first?.[i]), cell(last?.[i]), this.#roles[i]),
    );
    const rest = columns.length > listed.length && row(`and ${counted(columns.length - listed.length, "more column")}`);
    fill(
      this.#columns,
      element(
        "table",
        {},
        element("thead", {}, headings("Column", "First row", "Last row", "Use as")),
        element("tbody", {}, ...rows, rest),
      ),
    );
    if (!roles) [this.#rolesUsed, this.#channels] = [new Set(), new Set()];
    this.#propose(this.#chosen());
  }

  /** The columns of each role. An empty list turns off one that the server would find by itself. */
  #chosen() {
    const { columns } = this.#scan;
    const having = (/** @type {string} */ role) => columns.filter((_, i) => this.#roles[i]?.value === role);
    const said = Object.keys(ROLES).filter((role) => role && (having(role).length || this.#rolesUsed.has(role)));
    const chosen = Object.fromEntries(
      said.map((role) => [
        role,
        having(role)
          .map((name) => firstUse(name, columns, "#"))
          .join(),
      ]),
    );
    if ("error" in chosen && !chosen.variance) delete chosen.variance;
    else if (!chosen.error) delete chosen.error;
    // A spectrum has more channels than are listed, so the server finds them again, with their errors.
    const isSpectrum =
      this.#channels.size > 0 &&
      !chosen.channel &&
      having("y").length > 1 &&
      having("y").every((name) => this.#channels.has(name));
    if (isSpectrum) for (const role of ["y", "error", "variance"]) delete chosen[role];
    return chosen;
  }

  /** @param {Record<string, string>} chosen The server guesses the roles that are left out. */
  async #propose(chosen) {
    const [request, [create]] = [++this.#requests, this.#form.buttons];
    [this.#accepted, create.disabled] = [null, true];
    const scan = firstUse(
      this.#scan.scan,
      this.#scans.map((other) => other.scan),
      ".",
    );
    const parameters = {
      exposure: this.#noExposure.checked ? "" : undefined,
      units: this.#bareNumbers.checked ? "ignore" : undefined,
      decimal: this.#decimal.value || undefined,
      ...chosen,
      scan,
    };
    /** @type {Proposal | Problem} */
    const proposal = await orProblem(upload(withQuery("v1/scans/proposal", parameters), this.#file));
    if (request !== this.#requests) return;
    setText(this.#form.refusal, proposal instanceof Problem ? proposal.message : "");
    if (proposal instanceof Problem) {
      const answer = proposal.code === "ambiguous" && this.#answers.get(proposal.pointer);
      if (answer) answer.hidden = false;
      return [this.#outcome, this.#ranges].forEach((part) => fill(part));
    }

    for (const [role, used] of Object.entries(proposal.columns)) {
      const names = new Set([used].flat().filter(Boolean));
      if (names.size) this.#rolesUsed.add(role);
      if (role === "y" && proposal.outputs.axis) this.#channels = names;
      this.#roles.forEach((select, i) => role in ROLES && names.has(this.#scan.columns[i]) && (select.value = role));
    }
    const { axis, tasks } = proposal.outputs;
    const what = axis ? `a spectrum of ${counted(axis.values.length, "channel")}` : tasks?.join(", ");
    const skipped = proposal.skipped ? ` ${counted(proposal.skipped, "row")} cannot be used.` : "";
    const notices = new Set([...this.#scan.notices, ...proposal.notices].map((notice) => notice.detail));
    fill(
      this.#outcome,
      element(
        "p",
        {},
        `${counted(proposal.rows, "row")} of ${what} over ${proposal.inputs.map(label).join(" and ")}.${skipped}`,
      ),
      ...[...notices].map((detail) => element("p", { className: "warn" }, detail)),
    );
    this.#accepted = { proposal, inputs: new InputFields(proposal.inputs, false) };
    fill(this.#ranges, this.#accepted.inputs.root);
    create.disabled = false;
  }

  async #create() {
    if (!this.#accepted) return;
    const [{ proposal, inputs }, name] = [this.#accepted, this.#name.value];
    if (name !== this.#created) await checkUnused(name);
    await send("POST", "v1/experiments", {
      name,
      inputs: inputs.read(),
      outputs: proposal.outputs,
      metadata: { file: this.#file.name },
    });
    this.#created = name;
    // The form converts nothing: a unit typed over the column's corrects it. Any readings are those of an earlier try.
    const parameters = { ...proposal.parameters, units: "ignore", overlap: "replace" };
    await upload(withQuery(`${experimentPath(name)}/scans`, parameters), this.#file);
    location.hash = `#/${name}`;
  }
}

/** `Time#1` where there is a `Time#2`, and likewise for scans. @param {string} name @param {string[]} all @param {string} mark */
function firstUse(name, all, mark) {
  return all.includes(`${name}${mark}2`) ? `${name}${mark}1` : name;
}
