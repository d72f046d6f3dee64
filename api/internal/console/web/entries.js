// What is wrong with a dataset's entries: each fault with its cause, its effect and its cure.

import { timeless, troubled } from "./catalog.js";
import { button, el } from "./dom.js";
import { describeLength, describeSpan, spanOf } from "./time.js";

/** @import {Bar, Catalog} from "./catalog.js" */
/** @import {Child} from "./dom.js" */
/** @import {Item} from "./list.js" */
/** @import {Moves} from "./scene.js" */
/** @import {Span} from "./time.js" */
/** @import {Shard} from "./wire.js" */

/** @param {string} text @returns {string} */
const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

/** @param {string} status @returns {HTMLElement} */
export const badge = (status) => el("span", `badge ${status}`, status);

/** Returns the cause of a troubled shard, and then its effect and its cure. @param {Bar} bar @returns {string[]} */
export function diagnose(bar) {
  const { shard, status, cause } = bar;
  if (status !== "unread") return [cause];
  const effect = timeless(bar) ? "Its time is unknown, so every read fails." : `Reads of ${describeSpan(bar)} fail.`;
  return [cause, shard.fix ? `${effect} ${sentence(shard.fix)}` : effect];
}

/**
 * Lists all that needs attention, the gravest first.
 * @param {Catalog} catalog
 * @param {{moves: Moves, inspected: Bar | undefined}} [timeline] is absent where the page has none.
 * @returns {Item[]}
 */
export function problemsOf({ bars, unplaced, arriving, removed, notices, holes, rejected }, timeline) {
  /** @param {string} name @param {string} status @param {() => string[]} lines @param {Bar | Span} [target] what a click shows @returns {Item} */
  const item = (name, status, lines, target) => ({
    name: `${name} ${status}`,
    render() {
      const parts = [el("span", "name", name), badge(status), ...lines().map((line, i) => el("span", i ? "about cure" : "about", line))];
      if (!timeline || !target) return el("div", "", ...parts);
      return "shard" in target ? shardButton(target, timeline, ...parts) : button("", () => timeline.moves.visit(target, 2), ...parts);
    },
  });
  const timeOf = (/** @type {Shard} */ shard) => (shard.start || shard.end ? describeSpan(spanOf(shard)) : "any time");
  return [
    ...[...unplaced, ...bars.filter(troubled)].map((bar) => item(bar.shard.name, bar.status, () => diagnose(bar), bar)),
    ...arriving.map((shard) => item(shard.name, "arriving", () => [
      shard.fault ?? "", `Answers for ${timeOf(shard)} lack it until it is complete. If its copy stops for a minute, those reads fail.`,
    ])),
    ...removed.map((shard) => item(shard.name, "removed", () => [
      shard.fault ?? "", `It held ${timeOf(shard)}. If that was a mistake, put it back.`,
    ], spanOf(shard))),
    ...notices.map((notice) => ({ name: `${notice} notice`, render: () => el("div", "", el("span", "wrapped", notice), badge("notice")) })),
    ...holes.map((gap) => item(`No shard${gap.origin ? ` of ${gap.origin}` : ""} for ${describeLength(gap.end - gap.start)}`, "gap", () => [describeSpan(gap)], gap)),
    ...rejected.map(({ name, reason }) => item(name, "rejected", () => [reason])),
  ];
}

/** A list's item that inspects a shard. @param {Bar} bar @param {{moves: Moves, inspected: Bar | undefined}} timeline @param {...Child} parts @returns {HTMLElement} */
export function shardButton(bar, { moves, inspected }, ...parts) {
  const item = button("", () => moves.inspect(bar.shard.id), ...parts);
  [item.value, item.title, item.ariaCurrent] = [bar.shard.id, bar.shard.name, String(bar === inspected)];
  return item;
}
