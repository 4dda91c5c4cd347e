/** @file The parts of the server's answers that the dashboard reads. /openapi.yaml has the whole of them. */

/**
 * @typedef {object} Input
 * @property {string} name
 * @property {number} min Absent, like `max`, where there are `choices`.
 * @property {number} max
 * @property {string | null} [unit]
 * @property {number | null} [step]
 * @property {number | null} [backlash]
 * @property {string | null} [scale]
 * @property {string[] | null} [choices]
 * @property {boolean | null} [context]
 */

/** @typedef {any[]} Position A number for each input, or the name of its choice. */
/** @typedef {{name: string, unit?: string | null, values: number[]}} SpectrumAxis */
/** @typedef {{observations?: number, seconds?: number, max_std?: number, relative_error?: number, gain?: number, parameter_std?: Record<string, number>}} StopRules */
/** @typedef {{along: string, start_seconds: number, point_seconds: number, min_points?: number | null, max_points?: number | null, direction?: string | null}} Lines */
/** @typedef {string | Record<string, any>} Choice An object with one key, or a bare name. */

/**
 * @typedef {object} Experiment
 * @property {string} name
 * @property {Input[]} inputs
 * @property {{tasks?: string[], axis?: SpectrumAxis} | null} outputs
 * @property {Record<string, any> | null} model
 * @property {{acquisition?: Choice, stop?: StopRules, constraints?: Choice[], objectives?: Record<string, string>, parameters?: string[], lines?: Lines | null} | null} steering
 * @property {number} observations
 * @property {number} pending
 * @property {number} queued
 * @property {string | null} paused_at
 * @property {{state: "checking" | "down" | "over" | "cleared", first: number, last: number, set_aside: number} | null} [beam]
 * @property {Change[]} changes Oldest first.
 * @property {{code: string, detail: string}[]} [notices]
 * @property {number} revision
 * @property {number} retraction_revision
 * @property {number | null} fit
 * @property {boolean} fitting
 * @property {{advised: boolean, reason: string | null}} stop
 * @property {{relative_error: number | null, max_std: number | null, parameter_std?: Record<string, number | null>} | null} progress
 * @property {boolean} archived
 * @property {string} created_at
 */

/**
 * @typedef {object} Change
 * @property {number} id
 * @property {"step" | "drift"} kind
 * @property {number} observation The id of the first reading after it.
 * @property {string} at
 * @property {number | null} gain
 * @property {number[] | null} shift
 * @property {number | null} size
 * @property {string | null} note
 * @property {boolean} declared
 */

/**
 * @typedef {object} Reading
 * @property {number} id
 * @property {Position} x
 * @property {number | (number | null)[]} y
 * @property {number} exposure
 * @property {boolean} retracted
 * @property {number | null} suggestion
 * @property {number} received In milliseconds since 1970.
 * @property {number} time When it was measured, if that was told, and otherwise `received`.
 */

/** @typedef {{id: number, x: Position, end?: Position, points?: number, reason: string, exposure?: number, created_at: string}} Suggestion */
/** @typedef {{id: number, x: Position, feasible: boolean}} Queued */
/** @typedef {{x: Position, mean: number | number[], std: number | number[]}} Belief */
/** @typedef {Belief & {settled: boolean, pareto: Belief[] | null}} Best */

/**
 * @typedef {object} Job A fit or a comparison.
 * @property {number} id
 * @property {"queued" | "running" | "done" | "failed" | "cancelled"} status
 * @property {number} progress
 * @property {number | null} observations
 * @property {string | null} error
 * @property {string} created_at
 * @property {string | null} finished_at
 * @property {number | null} [relative_error]
 * @property {{model: Record<string, any>, log_evidence: number | null}[] | null} [ranking]
 * @property {string} [summary]
 * @property {{parameters?: Record<string, Parameter>} | null} [report]
 */

/** @typedef {{mean: number, std: number, interval: number[], unit: string | null}} Parameter */

/**
 * @typedef {object} Inference What the readings say of a formula.
 * @property {Record<string, Parameter>} parameters
 * @property {{code: string, detail: string}[]} notices
 * @property {number} observations
 * @property {{id: number[], x: Position[]} & Record<"rate" | "expected" | "residual", (number | null)[]>} residuals
 * @property {{x: number[], y: (number | null)[]} | null} curve With one input.
 */

/** @typedef {{mean: number[], std: number[], low: number[], high: number[]}} Estimate One output at several points. */

export {};
