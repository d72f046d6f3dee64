// A plan in words and figures: its largest shard, other cuts to judge it by, and its shards.

import { el, table, warning } from "./dom.js";
import { bytes, counted, whole } from "./format.js";
import { ownBars, sealedBars } from "./goal.js";
import { describeLength, readable, spanOf } from "./time.js";

/** @import {Catalog} from "./catalog.js" */
/** @import {Child} from "./dom.js" */
/** @import {Goal} from "./goal.js" */
/** @import {Forecast, Plan, Range, Rebalanced, Sizes} from "./wire.js" */

const maxListed = 200;

/** Returns the largest size in the unit that the goal evens out. @param {Sizes[]} parts @param {Goal} goal @returns {number} */
const largest = (parts, { by }) => parts.reduce((most, part) => Math.max(most, by === "bytes" ? part.bytes ?? 0 : part.records), 0);

/** @param {number} size @param {Goal} goal @returns {string} */
export const figure = (size, { by }) => (by === "bytes" ? bytes(size) : whole(size));

/** @param {Sizes} part @returns {string} */
export const expectedRange = ({ low = 0, high = 0, low_bytes = 0, high_bytes }) =>
  (high_bytes ? `${bytes(low_bytes)} to ${bytes(high_bytes)}` : `${whole(low)} to ${whole(high)}`);

/** @param {Rebalanced} trial @param {Goal} goal @param {Catalog} catalog @returns {Child[]} */
export function rebalanceVerdict(trial, goal, catalog) {
  const { before, after } = trial;
  const own = ownBars(catalog);
  const active = own.find(({ shard }) => shard.state === "active")?.shard.records ?? 0;
  const others = catalog.bars.length - own.length;
  return [
    headline(after, goal, ""),
    compare([["Optimal cuts", largest(after, goal)], ["Today's cuts", largest(before, goal)]], goal),
    after.every(({ kept }) => kept) && el("p", "note good", "The sealed shards are cut that way already."),
    fewer(after, goal),
    ...trial.notices.map(warning),
    active > 0 && el("p", "note", `This leaves out the active shard, which holds ${counted(active, "record")}. To take it in, first run `, el("code", "", "timesplice seal"), "."),
    others > 0 && el("p", "note", `This leaves out ${counted(others, "shard")} that this node didn't write. Plan “all records” to count those in.`),
    alignment(trial, goal),
    listing(after, goal),
  ];
}

/** @param {Plan} plan @param {Goal} goal @param {Catalog} catalog @param {number[]} today the records of each of the catalog's shards @returns {Child[]} */
export function planVerdict(plan, goal, catalog, today) {
  const { buckets, forecast, calendar } = plan;
  if (plan.records === 0) return [el("p", "muted", forecast ? "No records are expected." : "There are no records to plan for."), ...plan.notices.map(warning)];
  // A store may not tell its number of records, and a shard's bytes on disk aren't those of a plan.
  const comparable = !forecast && goal.by !== "bytes" && catalog.bars.every(({ shard }, i) => shard.state !== "external" || today[i] > 0);
  return [
    headline(buckets, goal, forecast ? " expected" : ""),
    compare([
      [plan.align ? `Optimal cuts by ${plan.align}` : "Optimal cuts", largest(buckets, goal)],
      ["Without alignment", plan.unaligned ?? 0],
      [calendar ? counted(calendar.buckets, `calendar ${calendar.unit}`) : "", calendar?.largest ?? 0],
      ["Equal numbers of starts", forecast ? 0 : plan.equal_starts],
      ["Equal lengths of time", plan.equal_widths],
      ["Today's cuts", comparable ? today.reduce((most, records) => Math.max(most, records), 0) : 0],
    ], goal),
    plan.copies > 0 && el("p", "muted", `A record that crosses a cut is stored on both sides, which adds ${whole(plan.copies)} to the ${counted(plan.records, "record")}.`),
    !plan.tz && fewer(buckets, goal), // a plan with a zone has a notice for that
    ...plan.notices.map(warning),
    ...(forecast ? basis(forecast) : [el("p", "note", whyOnlyAPlan(catalog))]),
    alignment(plan, goal),
    listing(buckets, goal),
  ];
}

