// The figures above the timeline.

import { maxShardsRead } from "./activity.js";
import { address, datasetPath } from "./api.js";
import { unitOf } from "./catalog.js";
import { byId, el, fill } from "./dom.js";
import { bytes, plural, whole } from "./format.js";
import { Latest } from "./latest.js";

/** @import {Client} from "./api.js" */
/** @import {Bar, Catalog} from "./catalog.js" */
/** @import {Child} from "./dom.js" */
/** @import {Scene} from "./scene.js" */
/** @import {Count, Listing} from "./wire.js" */
/** @typedef {{records: number, copies: number, short: boolean}} Totals If short is set, some shards haven't answered. */

export class Summary {
  #element = byId("summary");
  #latest = new Latest(undefined);
  #dataset = "";
  /** Undefined until the server has answered, and false if it can't. @type {Totals | false | undefined} */
  #totals;
  /** @type {Catalog | undefined} */
  #catalog;
  #client;

  /** @param {Client} client */
  constructor(client) {
    this.#client = client;
  }

  /** @param {Scene} scene */
  update({ view: { dataset }, catalog, version }) {
    // Where the records aren't counted, the figure is the sum of what the shards store.
    const countable = !catalog.metrics && catalog.bars.length <= maxShardsRead;
    if (dataset !== this.#dataset || !countable) this.#totals = countable ? undefined : false;
    const changed = catalog !== this.#catalog;
    [this.#dataset, this.#catalog] = [dataset, catalog];
    if (changed) this.#show(this.#totals);
    if (!countable) return this.#latest.stop();
    this.#latest.run([dataset], version, async (signal) => {
      const ask = (/** @type {string} */ route, /** @type {Record<string, string>} */ params) => this.#client.get(address(datasetPath(dataset, route), params), signal);
      const crossed = catalog.bars.some(({ shard }) => shard.state === "sealed");
      /** @type {[Count, Listing | false]} */
      const [{ count, missing = [] }, listing] = await Promise.all([
        ask("count", { partial: "true" }),
        crossed && ask("shards", { fields: "false", copies: "true" }).catch(() => false),
      ]);
      const copies = listing ? listing.shards.reduce((sum, shard) => sum + (shard.copies ?? 0), 0) : 0;
      if (!signal.aborted) this.#show({ records: count, copies, short: missing.length > 0 });
    }, () => this.#show(false));
  }

  /** @param {Totals | false | undefined} totals */
  #show(totals) {
    this.#totals = totals;
    if (this.#catalog) fill(this.#element, ...figures(this.#catalog, totals));
  }
}

/** @param {string} value @param {string} name @param {{tone?: string, hint?: string}} [options] @returns {HTMLElement} */
function figure(value, name, { tone = "", hint = "" } = {}) {
  const element = el("div", tone, el("dt", "", name), el("dd", "", value));
  element.title = hint;
  return element;
}

/** @param {Bar[]} bars @param {"records" | "bytes" | "late_changes"} key @returns {number} */
const sum = (bars, key) => bars.reduce((total, { shard }) => total + shard[key], 0);

/** @param {Catalog} catalog @param {Totals | false | undefined} totals @returns {Child[]} */
function figures(catalog, totals) {
  const { bars, arriving, removed, rejected } = catalog;
  const served = bars.filter(({ status }) => status !== "unread");
  const origins = new Set(served.map(({ shard }) => shard.origin)).size;
  const late = sum(served, "late_changes");
  const places = Map.groupBy(served, ({ place }) => place);
  const some = (/** @type {number} */ n, /** @type {string} */ name, tone = "", hint = "") => n > 0 && figure(whole(n), name, { tone, hint });
  return [
    figure(whole(bars.length), plural(bars.length, "shard")),
    origins < served.length && figure(whole(origins), plural(origins, "origin")),
    totals ? figure(`${totals.short ? "at least " : ""}${whole(totals.records)}`, plural(totals.records, "record"))
      : totals === false ? stored(catalog, served) : figure("…", "records"),
    totals && some(totals.copies, totals.copies === 1 ? "copy" : "copies", "", "A record that crosses a bound between shards is stored in each, and counts once."),
    some(late, plural(late, "late change"), "", "Writes and deletes in sealed time. Answers include them already."),
    ...[...places].map(([place, there]) => sum(there, "bytes") > 0 && figure(bytes(sum(there, "bytes")), place)),
    some(bars.length - served.length, "unread", "bad"),
    some(served.filter(({ status }) => status === "unhealthy").length, "unhealthy", "warn"),
    some(arriving.length, "arriving", "warn"),
    some(removed.length, "removed", "warn"),
    some(rejected.length, "rejected", "warn"),
  ];
}

/** Adds up the shards' own figures, and names the sum for what it is. @param {Catalog} catalog @param {Bar[]} served @returns {Child} */
function stored(catalog, served) {
  // A server doesn't tell how much it holds, and a downsampled block holds aggregates.
  const told = served.filter(({ shard }) => (shard.records > 0 || shard.state !== "external") && !shard.resolution);
  const total = sum(told, "records");
  const copies = !catalog.metrics && told.some(({ shard }) => shard.state === "sealed");
  const where = told.length < catalog.bars.length ? ` in ${whole(told.length)} of them` : "";
  const hint = `The sum of the shards' own figures: a ${unitOf(catalog)} that two shards hold is in it twice.`;
  return total > 0 && figure(whole(total), `${plural(total, unitOf(catalog))}${copies ? " and copies" : ""} stored${where}`, { hint });
}
