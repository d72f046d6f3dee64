// The PromQL box: runs an expression over the time in view, and tells which shards were asked.

import { address, prometheusPath } from "./api.js";
import { commandBox, curl } from "./command.js";
import { button, byId, el, fill } from "./dom.js";
import { failure } from "./failure.js";
import { bytes, counted, whole } from "./format.js";
import { graphTrack, legend } from "./graph.js";
import { Latest } from "./latest.js";
import { roundTimes, formatTime, stepOf } from "./time.js";

/** @import {Client} from "./api.js" */
/** @import {Catalog} from "./catalog.js" */
/** @import {Curve, Point} from "./graph.js" */
/** @import {Scene} from "./scene.js" */
/** @import {View} from "./view.js" */
/** @import {Matrix, Series} from "./wire.js" */

const maxCurves = 50;
const maxReplyBytes = 32e6;
const maxNames = 12;

export class PromQL {
  /** The ids of the shards that the last query asked. @type {Set<string> | undefined} */
  asked;
  track = graphTrack([]);

  #expression = byId("expression", HTMLTextAreaElement);
  #card = byId("result");
  #names = byId("metric-names");
  #latest = new Latest(this.#card, 120);
  #latestNames = new Latest(undefined, 120);
  #shown = "";
  #client;
  #view;
  #redraw;

  /** @param {Client} client @param {View} view @param {() => void} redraw */
  constructor(client, view, redraw) {
    this.#client = client;
    this.#view = view;
    this.#redraw = redraw;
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
  update({ view: { dataset, query, partial }, catalog, window, version }, width) {
    if (`${dataset}/${query}` !== this.#shown) {
      [this.#shown, this.#expression.value] = [`${dataset}/${query}`, query];
      this.#clear(query ? "Running…" : "Run an expression to graph it over the time in view.");
      fill(this.#card, el("p", "muted", query ? "Running…" : "The series of a query appear here, and the shards that it asks light up."));
      fill(this.#names);
      this.stop();
    }
    // Round times keep the points in place during a pan, and let the server reuse cached steps.
    const { length } = stepOf(((window.end - window.start) * 2) / width);
    const times = roundTimes(window, { length, months: 0, text: "" });
    const range = { start: formatTime(times[0]), end: formatTime(times[times.length - 1]) };
    if (!query) {
      this.#suggest(dataset, range, version);
      return;
    }
    const url = address(prometheusPath(dataset, "query_range"), { query, ...range, step: length / 1000, partial });
    this.#latest.run([url], version, (signal) => this.#run(url, length, catalog, signal), (error) => {
      this.#clear("The query failed.");
      fill(this.#card, ...failure(error, this.#view), commandBox(curl(url, this.#client.hasToken)));
      this.#redraw();
    });
  }

  stop() {
    this.#latest.stop();
    this.#latestNames.stop();
  }

  /** @param {string} remark */
  #clear(remark) {
    [this.track, this.asked] = [graphTrack([], { remark }), undefined];
  }

  /** Suggests some metric names. @param {string} dataset @param {{start: string, end: string}} range @param {number} version */
  #suggest(dataset, range, version) {
    this.#latestNames.run([dataset], version, async (signal) => {
      /** @type {{data: string[]}} */
      const { data } = await this.#client.get(address(prometheusPath(dataset, "label/__name__/values"), { ...range, limit: maxNames, partial: "true" }), signal);
      const queries = data.map((name) => (/^[a-z_:][\w:]*$/i.test(name) ? name : `{${JSON.stringify(name)}}`));
      fill(this.#names, queries.length > 0 && el("span", "muted", "Try"), ...queries.map((query) => button("small", () => this.#view.go({ query }), query)));
    }, () => fill(this.#names));
  }

  /** @param {URL} url @param {number} step @param {Catalog} catalog @param {AbortSignal} signal @returns {Promise<void>} */
  async #run(url, step, catalog, signal) {
    const reply = await this.#client.send(url, { signal });
    const { data: { result }, warnings = [], infos = [] } = await readAtMost(reply, maxReplyBytes);
    signal.throwIfAborted();
    const curves = result.slice(0, maxCurves).map(curveOf);
    const { names, unnamed } = shardsAsked(reply.headers);
    this.asked = new Set(catalog.bars.filter(({ shard }) => names.has(shard.name)).map(({ shard }) => shard.id));
    this.track = graphTrack(curves, { step, remark: curves.length ? "" : "No series match in this time." });

    const how = reply.headers.get("X-Cache") === "hit" ? ", answered from the cache" : reply.headers.get("X-Timesplice-Passed") === "true" ? ", evaluated by its server" : "";
    fill(this.#card,
      el("p", "headline", el("strong", "", `${whole(result.length)} series`), ` from ${whole(names.size + unnamed)} of ${counted(catalog.bars.length, "shard")}${how}`),
      ...warnings.map((warning) => el("p", "note warn", warning)),
      ...infos.map((info) => el("p", "note", info)),
      unnamed > 0 && el("p", "note", `The reply names only the first ${counted(names.size, "shard")}, so only those are lit.`),
      result.length > curves.length && el("p", "note", `Only the first ${maxCurves} series are shown.`),
      curves.length > 0 && legend(curves),
      commandBox(curl(url, this.#client.hasToken)));
    this.#redraw();
  }
}

/**
 * Keeps a huge result from freezing the page. The parameter limit would too, but it
 * stops the server from passing the query through to a back end.
 * @param {Response} reply
 * @param {number} most bytes
 * @returns {Promise<Matrix>}
 */
async function readAtMost(reply, most) {
  const [reader, chunks] = [reply.body?.getReader(), /** @type {BlobPart[]} */ ([])];
  for (let size = 0, chunk; (chunk = (await reader?.read())?.value); chunks.push(chunk)) {
    size += chunk.length;
    if (size <= most) continue;
    await reader?.cancel();
    throw new Error(`The result is over ${bytes(most)}, which is too much to graph. Select fewer series, or aggregate them.`);
  }
  return JSON.parse(await new Blob(chunks).text());
}

/** @param {Headers} headers @returns {{names: Set<string>, unnamed: number}} */
function shardsAsked(headers) {
  const items = (headers.get("X-Timesplice-Shards") ?? "").split(", ").filter(Boolean);
  const unnamed = items.at(-1)?.startsWith("+") ? Number(items.pop()) : 0;
  return { names: new Set(items.map((item) => new URLSearchParams(`name=${item}`).get("name") ?? "")), unnamed };
}

/** A native histogram is graphed by its count. @param {Series} series @returns {Curve} */
function curveOf({ metric: { __name__ = "", ...labels }, values = [], histograms = [] }) {
  const pairs = Object.entries(labels).map(([name, value]) => `${name}=${JSON.stringify(value)}`).join(", ");
  const point = (/** @type {number} */ t, /** @type {string} */ value) => /** @type {Point} */ ([t * 1000, Number(value.replace("Inf", "Infinity"))]);
  return {
    name: (pairs || !__name__ ? `${__name__}{${pairs}}` : __name__) + (histograms.length ? " (count)" : ""),
    points: [...values.map(([t, value]) => point(t, value)), ...histograms.map(([t, { count }]) => point(t, count))].sort((a, b) => a[0] - b[0]),
  };
}
