// The selected range: the shards that it stabs, its count, its records and the equivalent shell commands.

import { RequestError, address, datasetPath } from "./api.js";
import { commandBox, curl } from "./command.js";
import { button, byId, el, fill } from "./dom.js";
import { caveats, failure } from "./failure.js";
import { counted, plural, whole } from "./format.js";
import { Latest } from "./latest.js";
import { pager } from "./pager.js";
import { RangeForm } from "./rangeform.js";
import { recordTable } from "./records.js";
import { versionOf } from "./scene.js";
import { describeSpan, spanOf } from "./time.js";

/** @import {Client} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Moves, Scene} from "./scene.js" */
/** @import {View} from "./view.js" */
/** @import {Count, Missing, Page, Route} from "./wire.js" */

const previewRows = 10;
const pageRows = 50;

export class RangePanel {
  /** The ids of the shards that the selection and its conditions stab, once the server has answered. @type {Set<string> | undefined} */
  stabbed;

  #answer = byId("answer");
  #latest = new Latest(this.#answer, 30);
  #dataset = "";
  #question = "";
  /** The cursors of the pages after the first, up to the one that is wanted. @type {string[]} */
  #cursors = [];
  /** The cursors of the page that is shown, and the cursor of the next. @type {{cursors: string[], next: string | null}} */
  #shown = { cursors: [], next: null };
  /** The last count and its version, which turning a page doesn't change. @type {{version: string, reply: Count} | undefined} */
  #count;
  #form;
  #client;
  #view;
  #moves;
  #redraw;

  /** @param {Client} client @param {View} view @param {Moves} moves @param {() => void} redraw */
  constructor(client, view, moves, redraw) {
    this.#client = client;
    this.#view = view;
    this.#moves = moves;
    this.#redraw = redraw;
    this.#form = new RangeForm(view, moves, () => (this.#question = "")); // so that the same range is read again
  }

