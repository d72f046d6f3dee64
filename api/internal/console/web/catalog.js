// Arranges a dataset's shards in lanes. This runs once per change, so that drawing is cheap.

import { counted, whole } from "./format.js";
import { groupsOf } from "./grouping.js";
import { lookBack, spanOf } from "./time.js";

/** @import {Group} from "./grouping.js" */
/** @import {Span} from "./time.js" */
/** @import {Bucket, Listing, Rejected, Shard, Verdict} from "./wire.js" */

/** @typedef {"unread" | "unhealthy" | Shard["state"]} Status */
/** @typedef {"on disk" | "in a bucket" | "on another node" | "on a server" | ""} Place Empty if it is unknown. */
/**
 * @typedef {Span & {shard: Shard, status: Status, cause: string, place: Place, pieces: Span[]}} Bar
 * A shard, the cause of its trouble if it has any, and its pieces: the ranges that it answers for.
 */
/** @typedef {{label: string, about: string, rows: Bar[][], gaps: Span[], ofWriter?: boolean}} Lane Each row is in time order. */

/**
 * @typedef {object} Catalog
 * @property {boolean} metrics
 * @property {Bar[]} bars in time order
 * @property {Bar[]} unplaced the unread entries of a dataset with no known time, and so without bars
 * @property {Map<string, Bar>} byId
 * @property {Lane[]} lanes
 * @property {(Span & {shards: string[]})[]} buckets
 * @property {Span[]} gaps the bounded times that no shard covers
 * @property {(Span & {origin?: string})[]} holes the gaps to warn about, including those within one origin
 * @property {Shard[]} arriving
 * @property {Shard[]} removed
 * @property {Rejected[]} rejected the entries that are neither served, unread nor arriving
 * @property {string[]} notices
 * @property {Verdict[]} verdicts on the external labels
 * @property {Span} extent the smallest span that contains every known time; reversed if there is none
 * @property {boolean} ongoing whether the data runs on to the present
 */

const maxRows = 6;

/**
 * @param {Listing} listing
 * @param {Bucket[]} bucketList
 * @param {Span[]} reaches the spans of the records in the unbounded shards
 * @returns {Catalog}
 */
export function layOut(listing, bucketList, reaches) {
  const { lost = [], arriving = [], removed = [], notices = [] } = listing;
  // The fault of an unread entry ends with advice, and the reason for its rejection doesn't.
  const reasons = new Map(listing.rejected.map(({ name, reason }) => [name, reason]));
  const all = [
    ...listing.shards.map((shard) => barOf(shard, shard.healthy ? shard.state : "unhealthy")),
    ...lost.map((shard) => barOf(shard, "unread", reasons.get(shard.name))),
  ];
  const [bars, unplaced] = all.every(timeless) ? [[], all] : [all, []];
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
  const listed = new Set([...lost, ...arriving].map(({ name }) => name));
  const [metrics, lanes] = [listing.holds === "metrics", lanesOf(bars)];
  const gaps = buckets.filter((bucket) => bucket.shards.length === 0 && Number.isFinite(bucket.end - bucket.start));
  // A TSDB block ends with its last sample, so a gap shorter than PromQL's lookback is normal.
  const normalGap = metrics ? lookBack : typicalLength(bars) / 2;
  return {
    metrics, bars, unplaced, byId, buckets, extent, lanes, gaps, arriving,
    removed: removed.filter(({ name }) => !listed.has(name)),
    holes: holesOf(gaps.filter(({ start, end }) => end - start > normalGap), lanes),
    rejected: listing.rejected.filter(({ name }) => !listed.has(name)),
    notices: notices.filter((notice) => !listed.has(notice.split(" is still arriving,")[0])),
    verdicts: listing.external_labels ?? [],
    ongoing: reaches.some(({ end }) => end === Infinity) || bars.some((bar) => bar.end === Infinity && bar.status === "external"),
  };
}

/**
 * Returns the median length of the foreign stores, or 0. A store covers only the time from its
 * first record to its last, so a gap suggests a missing file only if one would fit into it.
 * @param {Bar[]} bars
 * @returns {number}
 */
function typicalLength(bars) {
  const lengths = bars.filter(({ shard }) => shard.state === "external").map(({ start, end }) => end - start).filter(Number.isFinite);
  return lengths.sort((a, b) => a - b)[lengths.length >> 1] ?? 0;
}

/** A writer's shards are contiguous, so a gap in its lane means that a shard is missing. @param {Span[]} gaps @param {Lane[]} lanes @returns {Catalog["holes"]} */
function holesOf(gaps, lanes) {
  const known = new Set(gaps.map(({ start, end }) => `${start} ${end}`));
  const within = lanes.filter((lane) => lane.ofWriter).flatMap((lane) => lane.gaps.map((gap) => ({ ...gap, origin: lane.label })));
  return [...gaps, ...within.filter(({ start, end }) => !known.has(`${start} ${end}`))];
}

/** @param {Shard} shard @param {Status} status @param {string} [cause] @returns {Bar} */
function barOf(shard, status, cause = shard.fault ?? "") {
  const { start, end } = spanOf(shard);
  return { start, end, shard, status, cause, place: placeOf(shard, status), pieces: [] };
}

/** @param {Shard} shard @param {Status} status @returns {Place} */
function placeOf({ node, url, archive, kind }, status) {
  if (node) return "on another node";
  if (url || archive?.startsWith("s3://")) return "in a bucket";
  if (status === "unread") return "";
  return ["native", "tsdb", "parquet", "file", "sqlite"].includes(kind) ? "on disk" : "on a server";
}

/** @param {Bar} bar @returns {boolean} */
export const troubled = ({ status }) => status === "unread" || status === "unhealthy";

/** Whether a bar is an unread entry whose time is unknown, and which fails every read. @param {Bar} bar @returns {boolean} */
export const timeless = ({ status, start, end }) => status === "unread" && start === -Infinity && end === Infinity;

/** Whether a higher generation answers for a part of a shard's range. @param {Bar} bar @returns {boolean} */
export const superseded = ({ shard, start, end, pieces: [first] }) =>
  first !== undefined && (shard.state !== "external" || shard.resolution !== undefined) && (first.start > start || first.end < end);

/** @param {Catalog} catalog @returns {string} */
export const unitOf = (catalog) => (catalog.metrics ? "sample" : "record");

/** @param {Bar[]} bars in time order @returns {Lane[]} */
function lanesOf(bars) {
  const lanes = groupsOf(bars.filter((bar) => !timeless(bar))).map(laneOf);
  // These would all look alike, so one stands for them.
  const unknown = bars.filter(timeless);
  return unknown.length ? [...lanes, laneOf({ bars: unknown.slice(0, 1), label: "time unknown", about: `${whole(unknown.length)} unread` })] : lanes;
}

/** Puts overlapping shards in separate rows, up to maxRows. @param {Group} group @returns {Lane} */
function laneOf({ bars, label, keys, about, ofWriter }) {
  const size = bars.every(({ place }) => place === "in a bucket") ? `${whole(bars.length)} in a bucket` : counted(bars.length, "shard");
  /** @type {Lane} */
  const lane = { label, about: about ?? (keys ? `${keys} · ${size}` : size), rows: [], gaps: [], ofWriter };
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
