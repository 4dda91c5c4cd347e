/** @file Requests to the server: the token, errors and entity tags. Paths are relative, to work below a proxy's prefix. */

const TOKEN = "beampilot-token";
const REMEMBERED_ANSWERS = 48;

/** A refusal, with the server's explanation as its message. A `status` of 0 means that no answer came. */
export class Problem extends Error {
  /** @param {number} status @param {string} code @param {string} detail @param {string} [pointer] */
  constructor(status, code, detail, pointer = "") {
    super(detail);
    this.status = status;
    this.code = code;
    this.pointer = pointer;
  }

  get isOutage() {
    return this.status === 0 || this.status > 500;
  }
}

export const token = {
  get: () => sessionStorage.getItem(TOKEN) ?? localStorage.getItem(TOKEN),
  /** @param {string} secret @param {boolean} lasting */
  set(secret, lasting) {
    token.forget();
    (lasting ? localStorage : sessionStorage).setItem(TOKEN, secret);
  },
  forget() {
    for (const storage of [sessionStorage, localStorage]) storage.removeItem(TOKEN);
  },
};

let clockOffset = 0;

/** Seconds since a time of the server's, by its clock: a control room's may be wrong. @param {string | number} time */
export function secondsSince(time) {
  return (Date.now() + clockOffset - new Date(time).getTime()) / 1000;
}

/** @param {string} name */
export function experimentPath(name) {
  return `v1/experiments/${encodeURIComponent(name)}`;
}

/** @param {string} path @param {Record<string, unknown>} parameters Objects and lists are sent as JSON. */
export function withQuery(path, parameters) {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(parameters)) {
    if (value !== undefined) query.set(name, typeof value === "object" ? JSON.stringify(value) : String(value));
  }
  return `${path}?${query}`;
}

/**
 * @template T
 * @param {string} path
 * @param {{method?: string, body?: string | Blob, headers?: Record<string, string>, seconds?: number}} options
 * @param {(response: Response) => Promise<T>} read
 */
async function exchange(path, { seconds = 120, headers = {}, ...options }, read) {
  const secret = token.get();
  try {
    const response = await fetch(path, {
      ...options,
      headers: secret ? { ...headers, Authorization: `Bearer ${secret}` } : headers,
      cache: "no-store",
      signal: AbortSignal.timeout(1000 * seconds),
    });
    const skew = Date.parse(response.headers.get("Date") ?? "") - Date.now();
    if (Number.isFinite(skew)) clockOffset = Math.abs(skew) > 3000 ? skew : 0;
    if (response.ok || response.status === 304) return await read(response);
    const problem = await response.json().catch(() => ({}));
    const detail = problem.detail ?? `The answer was HTTP ${response.status}.`;
    throw new Problem(response.status, problem.code ?? "", detail, problem.pointer);
  } catch (error) {
    throw error instanceof Problem ? error : new Problem(0, "", "The server does not answer.");
  }
}

/** @param {string} method @param {string} path @param {unknown} [body] @returns {Promise<any>} */
export function send(method, path, body) {
  const headers = { "Content-Type": "application/json" };
  return exchange(path, { method, headers, body: JSON.stringify(body) }, async (response) =>
    response.status === 204 ? null : response.json(),
  );
}

/** @param {string} path @param {Blob} file @returns {Promise<any>} */
export function upload(path, file) {
  const headers = { "Content-Type": "application/octet-stream" };
  return exchange(path, { method: "POST", headers, body: file, seconds: 900 }, (response) => response.json());
}

/** The answer, or the refusal. @template T @param {Promise<T>} request @returns {Promise<T | Problem>} */
export function orProblem(request) {
  return request.catch((error) => {
    if (error instanceof Problem) return error;
    throw error;
  });
}

/** @type {Map<string, {tag: string, value: unknown}>} */
const answers = new Map();

/**
 * A GET that the server answers with 304 while nothing has changed. The result is then the same object as before.
 * @param {string} path @param {number} [seconds] How long to wait. @returns {Promise<any>}
 */
export function poll(path, seconds) {
  const known = answers.get(path);
  return exchange(path, { seconds, headers: known ? { "If-None-Match": known.tag } : {} }, async (response) => {
    const value = known && response.status === 304 ? known.value : await response.json();
    const tag = response.headers.get("ETag");
    answers.delete(path);
    if (tag) answers.set(path, { tag, value });
    if (answers.size > REMEMBERED_ANSWERS) answers.delete([...answers.keys()][0]);
    return value;
  });
}

/**
 * Every item of a paged list.
 * @param {string} path @param {Record<string, unknown>} parameters @param {(path: string) => Promise<any>} get
 * @returns {Promise<any[]>}
 */
export async function allItems(path, parameters, get = poll) {
  let page = await get(withQuery(path, parameters));
  let items = page.items;
  while (page.next !== null) {
    page = await get(withQuery(path, { ...parameters, after: page.next }));
    items = items.concat(page.items);
  }
  return items;
}

/** A plain link could not carry the token. @param {string} path @param {string} mediaType @param {string} fileName */
export async function download(path, mediaType, fileName) {
  const blob = await exchange(path, { headers: { Accept: mediaType }, seconds: 3600 }, (response) => response.blob());
  save(blob, fileName);
}

/** @param {Blob} blob @param {string} fileName */
export function save(blob, fileName) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
