// Keeps a panel's requests in step with the view and the data.

import { clamp } from "./time.js";

/** Before a refresh, a task rests this many times as long as it last took, which bounds the load on the server. */
const restFactor = 3;
const [shortestRest, longestRest] = [500, 60_000];

/** When each panel that waits for a refresh became out of date. @type {Map<Latest, number>} */
const outdated = new Map();

/** Returns for how many milliseconds the page has shown an answer that may be out of date. @returns {number} */
export const lag = () => Math.max(0, ...[...outdated.values()].map((since) => performance.now() - since));

/** Runs a task whenever its inputs or its version change, one task at a time. */
export class Latest {
  #inputs = "";
  #version = "";
  /** Whether a task is due, running or resting. */
  #occupied = false;
  #abort = new AbortController();
  #timer = 0;
  /** The refresh that waits, and since when. @type {{since: number, work: (signal: AbortSignal) => Promise<unknown>} | undefined} */
  #next;
  #busy;
  #delay;

  /**
   * @param {HTMLElement | undefined} busy is marked as busy while a task with new inputs runs.
   * @param {number} [delay] is how long the inputs must stay the same before the task starts, in milliseconds.
   */
  constructor(busy, delay = 0) {
    this.#busy = busy;
    this.#delay = delay;
  }

  /**
   * New inputs abort the running task. A new version waits for that task, or a slow read
   * of a dataset that is being written, or of a range such as now-15m, would never finish.
   * @param {unknown[]} inputs are what the user has asked for, such as view.left, and never times that move with the clock.
   * @param {unknown} version is whatever changes the answer by itself: scene.version, and such times. Both are compared as JSON.
   * @param {(signal: AbortSignal) => Promise<void>} task must check the signal before it shows anything.
   * @param {(error: unknown) => void} fail
   */
  run(inputs, version, task, fail) {
    const [inputsKey, versionKey] = [JSON.stringify(inputs), JSON.stringify(version)];
    const fresh = inputsKey !== this.#inputs;
    if (!fresh && versionKey === this.#version) return;
    if (fresh) this.stop();
    [this.#inputs, this.#version] = [inputsKey, versionKey];
    const since = this.#next?.since ?? performance.now();
    this.#next = { since, work: (signal) => task(signal).catch((error) => signal.aborted || fail(error)) };
    if (fresh) this.#busy?.setAttribute("aria-busy", "true");
    else if (!outdated.has(this)) outdated.set(this, since);
    if (!this.#occupied) this.#startAfter(this.#delay);
  }

  /** @param {number} wait in milliseconds */
  #startAfter(wait) {
    this.#occupied = true;
    this.#timer = setTimeout(() => this.#start(), wait);
  }

  async #start() {
    const [next, { signal }, began] = [this.#next, this.#abort, performance.now()];
    [this.#next, this.#occupied] = [undefined, next !== undefined];
    if (!next) return;
    await next.work(signal);
    if (!signal.aborted) this.#rest(performance.now() - began);
  }

  /** @param {number} took */
  #rest(took) {
    this.#busy?.removeAttribute("aria-busy");
    if (this.#next) outdated.set(this, this.#next.since);
    else outdated.delete(this);
    this.#startAfter(clamp(restFactor * took, shortestRest, longestRest));
  }

  /** Aborts the task and forgets its inputs. */
  stop() {
    if (!this.#inputs) return;
    clearTimeout(this.#timer);
    this.#abort.abort();
    [this.#abort, this.#inputs, this.#occupied, this.#next] = [new AbortController(), "", false, undefined];
    outdated.delete(this);
    this.#busy?.removeAttribute("aria-busy");
  }
}
