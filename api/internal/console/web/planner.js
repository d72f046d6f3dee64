// The planner: the optimal cuts for a number of shards, beside the current cuts.

import { address, datasetPath } from "./api.js";
import { commandBox, curl } from "./command.js";
import { byId, el, errorNote, fill } from "./dom.js";
import { compact, counted, whole } from "./format.js";
import { shardHit } from "./lanes.js";
import { Latest } from "./latest.js";
import { box, fonts, itemAt, label, text } from "./paint.js";
import { clamp, describeSpan, overlaps, spanOf } from "./time.js";

/** @import {Client} from "./api.js" */
/** @import {Catalog} from "./catalog.js" */
/** @import {Child} from "./dom.js" */
/** @import {Frame, Track} from "./paint.js" */
/** @import {Scene} from "./scene.js" */
/** @import {Span} from "./time.js" */
/** @import {View} from "./view.js" */
/** @import {Plan} from "./wire.js" */

const maxShards = 100_000;

/** A rebalance leaves the active shard out. @param {Catalog} catalog @returns {number} */
const filledShards = ({ bars }) => bars.filter(({ shard }) => shard.records > 0 && shard.state !== "active").length;

/** @param {Catalog} catalog @returns {number} */
const largestShard = ({ bars }) => bars.reduce((most, { shard }) => Math.max(most, shard.records), 0);

/** Returns the number of shards to plan for: the current number, until the user changes it. @param {Scene} scene @returns {number} */
export const goalOf = ({ view, catalog }) => clamp(Math.floor(Number(view.k)) || Math.max(filledShards(catalog), 2), 1, maxShards);

export class Planner {
  /** @type {(Span & {records: number})[]} */
  #buckets = [];
  #dataset = "";
  #number = byId("k", HTMLInputElement);
  #slider = byId("k-slider", HTMLInputElement);
  #card = byId("plan");
  #latest = new Latest(this.#card, 25);
  #client;
  #redraw;

