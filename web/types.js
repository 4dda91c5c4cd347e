/** @file The parts of the server's answers that the dashboard reads. /openapi.yaml has the whole of them. */

/** @typedef {{name: string, min: number, max: number, unit?: string | null, step?: number | null, scale?: string | null}} Input */
/** @typedef {{name: string, unit?: string | null, values: number[]}} SpectrumAxis */
/** @typedef {{observations?: number, seconds?: number, max_std?: number, relative_error?: number}} StopRules */
/** @typedef {string | Record<string, any>} Choice An object with one key, or a bare name. */

/**
 * @typedef {object} Experiment
 * @property {string} name
 * @property {Input[]} inputs
 * @property {{tasks?: string[], axis?: SpectrumAxis} | null} outputs
 * @property {Record<string, any> | null} model
 * @property {{acquisition?: Choice, stop?: StopRules, constraints?: Choice[]} | null} steering
 * @property {number} observations
 * @property {number} pending
 * @property {number} revision
 * @property {number} retraction_revision
 * @property {number | null} fit
 * @property {boolean} fitting
 * @property {{advised: boolean, reason: string | null}} stop
 * @property {{relative_error: number | null, max_std: number | null} | null} progress
 * @property {boolean} archived
 * @property {string} created_at
 */

/**
 * @typedef {object} Reading
 * @property {number} id
 * @property {number[]} x
 * @property {number | (number | null)[]} y
 * @property {number} exposure
 * @property {boolean} retracted
 * @property {string} received_at
 */

/** @typedef {{id: number, x: number[], reason: string}} Suggestion */

/**
 * @typedef {object} Job A fit or a comparison.
 * @property {number} id
 * @property {"queued" | "running" | "done" | "failed" | "cancelled"} status
 * @property {number} progress
 * @property {number | null} observations
 * @property {string | null} error
 * @property {string | null} finished_at
 * @property {number | null} [relative_error]
 * @property {{model: Record<string, any>, log_evidence: number | null}[] | null} [ranking]
 * @property {string} [summary]
 */

/** @typedef {{mean: number[], std: number[], low: number[], high: number[]}} Estimate One output at several points. */

export {};