  /** @param {Scene} scene */
  update(scene) {
    const { view: { dataset, from, to, partial }, conditions } = scene;
    this.#form.update(scene);
    const question = JSON.stringify([dataset, from, to, conditions, partial]);
    if (question !== this.#question) {
      if (dataset !== this.#dataset) fill(this.#answer);
      [this.#dataset, this.#question, this.#cursors, this.#count, this.stabbed] = [dataset, question, [], undefined, undefined];
      this.#shown = { cursors: [], next: null };
      this.#latest.stop();
    }
    const [cursors, version] = [this.#cursors, versionOf(scene, from, to, conditions.filter, ...conditions.where)];
    this.#latest.run([question, cursors], version, async (signal) => {
      const children = await (scene.selection ? this.#read(scene, cursors, String(version), signal) : this.#invite(scene, signal));
      if (signal.aborted) return;
      fill(this.#answer, ...children);
      if (cursors !== this.#shown.cursors) this.#answer.querySelector(".scroll")?.scrollTo({ top: 0 });
      this.#shown.cursors = cursors;
    }, (error) => fill(this.#answer, ...this.#failure(error)));
  }

  stop() {
    this.#latest.stop();
  }

  /** Without a range, a few records show what the dataset is like. @param {Scene} scene @param {AbortSignal} signal @returns {Promise<Child[]>} */
  async #invite({ view, catalog }, signal) {
    const invitation = () => el("div", "row spread",
      el("p", "", `Drag across the timeline to see which shards a range stabs${catalog.metrics ? "" : ", and the records in it"}.`),
      button("small", () => this.#moves.selectWindow(), "Select all in view"));
    if (catalog.metrics) return [invitation()];
    if (!this.#answer.hasChildNodes()) fill(this.#answer, invitation());
    /** @type {Page | void} */
    const page = await this.#client.getExact(address(datasetPath(view.dataset, "records"), { limit: previewRows }), signal).catch(() => signal.throwIfAborted());
    const preview = page?.records.length ? [recordTable(page.records), el("p", "muted", "The dataset's first records.")] : [];
    return [invitation(), ...caveats(page ?? {}, catalog), ...preview];
  }

  /** @param {Scene} scene @param {string[]} cursors @param {string} version @param {AbortSignal} signal @returns {Promise<Child[]>} */
  async #read({ view: { dataset, from, to, partial }, catalog, conditions }, cursors, version, signal) {
    const client = this.#client;
    const query = { from, to, ...conditions };
    const routeURL = address(datasetPath(dataset, "route"), query);
    /** @type {Route} */
    const route = await client.get(routeURL, signal);
    signal.throwIfAborted();
    this.stabbed = new Set(route.shards);
    this.#redraw();

    const reach = (/** @type {Missing[]} */ missing = []) => {
      const failed = new Set(missing.map(({ shard }) => shard));
      return `${whole(route.shards.filter((id) => !failed.has(id)).length)} of ${counted(catalog.bars.length, "shard")}`;
    };
    const probes = `, found in ${counted(route.probes, "probe")}`;
    const zoom = button("small", () => this.#moves.visit(this.#moves.scene.selection ?? this.#moves.scene.window), "Zoom to range");
    const gaps = route.gaps.map(spanOf).filter(({ start, end }) => Number.isFinite(end - start)).sort((a, b) => b.end - b.start - (a.end - a.start));
    const gapNote = gaps.length > 0 && el("p", "note", `No shard covers ${describeSpan(gaps[0])}${gaps.length > 1 ? `, nor ${counted(gaps.length - 1, "other gap")}` : ""}.`);
    const headline = (/** @type {string} */ main, /** @type {string} */ rest) => el("div", "row spread", el("p", "headline", el("strong", "", main), rest), zoom);
    if (catalog.metrics) return [headline(reach(), probes), gapNote, commandBox(curl(routeURL, client.hasToken))];

    const countURL = address(datasetPath(dataset, "count"), { ...query, partial });
    const recordsURL = address(datasetPath(dataset, "records"), { ...query, partial, limit: pageRows, cursor: cursors.at(-1) });
    const commands = commandBox(curl(countURL, client.hasToken), curl(recordsURL, client.hasToken));
    try {
      const known = this.#count?.version === version && this.#count.reply;
      /** @type {[Count, Page]} */
      const [reply, page] = await Promise.all([known || client.get(countURL, signal), client.getExact(recordsURL, signal)]);
      signal.throwIfAborted();
      [this.#count, this.#shown.next] = [{ version, reply }, page.next];
      const missing = [...(reply.missing ?? []), ...(page.missing ?? [])];
      return [
        headline(`${reply.missing?.length ? "At least " : ""}${whole(reply.count)} ${plural(reply.count, "record")}`, ` in ${reach(reply.missing)}${probes}`),
        ...caveats({ missing, notices: reply.notices }, catalog),
        gapNote,
        commands,
        page.records.length > 0 && recordTable(page.records),
        (page.next !== null || cursors.length > 0) && this.#pager(cursors.length, page.next !== null),
      ];
    } catch (error) {
      signal.throwIfAborted();
      return [...this.#failure(error), commands];
    }
  }

  /** A build without SQL can still compare one field with one value. @param {unknown} error @returns {Child[]} */
  #failure(error) {
    const view = this.#view;
    if (!(error instanceof RequestError && error.code === "not_built")) return failure(error, view);
    const condition = asWhere(view.now.filter);
    const instead = condition ? el("div", "row", button("", () => view.go({ filter: "", where: [...view.now.where, condition] }), `Use where ${condition}`))
      : el("p", "muted", "A single comparison, such as town = 'Oslo' or minutes > 30, works without SQL.");
    return [...failure(error, view), instead];
  }

  /** @param {number} page @param {boolean} more @returns {HTMLElement} */
  #pager(page, more) {
    return el("div", "row", ...pager(`Page ${whole(page + 1)}`, { page, last: more ? page + 1 : page }, (target) => {
      const { cursors, next } = this.#shown;
      this.#cursors = (next ? [...cursors, next] : cursors).slice(0, target);
      this.#redraw();
    }));
  }
}

/** Returns a filter in the form of a where, or "" if it is more than one comparison. @param {string} filter @returns {string} */
function asWhere(filter) {
  const [, field, operator, quoted, bare] = /^([\p{L}\d_]+)\s*(<>|[<>!]?=|[<>])\s*(?:'([^'\\]*)'|([\p{L}\d_.:+-]+))$/u.exec(filter) ?? [];
  return field ? `${field}${operator.replace("<>", "!=")}${quoted ?? bare}` : "";
}
