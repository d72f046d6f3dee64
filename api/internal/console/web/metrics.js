// The search for metric names, beneath the PromQL expression.

import { address, prometheusPath } from "./api.js";
import { button, byId, el, fill, messageOf } from "./dom.js";
import { counted, whole } from "./format.js";
import { Latest } from "./latest.js";
import { selectorOf } from "./matrix.js";
import { formatTime } from "./time.js";

/** @import {Client} from "./api.js" */
/** @import {Scene} from "./scene.js" */

const maxShown = 12;

export class MetricSearch {
  #input = byId("metric-search", HTMLInputElement);
  #list = byId("metric-names");
  #latest = new Latest(this.#list, 120);
  /** The names in the time in view. @type {{dataset: string, names: string[], incomplete: boolean} | undefined} */
  #known;
  #client;
  #choose;

  /** @param {Client} client @param {(selector: string) => void} choose @param {() => void} redraw */
  constructor(client, choose, redraw) {
    this.#client = client;
    this.#choose = choose;
    this.#input.addEventListener("input", () => {
      this.#show();
      redraw();
    });
    this.#input.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || event.isComposing) return;
      event.preventDefault(); // or the form would run the expression
      this.#list.querySelector("button")?.click();
    });
  }

  /** Names are offered during a search, and while there is no query. @param {Scene} scene */
  update({ view: { dataset, query, left, right }, window, version }) {
    this.#list.hidden = query !== "" && this.#input.value.trim() === "";
    if (this.#known && this.#known.dataset !== dataset) {
      this.#known = undefined;
      this.#show();
    }
    if (this.#list.hidden) {
      this.stop();
      return;
    }
    const url = address(prometheusPath(dataset, "label/__name__/values"), { start: formatTime(window.start), end: formatTime(window.end), partial: "true" });
    this.#latest.run([dataset, left, right], [version, Math.floor(window.end / 60_000)], async (signal) => {
      /** @type {{data: string[], warnings?: string[]}} */
      const { data, warnings = [] } = await this.#client.get(url, signal);
      signal.throwIfAborted();
      this.#known = { dataset, names: data, incomplete: warnings.length > 0 };
      this.#show();
    }, (error) => {
      this.#known = undefined;
      fill(this.#list, el("span", "muted", `Can't list the metrics: ${messageOf(error)}`));
    });
  }

  stop() {
    this.#latest.stop();
  }

  #show() {
    if (!this.#known) {
      fill(this.#list);
      return;
    }
    const { names, incomplete } = this.#known;
    const words = this.#input.value.toLowerCase().split(/\s+/).filter(Boolean);
    const found = words.length > 0 ? matching(names, words) : varied(names);
    const shown = found.slice(0, maxShown).map((name) => selectorOf({ __name__: name }));
    const count = words.length > 0 ? `${whole(found.length)} of ${counted(names.length, "metric")}` : counted(names.length, "metric");
    fill(this.#list,
      ...shown.map((selector) => button("small", () => {
        this.#input.value = "";
        this.#show();
        this.#choose(selector);
      }, selector)),
      el("span", "muted", `${count} in this time${found.length > shown.length ? `, ${shown.length} shown` : ""}${incomplete ? ". Some may be missing." : ""}`));
  }
}

/** Returns the names that contain all the words, the shortest first. @param {string[]} names @param {string[]} words @returns {string[]} */
function matching(names, words) {
  return names.filter((name) => words.every((word) => name.toLowerCase().includes(word))).sort((a, b) => a.length - b.length);
}

/** Takes a name of each prefix by turns, so that the first few aren't all go_*. @param {string[]} names @returns {string[]} */
function varied(names) {
  const groups = [...Map.groupBy(names, (name) => name.split(/[_:.]/)[0]).values()];
  return groups.flatMap((group) => group.map((name, turn) => ({ name, turn }))).sort((a, b) => a.turn - b.turn).map(({ name }) => name);
}