  /** @param {Client} client @param {View} view @param {() => void} redraw */
  constructor(client, view, redraw) {
    this.#client = client;
    this.#redraw = redraw;
    for (const input of [this.#number, this.#slider]) {
      input.addEventListener("input", () => input.validity.valid && view.adjust({ k: input.value }));
    }
  }

  /** @param {Scene} scene */
  update(scene) {
    const { view: { dataset }, catalog, version } = scene;
    const k = goalOf(scene);
    if (dataset !== this.#dataset) {
      [this.#dataset, this.#buckets, this.#slider.max] = [dataset, [], "1"];
      fill(this.#card, el("p", "muted", "Planning. The first plan reads the times of all records."));
    }
    // The maximum only grows, or the slider's thumb would jump during a drag.
    this.#slider.max = String(clamp(Math.max(Number(this.#slider.max), 2 * filledShards(catalog), k), 32, maxShards));
    this.#slider.value = String(k);
    if (document.activeElement !== this.#number) this.#number.value = String(k);

    const url = address(datasetPath(dataset, "plan"), { shards: k });
    this.#latest.run([dataset, k], version, async (signal) => {
      /** @type {Plan} */
      const plan = await this.#client.get(url, signal);
      this.#buckets = plan.buckets.map((bucket) => ({ ...spanOf(bucket), records: bucket.records }));
      fill(this.#card, ...verdict(plan, k, catalog), commandBox(curl(url, this.#client.hasToken)));
      this.#redraw();
    }, (error) => {
      this.#buckets = [];
      fill(this.#card, errorNote(error));
      this.#redraw();
    });
  }

  stop() {
    this.#latest.stop();
  }

  /** Returns tracks of the current and the planned shards. A shard's height shows its records. @param {Scene} scene @returns {Track[]} */
  tracks({ catalog }) {
    const buckets = this.#buckets;
    const most = buckets.reduce((most, { records }) => Math.max(most, records), largestShard(catalog)) || 1;
    const height = catalog.lanes.length > 4 ? 40 : catalog.lanes.length > 1 ? 52 : 76;
    /** @type {Track[]} */
    const today = catalog.lanes.map((lane) => {
      const bars = lane.rows.flat();
      return {
        height,
        draw(frame) {
          label(frame, height / 2, catalog.lanes.length > 1 ? lane.label : "Today", catalog.lanes.length > 1 ? `today, ${lane.about}` : lane.about);
          drawSizes(frame, bars, (bar) => bar.shard.records, most, height, frame.colours.shard);
        },
        hit(near) {
          const bar = itemAt(bars, near);
          return bar && shardHit(bar, "record");
        },
      };
    });
    return [...today, {
      height,
      guides: buckets.slice(1).map(({ start }) => start),
      draw(frame) {
        label(frame, height / 2, "Optimal", buckets.length ? counted(buckets.length, "shard") : "");
        drawSizes(frame, buckets, (bucket) => bucket.records, most, height, frame.colours["good-soft"]);
      },
      hit(near) {
        const bucket = itemAt(buckets, near);
        return bucket && { lines: [counted(bucket.records, "record"), describeSpan(bucket)] };
      },
    }];
  }
}

/**
 * @template {Span} T
 * @param {Frame} frame
 * @param {T[]} items
 * @param {(item: T) => number} sizeOf
 * @param {number} most the size that fills the track
 * @param {number} height
 * @param {string} colour
 */
function drawSizes(frame, items, sizeOf, most, height, colour) {
  const { ctx, colours, window, x } = frame;
  const floor = height - 4;
  // Within one pixel, an item is drawn only if it is taller than the previous one.
  let [column, tallest] = [-1, 0];
  for (const item of items) {
    if (!overlaps(item, window)) continue;
    const [x0, x1, tall] = [x(item.start), x(item.end), Math.max(Math.round((sizeOf(item) / most) * (height - 8)), 2)];
    if (x1 - x0 >= 4) {
      box(frame, [x0, x1, floor - tall, tall], colour);
    } else if (Math.floor(x0) !== column || tall > tallest) {
      [column, tallest, ctx.fillStyle] = [Math.floor(x0), tall, colour];
      ctx.fillRect(column, floor - tall, Math.ceil(x1) - column, tall);
    }
    if (x1 - x0 < 38) continue;
    text(frame, compact(sizeOf(item)), (x0 + x1) / 2, tall < 16 ? floor - tall - 8 : floor - tall / 2, { colour: colours.text, font: fonts.strong, align: "center" });
  }
}

/** @param {Plan} plan @param {number} k @param {Catalog} catalog @returns {Child[]} */
function verdict(plan, k, catalog) {
  if (plan.records === 0) return [el("p", "muted", "There are no records to plan for.")];
  const { length } = plan.buckets;
  /** @type {[string, number][]} */
  const ways = [
    ["Optimal cuts", plan.max_records],
    ["Equal numbers of starts", plan.equal_starts],
    ["Equal lengths of time", plan.equal_widths],
    ["Today's cuts", largestShard(catalog)],
  ];
  const most = Math.max(...ways.map(([, size]) => size));
  const rows = ways.filter(([, size]) => size > 0).flatMap(([name, size], i) => {
    const bar = el("i", i === 0 ? "best" : "");
    bar.style.width = `${(100 * size) / most}%`;
    return [el("span", "", name), bar, el("b", "", whole(size)), el("span", "muted", `${(size / plan.max_records).toFixed(2)}×`)];
  });
  return [
    el("p", "headline", el("strong", "", counted(plan.max_records, "record")), ` in the largest of ${counted(length, "shard")}`),
    el("div", "compare", ...rows),
    plan.copies > 0 && el("p", "muted", `A record that crosses a cut is stored on both sides, which adds ${whole(plan.copies)} to the ${counted(plan.records, "record")}.`),
    length < k && el("p", "note", `More than ${counted(length, "shard")}, up to ${whole(k)}, wouldn't make the largest smaller.`),
    ...plan.notices.map((notice) => el("p", "note warn", notice)),
    catalog.lanes.length > 1 && el("p", "note", "This plan is for the records of every origin. A rebalance changes only this node's sealed shards."),
  ];
}
