// Follows the server: which datasets there are, and the catalog of one.

import { Refusal, address, datasetPath } from "./api.js";
import { layOut } from "./catalog.js";
import { spanOf } from "./time.js";

/** @import {Client} from "./api.js" */
/** @import {Catalog} from "./catalog.js" */
/** @import {Span} from "./time.js" */
/** @import {Bucket, Listing, Range} from "./wire.js" */

const period = 1500;
const patience = 60_000;
const maxReaches = 8;

export class Watcher {
  /** Undefined until the server has answered. @type {string[] | undefined} */
  datasets;
  /** The last one that could be read. @type {Catalog | undefined} */
  catalog;
  /** Why the last look failed. @type {unknown} */
  fault;
  /** Goes up whenever answers may have changed, but not when a range merely moves with the clock. */
  version = 0;

  #client;
  #changed;
  #dataset = "";
  #tag = "";
  #content = "";
  #timer = 0;
  #abort = new AbortController();

  /** @param {Client} client @param {() => void} changed is called after each look. */
  constructor(client, changed) {
    this.#client = client;
    this.#changed = changed;
    document.addEventListener("visibilitychange", () => document.hidden || this.look());
  }

  /** @param {string} dataset */
  follow(dataset) {
    if (dataset === this.#dataset) return;
    [this.#dataset, this.#tag, this.catalog, this.fault] = [dataset, "", undefined, undefined];
    this.look();
  }

  /** Looks at once, and then again and again while the page is in sight and let in. */
  async look() {
    clearTimeout(this.#timer);
    this.#abort.abort();
    const { signal } = (this.#abort = new AbortController());
    const began = performance.now();
    const fault = await this.#read(AbortSignal.any([signal, AbortSignal.timeout(patience)])).catch((/** @type {unknown} */ error) => error);
    if (signal.aborted) return;
    if (this.fault && !fault) this.version++; // what failed meanwhile is worth another try
    this.fault = fault;
    if (!document.hidden && !(fault instanceof Refusal && fault.status === 401)) {
      // A server that is slow to answer is asked less often.
      this.#timer = setTimeout(() => this.look(), Math.min(period + 4 * (performance.now() - began), 10 * period));
    }
    this.#changed();
  }

  /** @param {AbortSignal} signal @returns {Promise<void>} */
  async #read(signal) {
    /** @type {{datasets: {name: string}[]}} */
    const { datasets } = await this.#client.get(address("v1/datasets"), signal);
    this.datasets = datasets.map(({ name }) => name);
    if (!this.datasets.includes(this.#dataset)) {
      [this.#tag, this.catalog] = ["", undefined];
      return;
    }
    const reply = await this.#client.send(address(datasetPath(this.#dataset, "shards")), { signal, unless: this.#tag });
    if (reply.status === 304) return;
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
    const content = this.catalog.bars.map(({ shard, status }) => [shard.id, status, shard.records, shard.bytes, shard.late_changes]).join();
    if (content !== this.#content) this.version++;
    this.#content = content;
  }

  /**
   * An unbounded shard's range doesn't tell where to look for its records.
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
