// The tables and their typed columns: a list to browse, and the source of completions.

import { address, datasetPath } from "./api.js";
import { button, byId, el, errorNote, fill } from "./dom.js";
import { Latest } from "./latest.js";
import { quoteName } from "./sqlwords.js";

/** @import {Client} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Field, Fields, Result} from "./wire.js" */

/** A search fetches the columns of this many tables. Finding their types may take a scan. */
const maxSearched = 20;

export class Tables {
  /** @type {string[]} */
  names = [];
  /** The dataset that the page shows. */
  current = "";
  /** Why the tables can't be listed. @type {unknown} */
  error;

  /** The columns of the tables that have been needed. @type {Map<string, {latest: Latest, columns?: Field[], error?: unknown}>} */
  #known = new Map();
  #open = new Set();
  #latest = new Latest(undefined);
  #list = byId("sql-table-list");
  #search = byId("sql-search", HTMLInputElement);
  #version = 0;
  #client;
  #insert;
  #changed;

  /** @param {Client} client @param {(name: string) => void} insert @param {() => void} changed */
  constructor(client, insert, changed) {
    this.#client = client;
    this.#insert = insert;
    this.#changed = changed;
    this.#search.addEventListener("input", () => {
      for (const name of this.names.slice(0, maxSearched)) this.columnsOf(name);
      this.#render();
    });
    this.#list.addEventListener("keydown", (event) => this.#move(event));
    this.#list.addEventListener("focusin", (event) => this.#setTabStop(event.target));
  }

  /** @param {string} dataset @param {number} version goes up whenever the tables may have changed. */
  update(dataset, version) {
    if (dataset !== this.current) this.#open = new Set([dataset]);
    [this.current, this.#version] = [dataset, version];
    this.#latest.run([dataset], version, async (signal) => {
      /** @type {Result} */
      const { rows } = await this.#client.get(address("v1/sql", { q: "SHOW TABLES" }), signal);
      [this.names, this.error] = [rows.map(([name]) => String(name)), undefined];
      this.#render();
    }, (error) => {
      this.error = error;
      this.#render();
    });
    for (const name of this.#open) this.columnsOf(name);
  }

  stop() {
    this.#latest.stop();
    for (const { latest } of this.#known.values()) latest.stop();
  }

  /** Returns the columns that are known of a table, and fetches them if need be. @param {string} table in any letter case @returns {Field[]} */
  columnsOf(table) {
    const name = this.names.includes(table) ? table : this.names.find((other) => other.toLowerCase() === table.toLowerCase());
    if (name === undefined) return [];
    const entry = this.#known.get(name) ?? { latest: new Latest(undefined) };
    this.#known.set(name, entry);
    entry.latest.run([name], this.#version, async (signal) => {
      // The fields don't depend on the range, and this one lists hardly any shards.
      /** @type {Fields} */
      const { fields, fields_fault, aliases = {} } = await this.#client.get(address(datasetPath(name, "shards"), { fields: "true", at: "0001-01-01" }), signal);
      if (fields_fault) throw new Error(fields_fault);
      const own = ["id", "start", "end"].map((name) => ({ name, type: name === "id" ? "text" : "time", aliases: aliases[name] }));
      [entry.columns, entry.error] = [[...own, ...fields ?? []], undefined];
      this.#render();
    }, (error) => {
      [entry.columns, entry.error] = [undefined, error];
      this.#render();
    });
    return entry.columns ?? [];
  }

  #render() {
    const wanted = this.#search.value.trim().toLowerCase();
    const matches = (/** @type {string} */ name) => name.toLowerCase().includes(wanted);
    const items = this.names.toSorted((a, b) => Number(b === this.current) - Number(a === this.current)).flatMap((name) => {
      const { columns = [], error } = this.#known.get(name) ?? {};
      const shown = columns.filter((column) => matches(name) || [column.name, ...column.aliases ?? []].some(matches));
      if (!matches(name) && shown.length === 0) return [];
      const status = error ? errorNote(error) : columns.length === 0 && el("p", "muted", "Finding the types…");
      const open = this.#open.has(name) || !matches(name);
      return [this.#table(name, open ? [status, el("ul", "", ...shown.map((column) => el("li", "", this.#column(column))))] : [])];
    });
    const next = el("ul", "", ...items);
    next.querySelector("button")?.setAttribute("tabindex", "0");
    const stop = this.#list.contains(document.activeElement);
    this.#setTabStop(this.#list.querySelector("button")); // so that an unchanged list equals the new one
    fill(this.#list, this.error ? errorNote(this.error) : items.length ? next : el("p", "muted", wanted ? "No name matches." : "No tables"));
    if (stop) this.#setTabStop(document.activeElement);
    this.#changed();
  }

  /** @param {string} name @param {Child[]} columns is empty for a closed table. @returns {HTMLElement} */
  #table(name, columns) {
    const toggle = button("quiet toggle", () => {
      if (!this.#open.delete(name)) this.#open.add(name);
      this.#render();
    });
    Object.assign(toggle, { ariaLabel: `Columns of ${name}`, ariaExpanded: String(columns.length > 0), tabIndex: -1 });
    return el("li", "", el("div", "table", toggle, this.#name(name)), ...columns);
  }

  /** @param {Field} column @returns {HTMLElement} */
  #column({ name, type, aliases = [], doubt, notice }) {
    const about = [aliases.length > 0 && `also ${aliases.join(", ")}`, doubt, notice].filter(Boolean).join(". ");
    return this.#name(name, el("span", doubt ? "badge warn" : "muted", doubt ? "in doubt" : type), about !== "" && el("span", "about", about));
  }

  /** @param {string} name @param {...Child} details @returns {HTMLElement} */
  #name(name, ...details) {
    const item = button("", () => this.#insert(quoteName(name)), el("span", "name", name), ...details);
    return Object.assign(item, { title: `Insert ${quoteName(name)}`, tabIndex: -1 });
  }

  /** The list is one stop for Tab. @param {EventTarget | null} target */
  #setTabStop(target) {
    if (target instanceof HTMLButtonElement) for (const item of this.#list.querySelectorAll("button")) item.tabIndex = item === target ? 0 : -1;
  }

  /** @param {KeyboardEvent} event */
  #move(event) {
    const items = [...this.#list.querySelectorAll("button")];
    const at = items.indexOf(/** @type {HTMLButtonElement} */ (event.target));
    const to = { ArrowDown: at + 1, ArrowRight: at + 1, ArrowUp: at - 1, ArrowLeft: at - 1, Home: 0, End: items.length - 1 }[event.key];
    if (to === undefined) return;
    event.preventDefault();
    event.stopPropagation(); // the same keys pan the timeline
    items[to]?.focus();
  }
}
