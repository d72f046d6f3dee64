// The tracks that show the catalog: a lane of shards for each origin, and the bucket array.

import { superseded, timeless, troubled, unitOf } from "./catalog.js";
import { bytes, compact, counted, whole } from "./format.js";
import { Slivers, box, fonts, hatch, itemAt, label, text } from "./paint.js";
import { describeLength, describeSpan, overlaps, spanOf } from "./time.js";

/** @import {Bar, Catalog, Lane} from "./catalog.js" */
/** @import {Frame, Hit, Track} from "./paint.js" */
/** @import {Span} from "./time.js" */

/** In a row with more troubled shards in view than this, narrow ones are merged like the others. */
const maxOutlined = 100;

/** @param {Lane} lane @param {Catalog} catalog @returns {Track} */
export function laneTrack(lane, catalog) {
  const crowded = catalog.lanes.length > 6;
  const pitch = lane.rows.length > 2 ? (crowded ? 7 : 18) : crowded && lane.rows.length > 1 ? 14 : 28;
  const height = Math.max(lane.rows.length * pitch + 10, 38);
  const top = (height - lane.rows.length * pitch) / 2 + 1;
  return {
    height,
    draw(frame) {
      label(frame, height / 2, lane.label, lane.about);
      hatch(frame, lane.gaps, top, lane.rows.length * pitch - 2);
      lane.rows.forEach((row, i) => drawRow(frame, row, top + i * pitch, pitch - 2));
    },
    hit(near, y) {
      const row = lane.rows[Math.floor((y - top) / pitch)] ?? [];
      const bar = itemAt(row.filter(troubled), near) ?? itemAt(row, near);
      const gap = itemAt(lane.gaps, near);
      if (bar) return shardHit(bar, unitOf(catalog));
      return gap && { lines: [`No shard of this lane for ${describeLength(gap.end - gap.start)}`, describeSpan(gap), ...removedIn(gap, catalog)] };
    },
  };
}

/** @param {Span} gap @param {Catalog} catalog @returns {string[]} */
function removedIn(gap, { removed }) {
  return someOf(removed.filter((shard) => overlaps(spanOf(shard), gap)).map(({ name }) => `${name} was removed`));
}

/** @param {string[]} lines @returns {string[]} */
const someOf = (lines) => (lines.length > 6 ? [...lines.slice(0, 6), `and ${whole(lines.length - 6)} more`] : lines);

/** Returns what sets a shard apart from a plain local one. @param {Bar} bar @returns {string[]} */
export function traitsOf({ shard: { labels = {}, replica_group, resolution, late_changes }, place }) {
  return [
    late_changes > 0 ? counted(late_changes, "late change") : "",
    place === "in a bucket" || place === "on another node" ? place : "",
    ...Object.entries(labels).map(([name, value]) => `${name}=${value}`),
    replica_group ? `replica of ${replica_group}` : "",
    resolution ? `downsampled to ${resolution}` : "",
  ].filter(Boolean);
}

/** Such as "12K", or "" for no records. A shard's own figure leaves out its late changes, which may add or delete. @param {Bar} bar @returns {string} */
export const sizeOf = ({ shard: { records, late_changes } }) => (late_changes > 0 ? `${compact(records)} ± ${compact(late_changes)}` : records > 0 ? compact(records) : "");

/** @param {Bar} bar @param {string} unit @returns {Hit} */
export function shardHit(bar, unit) {
  const { shard, status } = bar;
  const size = shard.records > 0 ? [counted(shard.records, unit), bytes(shard.bytes)] : [];
  const lines = [shard.name, timeless(bar) ? "time unknown" : describeSpan(bar), [status, shard.kind, ...size].filter(Boolean).join(" · ")];
  return { bar, lines: [...lines, traitsOf(bar).join(" · "), bar.cause].filter(Boolean) };
}

/** @param {Frame} frame @param {Bar[]} row @param {number} y @param {number} height */
function drawRow(frame, row, y, height) {
  const { ctx, colours, window, x } = frame;
  const slivers = new Slivers(ctx, y, height);
  /** Bars that are drawn last, and wide enough to see. @type {Bar[]} */
  const notable = [];
  const inView = row.filter((bar) => overlaps(bar, window));
  for (const bar of inView) {
    if (troubled(bar) || bar.status === "active" || bar === frame.inspected) notable.push(bar);
    else if (!slivers.take(x(bar.start), x(bar.end), frame.lit(bar) ? colours.accent : colours.bar)) drawBar(frame, bar, y, height);
  }
  slivers.flush();
  for (const bar of notable) {
    const merged = notable.length > maxOutlined && bar !== frame.inspected && slivers.take(x(bar.start), x(bar.end), lookOf(frame, bar).edge ?? colours.bad);
    if (!merged) drawBar(frame, bar, y, height);
  }
  slivers.flush();
  underline(frame, inView.filter(({ place }) => place === "in a bucket"), y + height - (height > 10 ? 3 : 1));
}

