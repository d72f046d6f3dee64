// The track that shows a histogram of records over time.

import { address, datasetPath } from "./api.js";
import { byId, el, fill, messageOf, warning } from "./dom.js";
import { caveats } from "./failure.js";
import { compact, counted, roundUp } from "./format.js";
import { Latest } from "./latest.js";
import { itemAt, label, level, text } from "./paint.js";
import { versionOf } from "./scene.js";
import { describeSpan, overlaps, roundTimes, spanOf, formatTime, stepOf } from "./time.js";

/** @import {Client} from "./api.js" */
/** @import {Catalog} from "./catalog.js" */
/** @import {Child} from "./dom.js" */
/** @import {Frame, Hit, Track} from "./paint.js" */
/** @import {Scene} from "./scene.js" */
/** @import {Span} from "./time.js" */
/** @import {Histogram} from "./wire.js" */
/** @typedef {Span & {count: number}} Column */

/** Viewing a dataset must not open more shards than this. Beyond it, the counts are estimated from the shards' sizes. */
export const maxShardsRead = 256;
const top = 14;
const floor = 104;

/**
 * @typedef {object} Shown
 * @property {Column[]} columns
 * @property {string} [step]
 * @property {string} [title]
 * @property {string} [by]
 * @property {string} [qualifier] goes before a count that isn't exact
 * @property {boolean} [estimated]
 * @property {boolean} [unfiltered] whether the columns ignore the scene's filter
 * @property {Child[]} [notes] what the reader must know of the counts
 */

/** @implements {Track} */
export class Activity {
  height = floor + 10;
  /** @type {Shown} */
  #shown = { columns: [] };
  #subject = "";
  /** The version of the data at the last update, and whether the track has been hidden since. */
  #version = 0;
  #hidden = false;
  #unit = "record";
  #latest = new Latest(undefined, 100);
  #client;
  #redraw;

  /** @param {Client} client @param {() => void} redraw */
  constructor(client, redraw) {
    this.#client = client;
    this.#redraw = redraw;
  }

  /** @param {Scene} scene @param {number} width of the plot */
  update(scene, width) {
    const { view: { dataset, left, right }, catalog, window, conditions, filtered, version } = scene;
    const subject = JSON.stringify([dataset, conditions]);
    if (subject !== this.#subject || (this.#hidden && version !== this.#version)) this.#shown = { columns: [] };
    [this.#version, this.#hidden] = [version, false];
    [this.#subject, this.#unit] = [subject, catalog.metrics ? "sample" : "record"];
    fill(byId("chart-notes"), ...(this.#shown.notes ?? []));
    const step = stepOf(((window.end - window.start) * 4) / width);
    const times = roundTimes(window, step);
    const all = { start: times[0], end: times[times.length - 1] };
    const params = { from: formatTime(all.start), to: formatTime(all.end), step: step.text, ...conditions, partial: "true" };

    this.#latest.run([subject, left, right], [versionOf(scene, conditions.filter, ...conditions.where), params], async (signal) => {
      if (catalog.metrics || catalog.bars.filter((bar) => overlaps(bar, all)).length > maxShardsRead) {
        const notes = [filtered && warning(`The chart is not filtered: with over ${maxShardsRead} shards in view, it estimates all records. Zoom in to filter it.`)];
        this.#shown = { columns: estimate(catalog, times), step: step.text, title: filtered ? "Unfiltered" : undefined, qualifier: "About ", estimated: true, unfiltered: filtered, notes };
      } else {
        /** @type {Histogram} */
        const histogram = await this.#client.get(address(datasetPath(dataset, "histogram"), params), signal);
        signal.throwIfAborted();
        this.#shown = {
          columns: histogram.buckets.map((bucket) => ({ ...spanOf(bucket), count: bucket.count })),
          step: step.text,
          title: filtered ? "Matches" : undefined,
          by: conditions.by,
          qualifier: histogram.missing?.length ? "At least " : "",
          notes: caveats(histogram, catalog),
        };
      }
      this.#redraw();
    }, (error) => {
      this.#shown = { columns: [], notes: [el("p", "note bad", `No chart: ${messageOf(error)}`)] };
      this.#redraw();
    });
  }

  stop() {
    this.#hidden = true;
    this.#latest.stop();
    fill(byId("chart-notes"));
  }

  /** @param {Frame} frame */
  draw(frame) {
    const { ctx, colours, window, selection, x } = frame;
    const { columns, step, title, by, estimated, unfiltered } = this.#shown;
    const visible = columns.filter((column) => column.count > 0 && overlaps(column, window));
    const half = roundUp(Math.max(...visible.map(({ count }) => count), 2) / 10);
    const most = Math.ceil(Math.max(...visible.map(({ count }) => count), 1) / half) * half;
    label(frame, (top + floor) / 2, title ?? (this.#unit === "sample" ? "Samples" : "Records"), step ? `${estimated ? "≈ " : ""}per ${step}` : "");
    if (by) text(frame, `by ${by}`, 14, (top + floor) / 2 + 22);
    if (visible.length) level(frame, top, compact(most));
    level(frame, floor, "0");

    for (const column of visible) {
      const tall = Math.max(Math.round((column.count / most) * (floor - top)), 1);
      const [x0, x1] = [Math.round(x(column.start)), Math.round(x(column.end))];
      const middle = (column.start + column.end) / 2;
      const selected = !unfiltered && selection && middle >= selection.start && middle < selection.end;
      ctx.fillStyle = selected ? colours.accent : estimated ? colours.shard : colours.bar;
      ctx.fillRect(x0, floor - tall, Math.max(x1 - x0 - 1, 1), tall);
    }
    const remark = estimated ? `Estimated from the shards' sizes${this.#unit === "sample" ? "" : ". Zoom in to count."}` : "";
    text(frame, remark, frame.right, top - 8, { align: "right", room: frame.right - frame.left });
  }

  /** @param {Span} near @returns {Hit | undefined} */
  hit(near) {
    const { columns, qualifier = "", unfiltered } = this.#shown;
    const column = itemAt(columns, near);
    return column && { lines: [`${qualifier}${counted(Math.round(column.count), this.#unit)}${unfiltered ? ", unfiltered" : ""}`, describeSpan(column)] };
  }
}

/** Spreads each shard's records evenly over its time. @param {Catalog} catalog @param {number[]} times @returns {Column[]} */
function estimate({ bars, extent }, times) {
  const columns = times.slice(1).map((end, i) => ({ start: times[i], end, count: 0 }));
  let first = 0;
  for (const bar of bars) {
    const [start, end] = [Math.max(bar.start, extent.start), Math.min(bar.end, extent.end)];
    while (first < columns.length && columns[first].end <= start) first++;
    for (let i = first; start < end && i < columns.length && columns[i].start < end; i++) {
      columns[i].count += (bar.shard.records * (Math.min(end, columns[i].end) - Math.max(start, columns[i].start))) / (end - start);
    }
  }
  return columns;
}
