// Calls the server. Paths are relative to the page, so a proxy may put it under a prefix.

/** @typedef {Record<string, string | string[] | number | undefined>} Params An empty value is left out, and a list repeats its name. */

const tokenKey = "timesplice.token";

/** An error reply, or a failure to reach the server (status 0). */
export class RequestError extends Error {
  /** @param {number} status @param {string} message @param {string} [code] @param {{line?: number, column?: number}} [place] of a mistake in SQL */
  constructor(status, message, code = "", { line = 0, column = 0 } = {}) {
    super(message);
    this.status = status;
    this.code = code;
    this.line = line;
    this.column = column;
  }
}

/** @param {string} path @param {Params} [params] @returns {URL} */
export function address(path, params = {}) {
  const url = new URL(path, document.baseURI);
  url.search = encode(params);
  return url;
}

/** Encodes a query string, leaving the colons of times readable. @param {Params} params @returns {string} */
export function encode(params) {
  const given = Object.entries(params).flatMap(([name, value]) => [value].flat().map((one) => /** @type {const} */ ([name, one])))
    .filter(([, value]) => value !== undefined && value !== "");
  return new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString().replaceAll("%3A", ":");
}

/** @param {string} dataset @param {string} route @returns {string} */
export const datasetPath = (dataset, route) => `v1/datasets/${encodeURIComponent(dataset)}/${route}`;

/** @param {string} dataset @param {string} route @returns {string} */
export const prometheusPath = (dataset, route) => `prometheus/${encodeURIComponent(dataset)}/api/v1/${route}`;

export class Client {
  #token = stored()?.getItem(tokenKey) ?? "";

  get hasToken() {
    return this.#token !== "";
  }

  /** Keeps the token until the tab is closed. @param {string} token */
  setToken(token) {
    this.#token = token;
    if (token) stored()?.setItem(tokenKey, token);
    else stored()?.removeItem(tokenKey);
  }

  /**
   * Returns a successful reply or a 304, and throws a RequestError otherwise.
   * @param {URL} url
   * @param {{method?: string, signal?: AbortSignal, unless?: string}} [options] `unless` is an ETag.
   * @returns {Promise<Response>}
   */
  async send(url, { method, signal, unless } = {}) {
    // This header keeps the browser's own password dialog from opening over ours.
    const headers = new Headers({ "X-Requested-With": "console" });
    if (this.#token) headers.set("Authorization", `Bearer ${this.#token}`);
    if (unless) headers.set("If-None-Match", unless);
    const reply = await fetch(url, { method, headers, signal, cache: "no-store" }).catch(() => {
      signal?.throwIfAborted();
      throw new RequestError(0, "the server doesn't answer");
    });
    if (reply.ok || reply.status === 304) return reply;
    // In Prometheus's format, the member "error" is the message itself.
    const { error, errorType } = await reply.json().catch(() => ({}));
    throw new RequestError(reply.status, error?.message ?? error ?? `the server answered ${reply.status}`, error?.code ?? errorType, error);
  }

  /** @template T @param {URL} url @param {AbortSignal} [signal] @returns {Promise<T>} */
  async get(url, signal) {
    return (await this.send(url, { signal })).json();
  }

  /** Like get, for a reply that holds users' values: see parseExact. @template T @param {URL} url @param {AbortSignal} [signal] @returns {Promise<T>} */
  async getExact(url, signal) {
    return parseExact(await (await this.send(url, { signal })).text());
  }
}

/** A JSON number that a JavaScript number would print differently, such as an int64 or 1.50. Number() gives the nearest double. */
export class Digits {
  /** @param {string} text */
  constructor(text) {
    this.text = text;
  }

  toString() {
    return this.text;
  }

  toJSON() {
    return /** @type {JSON & {rawJSON: (text: string) => unknown}} */ (JSON).rawJSON(this.text);
  }
}

/**
 * Parses JSON so that String and JSON.stringify give every number back as it was written: a number is a Digits where it must be.
 * A browser that can't tell a number's text fails on a long one, which it may have rounded.
 * @param {string} text
 * @returns {any}
 */
export function parseExact(text) {
  return JSON.parse(text, (_key, value, /** @type {{source?: string} | undefined} */ context = undefined) => {
    if (typeof value !== "number") return value;
    if (context?.source) return context.source === String(value) ? value : new Digits(context.source);
    if (Number.isSafeInteger(value) || Number(value.toPrecision(15)) === value && Math.abs(value) < 1e15) return value;
    throw new Error("This browser is too old to show long numbers with all their digits.");
  });
}

/** @returns {Storage | undefined} Undefined if the browser forbids storage. */
function stored() {
  try {
    return sessionStorage;
  } catch {
    return undefined;
  }
}