/** Marks shards with a dashed line, which shows at any zoom. @param {Frame} frame @param {Bar[]} bars in time order @param {number} y */
function underline({ ctx, colours, x }, bars, y) {
  if (bars.length === 0) return;
  ctx.beginPath();
  let reached = -Infinity;
  for (const bar of bars) {
    const [x0, x1] = [Math.max(x(bar.start), reached), Math.max(x(bar.end), x(bar.start) + 2)];
    if (x0 > reached + 1) ctx.moveTo(Math.round(x0), y + 0.5);
    if (x1 >= x0 + 1) ctx.lineTo((reached = x1), y + 0.5);
  }
  ctx.strokeStyle = colours.text;
  ctx.setLineDash([3, 3]);
  ctx.stroke();
  ctx.setLineDash([]);
}

/** @param {Frame} frame @param {Bar} bar @returns {{fill: string, ink: string, edge?: string}} */
function lookOf({ colours, lit }, bar) {
  const tone = bar.status === "unread" ? "bad" : bar.status === "unhealthy" ? "warn" : bar.status === "active" ? "good" : undefined;
  if (lit(bar)) return { fill: colours[tone ?? "accent"], ink: colours["on-accent"] };
  return tone ? { fill: colours[`${tone}-soft`], ink: colours[tone], edge: colours[tone] } : { fill: colours.shard, ink: colours.text };
}

/** @param {Frame} frame @param {Bar} bar @param {number} y @param {number} height */
function drawBar(frame, bar, y, height) {
  const { x, colours } = frame;
  const { fill, ink, edge } = lookOf(frame, bar);
  const [x0, x1] = [x(bar.start), x(bar.end)];
  const [first] = bar.pieces;
  // Where a higher generation answers for the shard's range, the bar is only an outline.
  const partly = superseded(bar);
  if (partly) {
    box(frame, [x0, x1, y, height], undefined, colours.bar);
    for (const piece of bar.pieces.filter((piece) => overlaps(piece, frame.window))) box(frame, [x(piece.start), x(piece.end), y, height], fill, edge);
  } else {
    box(frame, [x0, x1, y, height], fill, edge);
  }
  if (bar === frame.inspected) box(frame, [x0 - 2, Math.max(x1, x0 + 4) + 2, y - 2, height + 4], undefined, colours.text);

  const [from, to] = partly ? [x(first.start), x(first.end)] : [x0, x1];
  if (to - from < 40 || height < 12) return;
  const note = troubled(bar) || bar.status === "active" ? bar.status : sizeOf(bar);
  text(frame, note, to - 8, y + height / 2, { colour: ink, font: fonts.strong, align: "right", room: to - from - 12 });
  // The names of sealed shards and blocks are generated, so their duration is the better label.
  const generated = bar.shard.kind === "native" || bar.shard.kind === "tsdb";
  const title = !generated || timeless(bar) ? bar.shard.name.slice(bar.shard.name.lastIndexOf("/") + 1) : Number.isFinite(bar.end - bar.start) ? describeLength(bar.end - bar.start) : "";
  const room = to - from - 22 - 6.5 * note.length;
  if (room > (generated ? 6 * title.length : 30)) text(frame, title, from + 8, y + height / 2, { colour: ink, room });
}

/** Shows how many shards cover each bucket: zero is a gap, and more than one is an overlap. @param {Catalog} catalog @returns {Track} */
export function bucketTrack(catalog) {
  const { buckets, gaps, byId } = catalog;
  const [top, height] = [14, 20];
  const deepest = buckets.reduce((most, { shards }) => Math.max(most, shards.length), 1);
  return {
    height: 44,
    draw(frame) {
      const { ctx, colours, window, selection, x } = frame;
      ctx.fillStyle = colours.line;
      ctx.fillRect(0, 4, ctx.canvas.width, 1);
      label(frame, top + height / 2, "Buckets", `${whole(buckets.length)} in all`);
      hatch(frame, gaps, top, height);
      const shades = [colours["depth-1"], colours["depth-2"], colours["depth-3"], colours["depth-4"]];
      const slivers = new Slivers(ctx, top, height);
      for (const bucket of buckets) {
        const depth = bucket.shards.length;
        if (depth === 0 || !overlaps(bucket, window)) continue;
        const lit = selection && overlaps(bucket, selection);
        const fill = lit ? colours.accent : shades[deepest > shades.length ? Math.ceil((depth / deepest) * shades.length) - 1 : depth - 1];
        const [x0, x1] = [x(bucket.start), x(bucket.end)];
        if (slivers.take(x0, x1, fill)) continue;
        box(frame, [x0, x1, top, height], fill);
        if (x1 - x0 < 16) continue;
        text(frame, String(depth), (x0 + x1) / 2, top + height / 2, { colour: lit ? colours["on-accent"] : colours.text, align: "center", room: x1 - x0 - 4 });
      }
      slivers.flush();
    },
    hit(near) {
      const bucket = itemAt(buckets, near);
      if (!bucket) return undefined;
      const { length } = bucket.shards;
      const names = length ? someOf(bucket.shards.map((id) => byId.get(id)?.shard.name ?? id)) : removedIn(bucket, catalog);
      const title = length === 0 ? "No shard covers this time" : length === 1 ? "1 shard" : `${whole(length)} shards overlap`;
      return { lines: [title, describeSpan(bucket), ...names] };
    },
  };
}
