// Combines the view and the catalog into a scene, and defines the navigation that changes the view.

import { calendar, clamp, day, formatTime, minute, parseTime, stepOf } from "./time.js";

/** @import {Bar, Catalog} from "./catalog.js" */
/** @import {Span} from "./time.js" */
/** @import {Settings, View} from "./view.js" */

/** @typedef {Pick<Settings, "filter" | "where" | "by">} Conditions Which records count, as parameters of a request. */

/**
 * @typedef {object} Scene Everything that the page shows is derived from this.
 * @property {Settings} view
 * @property {Catalog} catalog
 * @property {number} version of the data
 * @property {number} now the time of the last poll. In a version for Latest, it refreshes an answer that depends on the clock.
 * @property {"timeline" | "sql" | "planner" | "promql"} tab
 * @property {Span} window the time in view
 * @property {Span | undefined} selection a side that can't be parsed is NaN
 * @property {Conditions} conditions empty on the tabs that don't show them
 * @property {boolean} filtered whether there is a filter or a where
 * @property {Bar | undefined} inspected
 */

const narrowest = 100;
const readsClock = /\b(now|sysdate|cur(date|time)|(current|utc)_(date|time|timestamp)|localtime(stamp)?)\b|\bunix_timestamp\s*\(\s*\)/i;

/** @param {Settings} view @param {Catalog} catalog @param {{version: number, now: number}} poll @returns {Scene} */
export function sceneOf(view, catalog, { version, now }) {
  const others = /** @type {Scene["tab"][]} */ (catalog.metrics ? ["promql"] : ["sql", "planner"]);
  const tab = others.find((other) => other === view.tab) ?? "timeline";
  const asked = { start: parseTime(view.left, now), end: parseTime(view.right, now) };
  const { filter, where, by } = tab === "timeline" && !catalog.metrics ? view : { filter: "", where: [], by: "" };
  const filtered = filter !== "" || where.length > 0;
  const selected = tab === "timeline" && (view.from || view.to || filtered);
  return {
    view, catalog, version, now, tab, filtered,
    conditions: { filter, where, by },
    window: possible(asked.start < asked.end ? asked : everything(catalog, now)),
    selection: selected ? { start: view.from ? parseTime(view.from, now) : -Infinity, end: view.to ? parseTime(view.to, now) : Infinity } : undefined,
    inspected: catalog.byId.get(view.shard),
  };
}

/**
 * Returns the version, for Latest, of an answer to these times and conditions: scene.version, and the time if any of them reads the clock.
 * @param {Scene} scene
 * @param {...string} texts
 * @returns {number[]}
 */
export const versionOf = ({ version, now }, ...texts) => [version, texts.some((text) => readsClock.test(text)) ? now : 0];

/** @param {Catalog} catalog @param {number} now @returns {Span} */
function everything({ extent, ongoing }, now) {
  const end = ongoing || extent.start > extent.end ? Math.max(extent.end, Math.ceil(now / minute) * minute) : extent.end;
  return end - extent.start >= 1 ? padded({ start: extent.start, end }, 0.025) : { start: end - 60 * minute, end: end + 10 * minute };
}

/** @param {Span} span @param {number} share @returns {Span} */
const padded = ({ start, end }, share) => ({ start: start - share * (end - start), end: end + share * (end - start) });

/** Returns the nearest span that can be shown. @param {Span} span @returns {Span} */
function possible({ start, end }) {
  const length = clamp(end - start, narrowest, calendar.end - calendar.start);
  const from = clamp((start + end - length) / 2, calendar.start, calendar.end - length);
  return { start: from, end: from + length };
}

/** Rounds a time under the pointer to a round time, at most about a pixel away. @param {Span} window @param {number} t @returns {number} */
export function snap(window, t) {
  const { length, months } = stepOf((window.end - window.start) / 1200);
  const step = months ? day : length;
  return Math.round(t / step) * step;
}

/** The changes of view that pointer, keys and buttons share. */
export class Moves {
  #view;
  #scene;

  /** @param {View} view @param {() => Scene} scene */
  constructor(view, scene) {
    this.#view = view;
    this.#scene = scene;
  }

  get scene() {
    return this.#scene();
  }

  /** @param {Span} span */
  show(span) {
    const { start, end } = possible(span);
    this.#view.adjust({ left: formatTime(start), right: formatTime(end) });
  }

  /** Shows a span with a margin, and adds an entry to the browser's history. @param {Span} span @param {number} [room] */
  visit(span, room = 0.25) {
    const all = everything(this.scene.catalog, this.scene.now);
    const bounded = { start: span.start > -Infinity ? span.start : all.start, end: span.end < Infinity ? span.end : all.end };
    if (!(bounded.start <= bounded.end)) return;
    const { start, end } = possible(padded(bounded, room));
    this.#view.go({ left: formatTime(start), right: formatTime(end) });
  }

  fit() {
    this.#view.go({ left: "", right: "" });
  }

  /** @param {number} factor of the time in view @param {number} [pivot] the time that stays in its place */
  zoom(factor, pivot) {
    const { start, end } = this.scene.window;
    const t = pivot ?? (start + end) / 2;
    const scale = Math.max(factor, narrowest / (end - start));
    this.show({ start: t - (t - start) * scale, end: t + (end - t) * scale });
  }

  /** @param {number} share of the time in view */
  pan(share) {
    const { start, end } = this.scene.window;
    this.show({ start: start + share * (end - start), end: end + share * (end - start) });
  }

  /** Pans a span to the middle of the view, unless all of it is in view. Zooms out if it doesn't fit. @param {Span} span */
  reveal(span) {
    const { start, end } = this.scene.window;
    if (span.start >= start && span.end <= end) return;
    const [middle, length] = [(span.start + span.end) / 2, Math.max(end - start, 1.1 * (span.end - span.start))];
    this.show({ start: middle - length / 2, end: middle + length / 2 });
  }

  /** @param {Span} span */
  select({ start, end }) {
    this.#view.go({ from: formatTime(start), to: formatTime(end), partial: "" });
  }

  /** Selects a shard's range to the microsecond, which is more precise than a Span. @param {Bar} bar */
  selectShard({ shard }) {
    this.#view.go({ tab: "", from: shard.start ?? (shard.end ? "" : formatTime(calendar.start)), to: shard.end ?? "", partial: "" });
  }

  selectWindow() {
    const { window } = this.scene;
    this.select({ start: snap(window, window.start), end: snap(window, window.end) });
  }

  /** Shows a shard's details, and brings it into view. @param {string} id is empty for none. */
  inspect(id) {
    this.#view.adjust({ shard: id });
    const { inspected: bar, window } = this.scene;
    if (!bar || (bar.start < window.end && bar.end > window.start)) return;
    const t = bar.start > -Infinity ? bar.start : bar.end;
    this.reveal({ start: t, end: t });
  }

  clear() {
    this.#view.go({ from: "", to: "", filter: "", where: [], by: "", partial: "", shard: "" });
  }
}