/** @param {Catalog} catalog @returns {string} */
function whyOnlyAPlan(catalog) {
  if (sealedBars(catalog).length) return "This is only a plan. Rebalance rewrites just this node's sealed shards: choose those to see what it would do.";
  if (catalog.bars.some(({ shard }) => shard.state === "external")) return "Files and databases can be planned for, but not rebalanced: timesplice only reads them. Import them to get shards that it can cut.";
  return ownBars(catalog).length ? "This is only a plan: this node has no sealed shards to rebalance yet." : "This is only a plan: other nodes wrote these shards, and a node rebalances only its own.";
}

/** @param {Sizes[]} parts @param {Goal} goal @param {string} qualifier @returns {HTMLElement} */
function headline(parts, goal, qualifier) {
  const size = goal.by === "bytes" ? bytes(largest(parts, goal)) : counted(largest(parts, goal), "record");
  return el("p", "headline", el("strong", "", size), `${qualifier} in the largest of ${counted(parts.length, "shard")}`);
}

/** @param {[name: string, largest: number][]} ways the plan first; those without a size are left out @param {Goal} goal @returns {HTMLElement} */
function compare(ways, goal) {
  const most = Math.max(...ways.map(([, size]) => size));
  return el("div", "compare", ...ways.filter(([, size]) => size > 0).flatMap(([name, size], i) => {
    const bar = el("i", i === 0 ? "best" : "");
    bar.style.width = `${(100 * size) / most}%`;
    return [el("span", "", name), bar, el("b", "", figure(size, goal)), el("span", "muted", `${(size / Math.max(ways[0][1], 1)).toFixed(2)}×`)];
  }));
}

/** @param {Sizes[]} parts @param {Goal} goal @returns {Child} */
const fewer = ({ length }, { by, amount }) =>
  by === "shards" && length < Number(amount) && el("p", "note", `More than ${counted(length, "shard")}, up to ${whole(Number(amount))}, wouldn't make the largest smaller.`);

/** @param {{align?: string, tz?: string}} reply @param {Goal} goal @returns {Child} */
export function alignment({ align, tz }, { params, scope }) {
  const source = params.align || scope === "ahead" ? "" : ", as the dataset's rollover.align says";
  return align !== undefined && el("p", "muted", `Cuts fall where ${align === "hour" ? "an" : "a"} ${align} begins in ${tz}${source}.`);
}

/** Says what a forecast rests on, and how it would have done on the past. @param {Forecast} forecast @returns {Child[]} */
function basis({ history, trend, coverage, backtest }) {
  const { start, end } = spanOf(history);
  const method = el("p", "muted", `The forecast rests on ${describeLength(end - start)} of history, whose trend is ${trend}. `,
    `About ${Math.round(100 * coverage)}% of the shards should end within their likely range.`);
  if (!backtest) return [method];
  const { buckets, largest, baseline, baseline_name, expected, actual } = backtest;
  const tried = spanOf(backtest);
  return [method, el("p", "note", el("b", "", "Backtest. "),
    `Tried on the last ${describeLength(tried.end - tried.start)}, the largest of ${counted(buckets, "shard")} had ${largest.toFixed(2)}× an even share (${baseline_name}: ${baseline.toFixed(2)}×)`,
    actual > 0 ? `, and the expected total was ${Math.abs(100 * (expected / actual - 1)).toFixed(1)}% too ${expected < actual ? "low" : "high"}.` : ".")];
}

/** @param {(Range & Sizes)[]} parts @param {Goal} goal @returns {HTMLElement} */
function listing(parts, { by, scope }) {
  const bound = (/** @type {string} */ time) => readable(time).replace(/( 00:00)?:00$/, "");
  const rows = parts.slice(0, maxListed).map((part) => [
    bound(part.start ?? "−∞"), bound(part.end ?? "∞"), whole(part.records),
    ...(by === "bytes" ? [bytes(part.bytes ?? 0)] : []), ...(scope === "ahead" ? [expectedRange(part)] : []),
  ]);
  const head = ["From (UTC)", "To", scope === "ahead" ? "Expected records" : "Records", ...(by === "bytes" ? ["Uncompressed"] : []), ...(scope === "ahead" ? ["Likely range"] : [])];
  return el("div", "cuts", table(head, rows), parts.length > maxListed && el("p", "muted", `These are the first ${maxListed}. The command lists all ${whole(parts.length)}.`));
}
