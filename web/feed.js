/** @file What the server knows of one experiment, kept up to date with as few requests as will do. */

import { Problem, allItems, experimentPath, orProblem, poll, send, withQuery } from "./api.js";
import { PATIENCE_SECONDS } from "./connection.js";
import { estimateOf, outputKeys } from "./outputs.js";

/** @import {Estimate, Experiment, Job, Position, Queued, Reading, Suggestion} from "./types.js" */
/** @import {Grid, Slice} from "./slice.js" */

/**
 * @typedef {object} Records
 * @property {Experiment} experiment
 * @property {Reading[]} readings With the retracted ones. Ids count from 1, so reading `id` is at `id - 1`.
 * @property {Suggestion[]} pending
 * @property {Suggestion[]} failed
 * @property {Queued[]} queue
 * @property {Job[]} fits Newest first.
 * @property {boolean} ignoresPause Whether the instrument has been given a position since the pause began.
 */

/**
 * @typedef {object} Surfaces What the model says of a slice, or the reason why it cannot.
 * @property {Slice} slice
 * @property {Grid} grid
 * @property {Estimate | Problem} estimate
 * @property {boolean} settled Whether asking again would bring the same until the experiment changes.
 */

const QUANTITIES = ["mean", "variance", "interval"];
const Z_95 = 1.96;
const MOST_SUMMED_VALUES = 200_000;

/** @param {string} name @param {Records | null} known @returns {Promise<Records>} */
export async function fetchRecords(name, known) {
  const path = experimentPath(name);
  /** @type {Experiment} */
  const experiment = await poll(`${path}?candidates=false`, PATIENCE_SECONDS);
  if (experiment === known?.experiment && !experiment.fitting) return known;
  const [readings, pending, failed, queue, fits] = await Promise.all([
    fetchReadings(path, experiment, known),
    allItems(`${path}/suggestions`, { status: "pending" }),
    allItems(`${path}/suggestions`, { status: "failed" }),
    experiment.queued ? poll(`${path}/queue`).then(({ items }) => items) : [],
    poll(`${path}/fits?newest=true&limit=300`),
  ]);
  const ignoresPause = await isAskingOn(path, experiment, pending, readings);
  return { experiment, readings, pending, failed, queue, fits: fits.items, ignoresPause };
}

/**
 * Each is fetched once. A retraction only brings the list of retracted ids.
 * @param {string} path @param {Experiment} now @param {Records | null} known @returns {Promise<Reading[]>}
 */
async function fetchReadings(path, now, known) {
  const before = known?.experiment;
  const continues = before?.created_at === now.created_at && before.revision <= now.revision;
  let kept = known && continues ? known.readings : [];
  if (continues && before.revision === now.revision) return kept;
  if (continues && before.retraction_revision !== now.retraction_revision) {
    const retracted = new Set((await send("GET", `${path}/observations/retracted`)).ids);
    kept = kept.map((reading) =>
      reading.retracted === retracted.has(reading.id) ? reading : { ...reading, retracted: !reading.retracted },
    );
  }
  const query = { retracted: true, limit: 10_000, after: kept.at(-1)?.id };
  const page = (/** @type {string} */ address) =>
    send("GET", address).then(({ items, next }) => ({ items: items.map(asReading), next }));
  const added = await allItems(`${path}/observations`, query, page);
  return added.length ? kept.concat(added) : kept;
}

/** @param {any} row @returns {Reading} */
function asReading({ id, x, y, exposure, retracted, suggestion, received_at, measured_at }) {
  const received = Date.parse(received_at);
  return {
    id,
    x,
    y,
    exposure,
    retracted,
    suggestion,
    received,
    time: measured_at ? Date.parse(measured_at) : received,
  };
}

/** @param {string} path @param {Experiment} experiment @param {Suggestion[]} pending @param {Reading[]} readings */
async function isAskingOn(path, { paused_at }, pending, readings) {
  if (!paused_at) return false;
  const id = readings.at(-1)?.suggestion;
  const told = id ? (await poll(`${path}/suggestions?after=${id - 1}&limit=1`)).items : [];
  return [...pending, ...told].some(({ created_at }) => Date.parse(created_at) > Date.parse(paused_at));
}

