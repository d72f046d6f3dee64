// What the user is looking at, kept in the fragment of the URL.

import { encode } from "./api.js";

const blank = {
  dataset: "",
  tab: "", // "sql", "planner", "promql", or empty for the timeline
  left: "", // the time in view; empty for the whole dataset
  right: "",
  from: "", // the selected range, in the server's syntax
  to: "",
  filter: "", // a SQL condition
  where: /** @type {string[]} */ ([]), // conditions of the form FIELD OP VALUE, which need no SQL
  by: "", // "start" or "end", or empty for overlap
  partial: "", // "true" to answer from the shards that work
  shard: "", // the id of the inspected shard
  scope: "", // what the planner cuts: "all", "ahead", or empty for this node's sealed shards
  goal: "", // "records" or "bytes" for a limit on each shard; empty for a number of shards
  k: "", // that number or limit
  align: "",
  tz: "",
  ahead: "", // the length of time to forecast
  query: "",
  sql: "", // the statement
  sort: "", // the number of the column that sorts its result, negative for descending
};

/** @typedef {typeof blank} Settings */

export class View {
  /** @type {Readonly<Settings>} */
  now = read();
  #timer = 0;
  #changed;

  /** @param {() => void} changed */
  constructor(changed) {
    this.#changed = changed;
    addEventListener("popstate", () => {
      clearTimeout(this.#timer);
      this.#timer = 0;
      this.now = read();
      changed();
    });
  }

  /** Makes a change, and adds an entry to the browser's history. @param {Partial<Settings>} change */
  go(change) {
    if (this.#timer) this.#save();
    this.now = { ...this.now, ...change };
    if (this.#fragment() !== location.hash) history.pushState(null, "", this.#fragment());
    this.#changed();
  }

  /** Makes a small change, such as a step of a zoom, without an entry in the history. @param {Partial<Settings>} change */
  adjust(change) {
    this.now = { ...this.now, ...change };
    this.#timer ||= setTimeout(() => this.#save(), 350); // browsers limit how often a page may write its URL
    this.#changed();
  }

  /** Switches to another dataset, and resets all but the tab. @param {string} dataset */
  open(dataset) {
    this.go({ ...blank, dataset, tab: this.now.tab });
  }

  /** Returns the address of the view with a change. @param {Partial<Settings>} change @returns {string} */
  link(change) {
    return `${location.origin}${location.pathname}${this.#fragment(change)}`;
  }

  #save() {
    clearTimeout(this.#timer);
    this.#timer = 0;
    history.replaceState(null, "", this.#fragment());
  }

  /** @param {Partial<Settings>} [change] */
  #fragment(change) {
    return `#${encode({ ...this.now, ...change })}`;
  }
}

/** @returns {Settings} */
function read() {
  const params = new URLSearchParams(location.hash.slice(1));
  const texts = Object.fromEntries(Object.keys(blank).map((name) => [name, params.get(name) ?? ""]));
  return { ...blank, ...texts, where: params.getAll("where").filter(Boolean) };
}
