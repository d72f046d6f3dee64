// Reads the reply to a PromQL range query: its series as curves, and which shards answered.

import { bytes } from "./format.js";

/** @import {Catalog} from "./catalog.js" */
/** @import {Curve, Point} from "./graph.js" */
/** @import {Matrix, Series} from "./wire.js" */

/**
 * @typedef {object} Sources The shards behind an answer.
 * @property {Set<string>} ids of those that answered and that the reply names
 * @property {number} answered
 * @property {number} unnamed how many of those asked the reply only counts
 * @property {boolean} partial whether the answer lacks a shard's data
 */

/** An answer larger than this would freeze the page. */
const maxReplyBytes = 32e6;
const partialPrefix = "partial answer: ";

/**
 * The parameter limit would bound the reply too, but it stops the server from passing the query through to a back end.
 * @param {Response} reply
 * @returns {Promise<Matrix>}
 */
export async function readMatrix(reply) {
  const [reader, chunks] = [reply.body?.getReader(), /** @type {BlobPart[]} */ ([])];
  for (let size = 0, chunk; (chunk = (await reader?.read())?.value); chunks.push(chunk)) {
    size += chunk.length;
    if (size <= maxReplyBytes) continue;
    await reader?.cancel();
    throw new Error(`The result is over ${bytes(maxReplyBytes)}, which is too much to graph. Select fewer series, or aggregate them.`);
  }
  return JSON.parse(await new Blob(chunks).text());
}

/** The header names the shards that were asked. Those that failed are named only in warnings. @param {Headers} headers @param {string[]} warnings @param {Catalog} catalog @returns {Sources} */
export function sourcesOf(headers, warnings, catalog) {
  const items = (headers.get("X-Timesplice-Shards") ?? "").split(", ").filter(Boolean);
  const unnamed = items.at(-1)?.startsWith("+") ? Number(items.pop()) : 0;
  const names = new Set(items.map((item) => new URLSearchParams(`name=${item}`).get("name") ?? ""));
  const failures = warnings.filter((text) => text.startsWith(partialPrefix) || text.includes(": the answer is from the rest of its replica group: "))
    .map((text) => text.replace(partialPrefix, ""));
  const failed = (/** @type {string} */ name) => failures.some((text) => text.startsWith(`shard ${name}: `) || text.startsWith(`shard ${name} (id `));
  const good = new Set([...names].filter((name) => !failed(name)));
  const failedUnnamed = catalog.bars.filter(({ shard, status }) => status !== "unread" && !names.has(shard.name) && failed(shard.name)).length;
  return {
    ids: new Set(catalog.bars.filter(({ shard }) => good.has(shard.name)).map(({ shard }) => shard.id)),
    answered: good.size + Math.max(unnamed - failedUnnamed, 0),
    unnamed,
    partial: warnings.some((text) => text.startsWith(partialPrefix)),
  };
}

/** Returns the labels that are the same in all series. A lone series keeps its labels in its name. @param {Series[]} all @returns {Record<string, string>} */
export function sharedLabels(all) {
  if (all.length < 2) return {};
  return Object.fromEntries(Object.entries(all[0].metric).filter(([name, value]) => all.every(({ metric }) => metric[name] === value)));
}

/** Writes labels as a selector, such as up{job="api"}. @param {Record<string, string>} metric @returns {string} */
export function selectorOf({ __name__ = "", ...labels }) {
  const bare = /^[a-z_:][\w:]*$/i.test(__name__) ? __name__ : "";
  const pairs = Object.entries(labels).map(([name, value]) => `${/^[a-z_]\w*$/i.test(name) ? name : JSON.stringify(name)}=${JSON.stringify(value)}`);
  if (__name__ !== bare) pairs.unshift(JSON.stringify(__name__));
  return bare && pairs.length === 0 ? bare : `${bare}{${pairs.join(", ")}}`;
}

/** A curve is named by the labels that aren't shared. A native histogram is graphed by its count. @param {Series} series @param {Record<string, string>} shared @returns {Curve} */
export function curveOf({ metric, values = [], histograms = [] }, shared) {
  const own = Object.fromEntries(Object.entries(metric).filter(([name]) => !Object.hasOwn(shared, name)));
  const point = (/** @type {number} */ t, /** @type {string} */ value) => /** @type {Point} */ ([Math.round(t * 1000), Number(value.replace("Inf", "Infinity"))]);
  return {
    name: selectorOf(own) + (histograms.length ? " (count)" : ""),
    points: [...values.map(([t, value]) => point(t, value)), ...histograms.map(([t, { count }]) => point(t, count))].sort((a, b) => a[0] - b[0]),
  };
}
