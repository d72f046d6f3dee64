// The selected range: the shards that it stabs, its count, its records and the equivalent shell commands.

import { address, datasetPath } from "./api.js";
import { commandBox, curl } from "./command.js";
import { button, byId, el, errorNote, fill, table } from "./dom.js";
import { failure } from "./failure.js";
import { counted, plural, whole } from "./format.js";
import { Latest } from "./latest.js";
import { versionOf } from "./scene.js";
import { describeSpan, readable, spanOf } from "./time.js";

/** @import {Client} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Moves, Scene} from "./scene.js" */
/** @import {View} from "./view.js" */
/** @import {Count, Page, Route, Row} from "./wire.js" */

const previewRows = 10;
const firstRows = 20;
const maxRows = 500;
const maxColumns = 40;

export class RangePanel {
  /** The ids of the shards that the selection stabs, once the server has answered. @type {Set<string> | undefined} */
  stabbed;

  #inputs = { from: byId("from", HTMLInputElement), to: byId("to", HTMLInputElement), where: byId("where", HTMLInputElement) };
  #answer = byId("answer");
  #latest = new Latest(this.#answer, 30);
  #dataset = "";
  #range = "";
  #rows = firstRows;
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
    const { from, to, where } = this.#inputs;
    byId("range-form").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#latest.stop(); // so that the same range is read again
      view.go({ from: from.value.trim(), to: to.value.trim(), where: where.value.trim(), partial: "" });
    });
    byId("range-clear").addEventListener("click", () => {
      from.value = to.value = where.value = "";
      moves.clear();
    });
  }

  /** @param {Scene} scene */
  update(scene) {
    const { dataset, from, to, where, partial } = scene.view;
    const range = JSON.stringify([dataset, from, to, where]);
    if (range !== this.#range) {
      if (dataset !== this.#dataset) fill(this.#answer);
      this.#dataset = dataset;
      [this.#range, this.#rows, this.stabbed] = [range, firstRows, undefined];
      [this.#inputs.from.value, this.#inputs.to.value, this.#inputs.where.value] = [from, to, where];
      this.#latest.stop();
    }
    byId("where-field").hidden = scene.catalog.metrics;
    const fail = (/** @type {unknown} */ error) => fill(this.#answer, errorNote(error));
    this.#latest.run([range, partial, this.#rows], versionOf(scene, from, to, where), async (signal) => {
      const children = await (scene.selection ? this.#read(scene, signal) : this.#invite(scene, signal));
      if (!signal.aborted) fill(this.#answer, ...children);
    }, fail);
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
    const page = await this.#page(address(datasetPath(view.dataset, "records"), { limit: previewRows }), signal).catch(() => signal.throwIfAborted());
    const preview = page?.records.length ? [recordTable(page.records), el("p", "muted", "The dataset's first records.")] : [];
    return [invitation(), ...(page?.notices ?? []).map((notice) => el("p", "note warn", notice)), ...preview];
  }

  /** @param {URL} url @param {AbortSignal} signal @returns {Promise<Page>} */
  #page(url, signal) {
    return this.#client.getExact(url, signal);
  }

  /** @param {Scene} scene @param {AbortSignal} signal @returns {Promise<Child[]>} */
  async #read({ view: { dataset, from, to, where, partial }, catalog }, signal) {
    const client = this.#client;
    const routeURL = address(datasetPath(dataset, "route"), { from, to });
    /** @type {Route} */
    const route = await client.get(routeURL, signal);
    this.stabbed = new Set(route.shards);
    this.#redraw();

    const reach = `${whole(route.shards.length)} of ${counted(catalog.bars.length, "shard")}`;
    const probes = `, found in ${counted(route.probes, "probe")}`;
    const zoom = button("small", () => this.#moves.visit(this.#moves.scene.selection ?? this.#moves.scene.window), "Zoom to range");
    const gaps = route.gaps.map(spanOf).filter(({ start, end }) => Number.isFinite(end - start));
    const gapNote = gaps.length > 0 && el("p", "note", `No shard covers ${describeSpan(gaps[0])}${gaps.length > 1 ? `, nor ${counted(gaps.length - 1, "more gap")}` : ""}.`);
    const headline = (/** @type {string} */ main, /** @type {string} */ rest) => el("div", "row spread", el("p", "headline", el("strong", "", main), rest), zoom);
    if (catalog.metrics) return [headline(reach, probes), gapNote, commandBox(curl(routeURL, client.hasToken))];

    const countURL = address(datasetPath(dataset, "count"), { from, to, where, partial });
    const recordsURL = address(datasetPath(dataset, "records"), { from, to, where, partial, limit: this.#rows });
    const commands = commandBox(curl(countURL, client.hasToken), curl(recordsURL, client.hasToken));
    try {
      /** @type {[Count, Page]} */
      const [{ count, missing = [], notices = [] }, page] = await Promise.all([client.get(countURL, signal), this.#page(recordsURL, signal)]);
      return [
        headline(`${missing.length ? "At least " : ""}${whole(count)} ${plural(count, "record")}`, ` in ${reach}${probes}`),
        ...missing.slice(0, 5).map(({ shard, reason }) => el("p", "note warn", `Without ${catalog.byId.get(shard)?.shard.name ?? shard}: ${reason}`)),
        ...notices.map((notice) => el("p", "note warn", notice)),
        gapNote,
        commands,
        page.records.length > 0 && recordTable(page.records),
        page.next !== null && this.#more(page.records.length),
      ];
    } catch (error) {
      signal.throwIfAborted();
      return [...failure(error, this.#view), commands];
    }
  }

  /** @param {number} shown @returns {HTMLElement} */
  #more(shown) {
    const more = () => {
      this.#rows = Math.min(this.#rows * 5, maxRows);
      this.#redraw();
    };
    return el("div", "row", el("span", "muted", `The first ${whole(shown)}.`), this.#rows < maxRows && button("small", more, "Show more"));
  }
}

/** @param {Row[]} records @returns {HTMLElement} */
function recordTable(records) {
  const all = [...new Set(records.flatMap(({ fields }) => Object.keys(fields)))];
  const names = all.slice(0, maxColumns);
  const cell = (/** @type {Row} */ { fields }, /** @type {string} */ name) => {
    const value = Object.hasOwn(fields, name) ? fields[name] : "";
    const text = typeof value === "string" ? value : JSON.stringify(value);
    return text.length > 1000 ? `${text.slice(0, 1000)}…` : text;
  };
  const omitted = all.length > names.length ? [`and ${counted(all.length - names.length, "more field")}`] : [];
  return table(["id", "start", "end", ...names, ...omitted], records.map((record) => [
    record.id,
    readable(record.start ?? ""),
    record.end && record.end !== record.start ? readable(record.end) : el("span", "muted", record.end ? "a point" : "open"),
    ...names.map((name) => cell(record, name)),
  ]));
}
