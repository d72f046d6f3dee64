// Chooses the times at which a PromQL expression is evaluated, and tells what lies between them unread.

import { button, el } from "./dom.js";
import { day, describeLength, lookBack, stepOf, units } from "./time.js";

/** @import {Child} from "./dom.js" */
/** @import {Scene} from "./scene.js" */
/** @import {View} from "./view.js" */

/** @typedef {{start: number, end: number, step: number}} Steps Both ends are steps. There are none if start is after end. */

/**
 * The steps are round times, which keeps the points in place during a pan and lets the server reuse cached ones.
 * They end now, because after that a rate would fall for want of samples. Only a block can hold later samples.
 * Long steps are counted back from about now, or the last one might come before all that a live server holds.
 * @param {Scene} scene
 * @param {number} width of the plot
 * @returns {Steps}
 */
export function stepsOf({ window, catalog, now }, width) {
  const { length, months } = stepOf(((window.end - window.start) * 2) / width);
  const step = months ? Math.round(length / day) * day : length;
  const newest = catalog.bars.reduce((t, { shard, end }) => (shard.kind === "tsdb" ? Math.max(t, end) : t), now);
  const grain = newest <= window.end ? Math.min(step, lookBack) : step;
  const end = Math.floor(Math.min(window.end, newest) / grain) * grain;
  return { start: end - Math.floor((end - window.start) / step) * step, end, step };
}

/** Writes a length as PromQL does, such as 7d. @param {number} length @returns {string} */
function durationOf(length) {
  const unit = ["d", "h", "m", "s"].find((unit) => length % units[unit] === 0) ?? "ms";
  return length / units[unit] + unit;
}

/** Such as "7 days". @param {number} step @returns {string} */
export const describeStep = (step) => (step > 30 * day ? `${step / day} days` : describeLength(step));

/** Returns the longest range in brackets, or 0. @param {string} query @returns {number} */
function longestRange(query) {
  const code = query.replace(/"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`|#.*/g, "");
  const lengthOf = (/** @type {string} */ text) => [...text.matchAll(/([\d.]+)(ms|[ywdhms])?/g)].reduce((sum, [, n, unit = "s"]) => sum + Number(n) * (unit === "y" ? 365 * day : units[unit]), 0);
  return Math.max(0, ...[...code.matchAll(/\[([^:\]]*)/g)].map(([, text]) => lengthOf(text)));
}

/**
 * Explains, if the step is longer than the time that the expression reads at each step, that series may be missed.
 * @param {Scene} scene
 * @param {number} step
 * @param {boolean} empty whether the result has no series
 * @param {View} view
 * @returns {Child}
 */
export function stepHint({ view: { query }, catalog }, step, empty, view) {
  const range = longestRange(query);
  if (step <= (range || lookBack)) return false;
  const reads = range ? `the expression reads only the ${describeLength(range)}` : "a selector reads, by default, only the 5 minutes";
  const isSelector = /^[\w:]*(\{("(\\.|[^"\\])*"|[^{}"])*\})?$/.test(query) && !/^\d/.test(query);
  const wider = `last_over_time(${query}[${durationOf(step)}])`;
  return el("div", empty ? "note warn hint" : "note hint",
    el("p", "", `The step is ${describeStep(step)}, and ${reads} before each step. Series and peaks in between are missed. Zoom in, or use a range of [${durationOf(step)}].`),
    el("div", "row",
      isSelector && button("small", () => view.go({ query: wider }), el("code", "", wider)),
      catalog.ongoing && button("small", () => view.go({ left: "now-1h", right: "now" }), "Show the last hour")));
}
