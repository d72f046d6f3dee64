// Arranges a dataset's shards in lanes. This runs once per change, so that drawing is cheap.

import { counted } from "./format.js";
import { spanOf } from "./time.js";

/** @import {Span} from "./time.js" */
/** @import {Bucket, Listing, Rejected, Shard} from "./wire.js" */

/** @typedef {"lost" | "unhealthy" | Shard["state"]} Status */
/** @typedef {Span & {shard: Shard, status: Status, pieces: Span[]}} Bar A shard, and its pieces: the ranges that it answers for. */
/** @typedef {{label: string, about: string, rows: Bar[][], gaps: Span[], ofWriter?: boolean}} Lane Each row is in time order. */

/**
 * @typedef {object} Catalog
 * @property {boolean} metrics
 * @property {Bar[]} bars in time order
 * @property {Map<string, Bar>} byId
 * @property {Lane[]} lanes
 * @property {(Span & {shards: string[]})[]} buckets
 * @property {Span[]} gaps the bounded times that no shard covers
 * @property {(Span & {origin?: string})[]} holes the gaps to warn about, including those within one origin
 * @property {Rejected[]} rejected without the lost shards, which have bars
 * @property {Span} extent the smallest span that contains every known time; reversed if there is none
 * @property {boolean} ongoing whether the data runs on to the present
 */

const maxLanes = 12;
const maxRows = 6;
/** A TSDB block ends with its last sample, so a gap shorter than PromQL's lookback is normal. */
const lookBack = 5 * 60_000;

/**
 * @param {Listing} listing
 * @param {Bucket[]} bucketList
 * @param {Span[]} reaches the spans of the records in the unbounded shards
 * @returns {Catalog}
 */
export function layOut(listing, bucketList, reaches) {
  const lost = listing.lost ?? [];
  const bars = [...listing.shards.map((shard) => barOf(shard, shard.healthy ? shard.state : "unhealthy")), ...lost.map((shard) => barOf(shard, "lost"))];
  bars.sort((a, b) => a.start - b.start || 0);
  const byId = new Map(bars.map((bar) => [bar.shard.id, bar]));

  const buckets = bucketList.map((bucket) => ({ ...spanOf(bucket), shards: bucket.shards }));
  for (const { start, end, shards } of buckets) {
    for (const id of shards) {
      const pieces = byId.get(id)?.pieces;
      const last = pieces?.at(-1);
      if (last?.end === start) last.end = end;
      else pieces?.push({ start, end });
    }
  }

  const extent = { start: Infinity, end: -Infinity };
  for (const { start, end } of [...bars, ...reaches]) {
    for (const t of [start, end].filter(Number.isFinite)) [extent.start, extent.end] = [Math.min(extent.start, t), Math.max(extent.end, t)];
  }
  const lostNames = new Set(lost.map((shard) => shard.name));
  const [metrics, lanes] = [listing.holds === "metrics", lanesOf(bars)];
  const gaps = buckets.filter((bucket) => bucket.shards.length === 0 && Number.isFinite(bucket.end - bucket.start));
  return {
    metrics, bars, byId, buckets, extent, lanes, gaps,
    holes: metrics ? gaps.filter(({ start, end }) => end - start > lookBack) : holesOf(gaps, lanes),
    rejected: listing.rejected.filter(({ name }) => !lostNames.has(name)),
    ongoing: reaches.some(({ end }) => end === Infinity) || bars.some((bar) => bar.end === Infinity && bar.status === "external"),
  };
}

/** A writer's shards are contiguous, so a gap in its lane means that a shard is missing. @param {Span[]} gaps @param {Lane[]} lanes @returns {Catalog["holes"]} */
function holesOf(gaps, lanes) {
  const known = new Set(gaps.map(({ start, end }) => `${start} ${end}`));
  const within = lanes.filter((lane) => lane.ofWriter).flatMap((lane) => lane.gaps.map((gap) => ({ ...gap, origin: lane.label })));
  return [...gaps, ...within.filter(({ start, end }) => !known.has(`${start} ${end}`))];
}

/** @param {Shard} shard @param {Status} status @returns {Bar} */
function barOf(shard, status) {
  const { start, end } = spanOf(shard);
  return { start, end, shard, status, pieces: [] };
}

/** @param {Bar} bar @returns {boolean} */
export const troubled = ({ status }) => status === "lost" || status === "unhealthy";

/**
 * Gives each origin a lane. But every external store is its own origin, so TSDB blocks
 * share a lane, and so do the stores of one kind if there are many.
 * @param {Bar[]} bars
 * @returns {Lane[]}
 */
function lanesOf(bars) {
  const stores = bars.filter(({ shard }) => shard.kind !== "native" && shard.kind !== "tsdb").length;
  const shared = (/** @type {Shard} */ shard) => shard.kind !== "native" && (shard.kind === "tsdb" || stores > maxLanes / 2);
  const groups = [...Map.groupBy(bars, ({ shard }) => (shared(shard) ? `kind ${shard.kind}` : `origin ${shard.origin}`)).values()];
  groups.sort((a, b) => Number(isOwn(b)) - Number(isOwn(a)));
  const lanes = groups.slice(0, groups.length > maxLanes ? maxLanes - 1 : maxLanes).map((group) => {
    const { shard } = group[0];
    if (shared(shard)) return laneOf(group, shard.kind || "unknown", counted(group.length, "shard"));
    if (shard.kind !== "native") return laneOf(group, shard.origin, shard.kind);
    return { ...laneOf(group, originLabel(group), counted(group.length, "shard")), ofWriter: true };
  });
  const rest = groups.slice(lanes.length).flat().sort((a, b) => a.start - b.start || 0);
  return rest.length ? [...lanes, laneOf(rest, "other origins", counted(rest.length, "shard"))] : lanes;
}

/** @param {Bar[]} group @returns {boolean} */
const isOwn = (group) => group.some(({ shard }) => shard.name === ".active");

/**
 * An origin's id is random, so its label is the word that all its shards' names begin with, if there is one.
 * @param {Bar[]} group
 * @returns {string}
 */
function originLabel(group) {
  if (isOwn(group)) return "this node";
  const word = /^\p{L}[\p{L}\d]*(?=[-_./ ])/u.exec(group[0].shard.name)?.[0];
  return word && group.every(({ shard }) => shard.name.startsWith(word)) ? word : group[0].shard.origin.slice(0, 8);
}

/**
 * Puts overlapping shards in separate rows, up to maxRows.
 * @param {Bar[]} bars in time order
 * @param {string} label
 * @param {string} about
 * @returns {Lane}
 */
function laneOf(bars, label, about) {
  /** @type {Lane} */
  const lane = { label, about, rows: [], gaps: [] };
  /** @type {number[]} */
  const ends = [];
  for (const bar of bars) {
    const covered = Math.max(...ends);
    if (ends.length && bar.start > covered) lane.gaps.push({ start: covered, end: bar.start });
    let row = ends.findIndex((end) => end <= bar.start);
    if (row < 0) row = ends.length < maxRows ? ends.length : ends.indexOf(Math.min(...ends));
    (lane.rows[row] ??= []).push(bar);
    ends[row] = Math.max(ends[row] ?? -Infinity, bar.end);
  }
  return lane;
}