/** It changes size seldom, because the server updates a grid that it knows far more cheaply than it computes a new one. @param {Slice} slice */
export function mapGrid(slice) {
  return slice.grid(slice.experiment.observations > 1500 || outputKeys(slice.experiment).length > 8 ? 64 : 101);
}

/** @param {Slice} slice @returns {Promise<Surfaces>} */
export async function fetchSurfaces(slice) {
  const grid = mapGrid(slice);
  const estimate = await orProblem(fetchEstimate(slice, grid.query));
  const settled =
    estimate instanceof Problem ? [409, 413, 422].includes(estimate.status) : estimate.fit === slice.experiment.fit;
  return { slice, grid, estimate, settled };
}

/** @typedef {{plane: string, grid: Grid, values: number[]}} Gridded A value for each cell of a grid. */

/** @param {Surfaces} surfaces On whose grid. @returns {Promise<Gridded>} */
export async function fetchScores({ slice, grid }) {
  const { values } = await poll(withQuery(`${experimentPath(slice.experiment.name)}/acquisition`, grid.query));
  return { plane: slice.plane, grid, values };
}

/** The mean less the earlier map. A band's channels are summed here, so many get a coarser grid. @param {Surfaces} surfaces @returns {Promise<Gridded>} */
export async function fetchDifference({ slice, grid: usual }) {
  const [{ experiment, band, channels }, keys] = [slice, outputKeys(slice.experiment)];
  const grid = band ? slice.grid(Math.min(64, Math.floor(Math.sqrt(MOST_SUMMED_VALUES / channels.length)))) : usual;
  const outputs = keys.length > 1 ? channels.map((channel) => keys[channel]) : undefined;
  const query = { ...grid.query, outputs, include: ["difference"] };
  /** @type {{difference: (number | number[])[]}} */
  const { difference } = await send("POST", `${experimentPath(experiment.name)}/posterior`, query);
  const values = difference.map((cell) => (Array.isArray(cell) ? cell.reduce((sum, value) => sum + value) : cell));
  return { plane: slice.plane, grid, values };
}

/**
 * What the slice maps, at points or on a grid.
 * @param {Slice} slice @param {{points: Position[]} | Grid["query"]} place @returns {Promise<Estimate & {fit: number | null}>}
 */
export async function fetchEstimate({ experiment, band, output }, place) {
  const [path, keys] = [experimentPath(experiment.name), outputKeys(experiment)];
  if (band) {
    /** @type {{mean: number[], std_bound: number[], fit: number | null}} */
    const { mean, std_bound: std, fit } = await send("POST", `${path}/band`, { ...place, min: band[0], max: band[1] });
    const [low, high] = [-Z_95, Z_95].map((width) => mean.map((value, i) => value + width * std[i]));
    return { mean, std, low, high, fit };
  }
  const query = { ...place, outputs: keys.length > 1 ? [keys[output]] : undefined, include: QUANTITIES };
  const posterior = await ("points" in place
    ? send("POST", `${path}/posterior`, query)
    : poll(withQuery(`${path}/posterior`, query)));
  return { ...estimateOf(posterior), fit: posterior.fit };
}

/** Every output at one position. @param {Experiment} experiment @param {Position} x */
export async function fetchSpectrum(experiment, x) {
  return estimateOf(
    await send("POST", `${experimentPath(experiment.name)}/posterior`, { points: [x], include: QUANTITIES }),
  );
}

/** @typedef {{plane: string, grid: Grid, feasible: boolean[]}} Feasibility */

/** @param {Slice} slice @returns {Promise<Feasibility>} */
export async function fetchFeasibility(slice) {
  const grid = slice.grid(201, false);
  const { feasible } = await send("POST", `${experimentPath(slice.experiment.name)}/feasibility`, grid.query);
  return { plane: slice.plane, grid, feasible };
}
