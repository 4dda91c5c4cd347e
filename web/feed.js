/** @file What the server knows of one experiment, kept up to date with as few requests as will do. */

import { Problem, allItems, experimentPath, poll, send, withQuery } from "./api.js";
import { PATIENCE_SECONDS } from "./connection.js";
import { estimateOf, outputKeys } from "./outputs.js";

/** @import {Estimate, Experiment, Job, Reading, Suggestion} from "./types.js" */
/** @import {Slice} from "./slice.js" */

/**
 * @typedef {object} Records
 * @property {Experiment} experiment
 * @property {Reading[]} readings Oldest first, with the retracted ones.
 * @property {Suggestion[]} pending
 * @property {Suggestion[]} failed
 * @property {Job[]} fits Newest first.
 */

/**
 * @typedef {object} Surfaces What the model says of a slice. A part that it cannot give is the reason why.
 * @property {Slice} slice
 * @property {ReturnType<Slice["grid"]>} grid
 * @property {string} plane Equal for two grids with the same points.
 * @property {Estimate | Problem} estimate
 * @property {number[] | Problem | null} acquisition
 * @property {Record<string, any> | Problem} description
 * @property {boolean} settled Whether asking again would bring the same until the experiment changes.
 */

/** @param {string} name @param {Records | null} known @returns {Promise<Records>} */
export async function fetchRecords(name, known) {
  const path = experimentPath(name);
  /** @type {Experiment} */
  const experiment = await poll(`${path}?candidates=false`, PATIENCE_SECONDS);
  if (experiment === known?.experiment && !experiment.fitting) return known;
  const [readings, pending, failed, fits] = await Promise.all([
    fetchReadings(path, experiment, known),
    allItems(`${path}/suggestions`, { status: "pending" }),
    allItems(`${path}/suggestions`, { status: "failed" }),
    poll(`${path}/fits?newest=true&limit=300`),
  ]);
  return { experiment, readings, pending, failed, fits: fits.items };
}

/**
 * Only the new ones are fetched, until one is retracted or restored.
 * @param {string} path @param {Experiment} now @param {Records | null} known @returns {Promise<Reading[]>}
 */
async function fetchReadings(path, now, known) {
  const before = known?.experiment;
  const onlyAdded = before?.created_at === now.created_at && before.retraction_revision === now.retraction_revision;
  const kept = known && onlyAdded && before.revision <= now.revision ? known.readings : [];
  if (onlyAdded && before.revision === now.revision) return kept;
  const query = { retracted: true, limit: 5000, after: kept.at(-1)?.id };
  return kept.concat(await allItems(`${path}/observations`, query, (page) => send("GET", page)));
}

/**
 * First without the acquisition, which over many outputs takes the longest, and then whole.
 * @param {Experiment} experiment @param {Slice} slice @param {Surfaces | null} known
 * @returns {AsyncGenerator<Surfaces>}
 */
export async function* fetchSurfaces(experiment, slice, known) {
  const [path, grid, keys] = [
    experimentPath(experiment.name),
    slice.grid(experiment.observations),
    outputKeys(experiment),
  ];
  const place = { grid: grid.counts.join(), fixed: slice.pinned.length ? grid.fixed : undefined };
  const outputs = keys.length > 1 ? [keys[slice.output]] : undefined;
  const attempt = (/** @type {string} */ query) => poll(query).catch((/** @type {Problem} */ problem) => problem);
  const posterior = await attempt(
    withQuery(`${path}/posterior`, { ...place, outputs, include: "mean,variance,interval" }),
  );
  const description = await attempt(`${path}/model`);
  const plane = JSON.stringify([place, slice.free, slice.inputs]);
  const estimate = posterior instanceof Problem ? posterior : estimateOf(posterior);
  const early = { slice, grid, plane, estimate, description };
  yield { ...early, acquisition: known?.plane === plane ? known.acquisition : null, settled: false };

  const scores = await attempt(withQuery(`${path}/acquisition`, place));
  const settled = [posterior, description, scores].every((part) =>
    part instanceof Problem ? [409, 413, 422].includes(part.status) : part.fit === experiment.fit,
  );
  yield { ...early, acquisition: scores instanceof Problem ? scores : scores.values, settled };
}

/** Every output at one position. @param {Experiment} experiment @param {number[]} x */
export async function fetchSpectrum(experiment, x) {
  const query = { points: [x], include: ["mean", "variance", "interval"] };
  return estimateOf(await send("POST", `${experimentPath(experiment.name)}/posterior`, query));
}
