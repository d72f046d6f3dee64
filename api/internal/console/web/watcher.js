// Polls the server for the list of datasets, and for the catalog of the chosen dataset.

import { RequestError, address, datasetPath } from "./api.js";
import { layOut } from "./catalog.js";
import { spanOf } from "./time.js";

/** @import {Client} from "./api.js" */
/** @import {Catalog} from "./catalog.js" */
/** @import {Span} from "./time.js" */
/** @import {Bucket, Listing, Range} from "./wire.js" */

const period = 1500;
/** The page calls itself live while it lags by less than this. */
export const tolerance = 5000;
const timeout = 60_000;
const maxReaches = 8;

export class Watcher {
  /** Undefined until the server has answered. @type {string[] | undefined} */
  datasets;
  /** The last catalog that was read successfully. @type {Catalog | undefined} */
  catalog;
  /** Why the last poll failed. @type {unknown} */
  error;
  /** Goes up whenever the data may have changed. */
  version = 0;
  /** When the last poll ended, by the server's clock. The page takes this for "now", so that relative times stand still between polls. */
  now = Date.now();
  /** Whether the poll under way is taking so long that the page may be out of date. */
  overdue = false;

  #client;
  #changed;
  #dataset = "";
  #tag = "";
  #revision = "";
  /** How far the server's clock is ahead of the browser's. */
  #skew = 0;
  #timer = 0;
  #abort = new AbortController();

  /** @param {Client} client @param {() => void} changed is called after each poll. */
  constructor(client, changed) {
    this.#client = client;
    this.#changed = changed;
    document.addEventListener("visibilitychange", () => document.hidden || this.poll());
  }

  /** @param {string} dataset */
  follow(dataset) {
    if (dataset === this.#dataset) return;
    [this.#dataset, this.#tag, this.catalog, this.error] = [dataset, "", undefined, undefined];
    this.poll();
  }

  /** Polls now, and then periodically while the page is visible and the token is accepted. */
  async poll() {
    clearTimeout(this.#timer);
    this.#abort.abort();
    const { signal } = (this.#abort = new AbortController());
    const began = performance.now();
    this.#timer = setTimeout(() => {
      this.overdue = true;
      this.#changed();
    }, tolerance);
    const error = await this.#read(AbortSignal.any([signal, AbortSignal.timeout(timeout)])).catch((/** @type {unknown} */ reason) => reason);
    if (signal.aborted) return;
    if (this.error && !error) this.version++; // retry the reads that failed meanwhile
    clearTimeout(this.#timer);
    [this.error, this.now, this.overdue] = [error, Date.now() + this.#skew, false];
    if (!document.hidden && !(error instanceof RequestError && error.status === 401)) {
      // A server that is slow to answer is asked less often.
      this.#timer = setTimeout(() => this.poll(), Math.min(period + 4 * (performance.now() - began), 10 * period));
    }
    this.#changed();
  }

  /** @param {AbortSignal} signal @returns {Promise<void>} */
  async #read(signal) {
    const list = await this.#client.send(address("v1/datasets"), { signal });
    const skew = Date.parse(list.headers.get("Date") ?? "") - Date.now();
    this.#skew = Math.abs(skew) > 2000 ? skew : 0; // the header has only whole seconds
    /** @type {{datasets: {name: string}[]}} */
    const { datasets } = await list.json();
    this.datasets = datasets.map(({ name }) => name);
    if (!this.datasets.includes(this.#dataset)) {
      [this.#tag, this.catalog] = ["", undefined];
      return;
    }
    const reply = await this.#client.send(address(datasetPath(this.#dataset, "shards"), { fields: "false" }), { signal, unless: this.#tag });
    if (reply.status !== 304) await this.#layOut(reply, signal);
    const revision = reply.headers.get("X-Timesplice-Revision") ?? "";
    if (revision !== this.#revision || !revision) this.version++; // a proxy may have dropped the header
    this.#revision = revision;
  }

  /** @param {Response} reply with the list of shards @param {AbortSignal} signal @returns {Promise<void>} */
  async #layOut(reply, signal) {
    /** @type {Listing} */
    const listing = await reply.json();
    /** @type {[{buckets: Bucket[]}, Span[]]} */
    const [{ buckets }, reaches] = await Promise.all([
      this.#client.get(address(datasetPath(this.#dataset, "buckets")), signal),
      this.#reaches(listing, signal),
    ]);
    signal.throwIfAborted();
    this.#tag = reply.headers.get("ETag") ?? "";
    this.catalog = layOut(listing, buckets, reaches);
  }

  /**
   * Fetches the reaches of the unbounded shards, whose ranges don't tell where their records lie.
   * @param {Listing} listing
   * @param {AbortSignal} signal
   * @returns {Promise<Span[]>}
   */
  async #reaches(listing, signal) {
    const unbounded = listing.shards.filter(({ start, end, records }) => records > 0 && !(start && end)).slice(0, maxReaches);
    /** @type {PromiseSettledResult<{reach: Range | null}>[]} */
    const details = await Promise.allSettled(unbounded.map(({ id }) =>
      this.#client.get(address(datasetPath(this.#dataset, `shards/${encodeURIComponent(id)}`)), signal)));
    return details.flatMap((detail) => (detail.status === "fulfilled" && detail.value.reach ? [spanOf(detail.value.reach)] : []));
  }
}
