// Polls the server for the list of datasets, and for the catalog of the chosen dataset.

import { RequestError, address, datasetPath } from "./api.js";
import { layOut } from "./catalog.js";
import { spanOf } from "./time.js";

/** @import {Client} from "./api.js" */
/** @import {Catalog} from "./catalog.js" */
/** @import {Span} from "./time.js" */
/** @import {Bucket, Listing, Range} from "./wire.js" */

const period = 1500;
const timeout = 60_000;
const maxReaches = 8;

export class Watcher {
  /** Undefined until the server has answered. @type {string[] | undefined} */
  datasets;
  /** The last catalog that was read successfully. @type {Catalog | undefined} */
  catalog;
  /** Why the last poll failed. @type {unknown} */
  error;
  /** Goes up whenever answers may have changed, but not when a range merely moves with the clock. */
  version = 0;

  #client;
  #changed;
  #dataset = "";
  #tag = "";
  #content = "";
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
    const error = await this.#read(AbortSignal.any([signal, AbortSignal.timeout(timeout)])).catch((/** @type {unknown} */ reason) => reason);
    if (signal.aborted) return;
    if (this.error && !error) this.version++; // retry the reads that failed meanwhile
    this.error = error;
    if (!document.hidden && !(error instanceof RequestError && error.status === 401)) {
      // A server that is slow to answer is asked less often.
      this.#timer = setTimeout(() => this.poll(), Math.min(period + 4 * (performance.now() - began), 10 * period));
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
    const reply = await this.#client.send(address(datasetPath(this.#dataset, "shards"), { fields: "false" }), { signal, unless: this.#tag });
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
