// The text panels about the catalog: totals, problems, the list of shards, and one shard's details.

import { troubled } from "./catalog.js";
import { button, byId, el, fill } from "./dom.js";
import { bytes, compact, counted, plural, whole } from "./format.js";
import { describeLength, describeSpan, readable } from "./time.js";

/** @import {Bar, Catalog} from "./catalog.js" */
/** @import {Child} from "./dom.js" */
/** @import {Moves, Scene} from "./scene.js" */
/** @import {Rejected} from "./wire.js" */

const maxListed = 50;

/** @param {Catalog} catalog @returns {string} */
export const unitOf = (catalog) => (catalog.metrics ? "sample" : "record");

export class ShardPanels {
  /** The inputs of the last update, which a pan or a zoom doesn't change. @type {unknown[]} */
  #shown = [];
  #moves;

  /** @param {Moves} moves */
  constructor(moves) {
    this.#moves = moves;
  }

  /**
   * @param {Scene} scene
   * @param {{title: string, ids: Set<string>} | undefined} chosen the shards to list, if not all
   */
  update({ catalog, inspected }, chosen) {
    const [before, now] = [this.#shown, [catalog, inspected, chosen?.ids]];
    if (now.every((part, i) => part === before[i])) return;
    this.#shown = now;
    if (catalog !== before[0]) fill(byId("summary"), ...summary(catalog));
    show("detail", inspected ? this.#detail(catalog, inspected) : []);
    show("problems", this.#problems(catalog, inspected));

    const bars = chosen ? catalog.bars.filter(({ shard }) => chosen.ids.has(shard.id)) : catalog.bars.toReversed();
    const items = bars.slice(0, maxListed).map((bar) => this.#item(bar, inspected, describeSpan(bar)));
    show("shards", section(chosen?.title ?? "Shards, newest first", bars.length, items));
  }

  /** @param {Bar} bar @param {Bar | undefined} inspected @param {string} about @returns {HTMLElement} */
  #item(bar, inspected, about) {
    const { shard, status } = bar;
    const plain = status === "sealed" || status === "external";
    const note = plain ? el("span", "muted", shard.records > 0 ? compact(shard.records) : shard.kind) : el("span", `badge ${status}`, status);
    const item = button("", () => this.#moves.inspect(shard.id), el("span", "name", shard.name), note, el("span", "about", about));
    item.value = shard.id;
    item.ariaCurrent = String(bar === inspected);
    return item;
  }

  /** @param {Catalog} catalog @param {Bar | undefined} inspected @returns {Child[]} */
  #problems({ bars, rejected, holes }, inspected) {
    const failing = bars.filter(troubled);
    const items = [
      ...failing.slice(0, maxListed).map((bar) => this.#item(bar, inspected, bar.shard.fault ?? "")),
      ...rejected.slice(0, maxListed).map(rejectedItem),
      ...holes.slice(0, maxListed).map((gap) => button("", () => this.#moves.visit(gap, 2),
        el("span", "name", `No shard${gap.origin ? ` of ${gap.origin}` : ""} for ${describeLength(gap.end - gap.start)}`),
        el("span", "badge", "gap"),
        el("span", "about", describeSpan(gap)))),
    ];
    return items.length ? section("Needs attention", failing.length + rejected.length + holes.length, items) : [];
  }

  /** @param {Catalog} catalog @param {Bar} bar @returns {Child[]} */
  #detail(catalog, bar) {
    const { shard, status, pieces } = bar;
    const { forecast } = shard;
    const moves = this.#moves;
    const partly = shard.state !== "external" && pieces.some(({ start, end }) => start > bar.start || end < bar.end);
    /** @type {[string, string | false | null | undefined][]} */
    const facts = [
      ["From", shard.start ? readable(shard.start) : "unbounded"],
      ["To", shard.end ? readable(shard.end) : "unbounded"],
      ["Wins only", partly && pieces.slice(0, 10).map(describeSpan).join(", ")],
      ["Holds", (shard.records > 0 || shard.kind === "native") && status !== "lost" && `${counted(shard.records, unitOf(catalog))} in ${bytes(shard.bytes)}`],
      ["Late changes", shard.late_changes > 0 && whole(shard.late_changes)],
      ["Filled", forecast && `${Math.round(forecast.fill * 100)}% of ${whole(forecast.limit)}`],
      ["Rolls over", forecast?.rolls_at && `about ${readable(forecast.rolls_at).slice(0, 16)}`],
      ["Kind", shard.kind],
      ["Origin", shard.generation > 0 ? `${shard.origin}, generation ${shard.generation}` : shard.origin],
      ["Id", shard.id],
    ];
    const withShard = (/** @type {(bar: Bar) => void} */ move) => () => moves.scene.inspected && move(moves.scene.inspected);
    return [
      el("div", "bar", el("h2", "", shard.name), el("span", `badge ${status}`, status), button("quiet small", () => moves.inspect(""), "Close")),
      el("div", "body",
        shard.fault !== undefined && el("p", `note ${status}`, shard.fault),
        el("dl", "facts", ...facts.flatMap(([name, value]) => (value ? [el("dt", "", name), el("dd", "", value)] : []))),
        ...(shard.notes ?? []).map((note) => el("p", "note", note)),
        el("div", "row", button("small", withShard((bar) => moves.visit(bar)), "Zoom to it"), button("small", withShard((bar) => moves.selectShard(bar)), "Select its time"))),
    ];
  }
}

/** @param {Rejected} rejected @returns {HTMLElement} */
export const rejectedItem = ({ name, reason }) => el("div", "", el("span", "name", name), el("span", "badge rejected", "rejected"), el("span", "about", reason));

/** Fills a card, or hides it if there is nothing to show. @param {string} id @param {Child[]} children */
function show(id, children) {
  byId(id).hidden = children.length === 0;
  fill(byId(id), ...children);
}

/** @param {string} title @param {number} total @param {HTMLElement[]} items @returns {Child[]} */
function section(title, total, items) {
  const rest = total > items.length ? [el("p", "muted", `and ${whole(total - items.length)} more`)] : total ? [] : [el("p", "muted", "None")];
  return [
    el("div", "bar", el("h2", "", title), el("span", "badge", whole(total))),
    el("ul", "list", ...[...items, ...rest].map((item) => el("li", "", item))),
  ];
}

/** @param {Catalog} catalog @returns {Child[]} */
function summary(catalog) {
  const { bars, rejected } = catalog;
  const total = (/** @type {"records" | "bytes"} */ key) => bars.reduce((sum, { shard }) => sum + shard[key], 0);
  const figure = (/** @type {string} */ value, /** @type {string} */ name, className = "") => el("div", className, el("dt", "", name), el("dd", "", value));
  const [stored, size, failing] = [total("records"), total("bytes"), bars.filter(troubled).length];
  const origins = new Set(bars.map(({ shard }) => shard.origin)).size;
  return [
    figure(whole(bars.length), plural(bars.length, "shard")),
    origins < bars.length && figure(whole(origins), plural(origins, "origin")),
    stored > 0 && figure(whole(stored), `${plural(stored, unitOf(catalog))} stored`),
    size > 0 && figure(bytes(size), "on disk"),
    rejected.length > 0 && figure(whole(rejected.length), "rejected", "warn"),
    failing > 0 && figure(whole(failing), "failing", "bad"),
  ];
}
