// The PromQL screen: runs an expression over the time in view, and tells which shards answered.

import { address, prometheusPath } from "./api.js";
import { commandBox, curl } from "./command.js";
import { byId, el, fill, warning } from "./dom.js";
import { failure } from "./failure.js";
import { counted, whole } from "./format.js";
import { graphTrack, legend } from "./graph.js";
import { Latest } from "./latest.js";
import { curveOf, readMatrix, selectorOf, sharedLabels, sourcesOf } from "./matrix.js";
import { MetricSearch } from "./metrics.js";
import { pageOf } from "./pager.js";
import { describeStep, stepHint, stepsOf } from "./steps.js";
import { formatTime, readable } from "./time.js";

/** @import {Client} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Scene} from "./scene.js" */
/** @import {Steps} from "./steps.js" */
/** @import {View} from "./view.js" */
/** @import {Series} from "./wire.js" */

/** @typedef {{series: Series[], step: number, url: URL, summary: () => Child[]}} Answer */

const pageSize = 50;

export class PromQL {
  /** The ids of the shards that answered the last query. @type {Set<string> | undefined} */
  asked;
  track = graphTrack([]);

  #expression = byId("expression", HTMLTextAreaElement);
  #card = byId("result");
  #latest = new Latest(this.#card, 120);
  #shown = "";
  /** The page of the series that is drawn. */
  #page = 0;
  /** @type {Answer | undefined} */
  #answer;
  #search;
  #client;
  #view;
  #redraw;

  /** @param {Client} client @param {View} view @param {() => void} redraw */
  constructor(client, view, redraw) {
    this.#client = client;
    this.#view = view;
    this.#redraw = redraw;
    this.#search = new MetricSearch(client, (selector) => this.#take(selector), redraw);
    const form = byId("promql", HTMLFormElement);
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#latest.stop(); // so that the same expression runs again
      view.go({ query: this.#expression.value.trim(), partial: "" });
    });
    this.#expression.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
      event.preventDefault();
      form.requestSubmit();
    });
  }

  /** @param {Scene} scene @param {number} width of the plot */
  update(scene, width) {
    const { dataset, query, partial, left, right } = scene.view;
    if (`${dataset}/${query}` !== this.#shown) {
      [this.#shown, this.#expression.value, this.#page] = [`${dataset}/${query}`, query, 0];
      this.#latest.stop();
      this.#clear(query ? "Running…" : "Run an expression to graph it over the time in view.",
        el("p", "muted", query ? "Running…" : "The series of a query appear here, and the shards that it asks light up."));
    }
    this.#search.update(scene);
    if (!query) return;
    const steps = stepsOf(scene, width);
    if (steps.start > steps.end) {
      this.#latest.stop();
      this.#clear("This time is still to come.", el("p", "muted", "The time in view lies in the future, so there is nothing to graph."));
      return;
    }
    const url = address(prometheusPath(dataset, "query_range"), { query, start: formatTime(steps.start), end: formatTime(steps.end), step: steps.step / 1000, partial });
    this.#latest.run([dataset, query, partial, left, right], [scene.version, steps], (signal) => this.#run(url, steps, scene, signal), (error) => {
      this.#clear("The query failed.", ...failure(error, this.#view), commandBox(curl(url, this.#client.hasToken)));
      this.#redraw();
    });
  }

  stop() {
    this.#latest.stop();
    this.#search.stop();
  }

  /** Runs a metric that was chosen, or inserts it into an expression that is being written. @param {string} selector */
  #take(selector) {
    const box = this.#expression;
    box.focus();
    if (["", this.#view.now.query].includes(box.value.trim())) {
      box.value = selector;
      this.#view.go({ query: selector });
    } else {
      box.setRangeText(selector, box.selectionStart, box.selectionEnd, "end");
      this.#redraw();
    }
  }

  /** @param {string} remark for the graph @param {...Child} content of the card */
  #clear(remark, ...content) {
    [this.track, this.asked, this.#answer] = [graphTrack([], { remark }), undefined, undefined];
    this.#fill(...content);
  }

  /** If the focus was on a button that is now gone, it stays in the card. @param {...Child} content */
  #fill(...content) {
    const focused = this.#card.contains(document.activeElement);
    fill(this.#card, ...content);
    if (focused && !this.#card.contains(document.activeElement)) this.#card.focus({ preventScroll: true });
  }

  /** @param {URL} url @param {Steps} steps @param {Scene} scene @param {AbortSignal} signal @returns {Promise<void>} */
  async #run(url, { end, step }, scene, signal) {
    const reply = await this.#client.send(url, { signal });
    const { data: { result: series }, warnings = [], infos = [] } = await readMatrix(reply);
    signal.throwIfAborted();
    const { ids, answered, unnamed, partial } = sourcesOf(reply.headers, warnings, scene.catalog);
    const how = reply.headers.get("X-Cache") === "hit" ? ", answered from the cache" : reply.headers.get("X-Timesplice-Passed") === "true" ? ", evaluated by its server" : "";
    const summary = () => [
      el("div", "row spread",
        el("p", "headline", el("strong", "", `${whole(series.length)} series`), ` from ${whole(answered)} of ${counted(scene.catalog.bars.length, "shard")}${how} `,
          partial && el("span", "badge warn", "partial")),
        el("p", "muted", `Step ${describeStep(step)}, until ${readable(formatTime(end))}`)),
      ...warnings.map(warning),
      ...infos.map((info) => el("p", "note", info)),
      unnamed > 0 && el("p", "note", `The reply names only ${counted(ids.size, "shard")}, so only those are lit.`),
      stepHint(scene, step, series.length === 0, this.#view),
    ];
    [this.asked, this.#answer] = [ids, { series, step, url, summary }];
    this.#turnTo(this.#page);
  }

  /** Draws a page of the answer's series. @param {number} wanted */
  #turnTo(wanted) {
    if (!this.#answer) return;
    const { series, step, url, summary } = this.#answer;
    const shared = sharedLabels(series);
    const { page, items, controls } = pageOf(series, { wanted, length: pageSize, total: `${whole(series.length)} series are drawn` }, (page) => this.#turnTo(page));
    const curves = items.map((one) => curveOf(one, shared));
    this.#page = page;
    this.track = graphTrack(curves, { step, remark: curves.length ? "" : `No series match at a step of ${describeStep(step)}.` });
    this.#fill(...summary(),
      controls.length > 0 && el("div", "row", ...controls),
      Object.keys(shared).length > 0 && el("p", "shared", el("span", "muted", "All have "), el("code", "", selectorOf(shared))),
      curves.length > 0 && legend(curves),
      commandBox(curl(url, this.#client.hasToken)));
    this.#redraw();
  }
}
