// The details of one shard.

import { superseded, unitOf } from "./catalog.js";
import { button, el } from "./dom.js";
import { badge, diagnose } from "./entries.js";
import { bytes, counted, whole } from "./format.js";
import { describeSpan, readable } from "./time.js";

/** @import {Bar, Catalog} from "./catalog.js" */
/** @import {Child} from "./dom.js" */
/** @import {Moves} from "./scene.js" */
/** @import {Choice, Shard} from "./wire.js" */
/** @typedef {[name: string, value: Child | null, remark?: Child]} Fact One without a value is left out. */

const maxPieces = 10;

/** @param {Catalog} catalog @param {Bar} bar @param {Moves} moves @returns {Child[]} */
export function detailOf(catalog, bar, moves) {
  const { shard, status } = bar;
  const [cause, cure] = diagnose(bar);
  const withShard = (/** @type {(bar: Bar) => void} */ move) => () => moves.scene.inspected && move(moves.scene.inspected);
  return [
    el("div", "bar", el("h2", "", shard.name), badge(status), button("quiet small", () => moves.inspect(""), "Close")),
    el("div", "body",
      cause !== "" && el("p", `note ${status}`, cause),
      cure && el("p", "", cure),
      facts("", basics(catalog, bar)),
      facts("How it is read", choices(shard.choice ?? {})),
      facts("Its series", labels(catalog, shard)),
      ...(shard.notes ?? []).map((note) => el("p", "note", note)),
      (shard.start !== null || shard.end !== null || status !== "unread") && el("div", "row",
        button("small", withShard((bar) => moves.visit(bar)), "Zoom to it"),
        button("small", withShard((bar) => moves.selectShard(bar)), "Select its time"))),
  ];
}

/** @param {string} title @param {Fact[]} all @returns {Child} */
function facts(title, all) {
  const rows = all.flatMap(([name, value, remark]) => (value ? [el("dt", "", name), el("dd", "", value, remark)] : []));
  return rows.length > 0 && el("div", "", title !== "" && el("h3", "", title), el("dl", "facts", ...rows));
}

/** @param {Catalog} catalog @param {Bar} bar @returns {Fact[]} */
function basics(catalog, bar) {
  const { shard, status, pieces } = bar;
  const { forecast, records } = shard;
  const bound = (/** @type {string | null} */ time) => (time ? readable(time) : status === "unread" && !shard.start && !shard.end ? "unknown" : "unbounded");
  const more = pieces.length > maxPieces ? [`and ${whole(pieces.length - maxPieces)} more`] : [];
  const told = status !== "unread" && (records > 0 || shard.state !== "external");
  const copies = !catalog.metrics && shard.state !== "external" && records > 0;
  return [
    ["From", bound(shard.start)],
    ["To", bound(shard.end)],
    ["Wins only", superseded(bar) && [...pieces.slice(0, maxPieces).map(describeSpan), ...more].join(", ")],
    ["Holds", told && `${counted(records, unitOf(catalog))}${shard.bytes > 0 ? ` in ${bytes(shard.bytes)}` : ""}`, copies && remark("with any that cross its bounds")],
    ["Late changes", shard.late_changes > 0 && whole(shard.late_changes), remark("in answers already, but not in the figure above")],
    ["Filled", forecast && `${Math.round(forecast.fill * 100)}% of ${whole(forecast.limit)}`],
    ["Rolls over", forecast?.rolls_at && `about ${readable(forecast.rolls_at).slice(0, 16)}`],
    ["Kind", shard.kind],
    ["Stored", bar.place, remark(shard.url ?? shard.archive ?? shard.node)],
    ["Origin", shard.generation > 0 ? `${shard.origin}, generation ${shard.generation}` : shard.origin !== shard.id && shard.origin],
    ["Id", shard.id !== shard.name && shard.id],
  ];
}

/** @param {string | undefined} text @param {string} [tone] @returns {Child} */
const remark = (text, tone = "") => text && el("small", tone, text);

const partNames = /** @type {const} */ ([
  ["table", "Table"], ["start", "Start"], ["end", "End"], ["id", "Id"], ["time_unit", "Unit"], ["end_unit", "Unit of end"],
  ["epoch", "Epoch"], ["tz", "Zone"], ["date_order", "Date order"],
]);
const bases = { setting: "as set", data: "detected", siblings: "as in the other stores", guess: "a guess" };

/** @param {Choice} choice @returns {Fact[]} */
function choices(choice) {
  return partNames.map(([key, name]) => {
    const part = choice[key];
    if (!part) return [name, false];
    const value = el("span", "row", el("code", "", part.value || "none"), el("span", part.by === "guess" ? "badge warn" : "badge", bases[part.by]));
    return [name, value, remark(part.doubt, "warn")];
  });
}

/** @param {Catalog} catalog @param {Shard} shard @returns {Fact[]} */
function labels({ verdicts }, shard) {
  const pair = (/** @type {[string, string]} */ [name, value]) => el("code", "", `${name}=${JSON.stringify(value)}`);
  const added = Object.entries(shard.labels ?? {}).filter(([name, value]) => shard.external_labels?.[name] !== value);
  const external = Object.entries(shard.external_labels ?? {}).map((label) => {
    const verdict = verdicts.find(({ name }) => name === label[0]);
    return el("div", "", pair(label), remark(verdict && `${verdict.kept ? "kept" : "left off"}: ${verdict.reason}`));
  });
  return [
    ["Labels added", added.length > 0 && el("span", "row", ...added.map(pair))],
    ["Taken off", shard.removed_labels?.join(", ")],
    ["External labels", shard.labels_unknown ? "not known yet" : external.length > 0 && el("div", "", ...external)],
    ["Replica group", shard.replica_group, remark("one member that answers is enough")],
    ["Resolution", shard.resolution, remark("downsampled: read only where no finer shard holds the time")],
  ];
}
