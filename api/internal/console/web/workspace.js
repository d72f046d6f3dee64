// The page for a dataset that has shards: the chart with the current tab's tracks, and the panels around it.

import { Activity } from "./activity.js";
import { Chart } from "./chart.js";
import { byId } from "./dom.js";
import { followKeys } from "./keys.js";
import { bucketTrack, laneTrack } from "./lanes.js";
import { Planner } from "./planner.js";
import { followPointer } from "./pointer.js";
import { PromQL } from "./promql.js";
import { RangePanel } from "./range.js";
import { ShardPanels } from "./shards.js";
import { SQL } from "./sql.js";
import { followTheme } from "./theme.js";
import { overlaps } from "./time.js";

/** @import {Client} from "./api.js" */
/** @import {Bar} from "./catalog.js" */
/** @import {Track} from "./paint.js" */
/** @import {Moves, Scene} from "./scene.js" */
/** @import {View} from "./view.js" */

/** The parts of the page that belong to one tab. */
const parts = { timeline: ["range"], sql: ["sql", "sql-tables", "sql-result"], planner: ["goal", "plan"], promql: ["promql", "result"] };

export class Workspace {
  #chart;
  #activity;
  #range;
  #planner;
  #promql;
  #sql;
  #shards;

  /**
   * @param {Client} client
   * @param {View} view
   * @param {Moves} moves
   * @param {() => void} redraw
   * @param {() => void} reload polls the server at once
   */
  constructor(client, view, moves, redraw, reload) {
    this.#chart = new Chart(redraw);
    this.#activity = new Activity(client, redraw);
    this.#range = new RangePanel(client, view, moves, redraw);
    this.#planner = new Planner(client, view, () => moves.scene, redraw, reload);
    this.#promql = new PromQL(client, view, redraw);
    this.#sql = new SQL(client, view, moves, redraw);
    this.#shards = new ShardPanels(client, moves);
    followPointer(this.#chart, moves, redraw);
    followKeys(moves);
    followTheme(() => {
      this.#chart.restyle();
      redraw();
    });
  }

  /** @param {Scene | undefined} scene is undefined to hide it all. */
  show(scene) {
    byId("workspace").hidden = !scene;
    const chart = this.#chart;
    // A hidden panel sends no requests.
    const tab = chart.span > 1 ? scene?.tab : undefined;
    const counts = tab !== undefined && tab !== "promql" && tab !== "sql" && !(scene?.catalog.metrics && scene.catalog.bars.every(({ shard }) => shard.records === 0));
    for (const [panel, wanted] of /** @type {const} */ ([[this.#activity, counts], [this.#range, tab === "timeline"], [this.#planner, tab === "planner"], [this.#promql, tab === "promql"], [this.#sql, tab === "sql"]])) {
      if (scene && wanted) panel.update(scene, chart.span);
      else panel.stop();
    }
    if (!scene || !tab) return;
    for (const [owner, ids] of Object.entries(parts)) for (const id of ids) byId(id).hidden = owner !== tab;
    byId("workspace").dataset.tab = tab;

    const selection = chart.draft ?? scene.selection;
    const ids = tab === "promql" ? this.#promql.asked : tab === "sql" ? this.#sql.asked : scene.selection && this.#range.stabbed;
    const guess = (/** @type {Bar} */ bar) => tab === "timeline" && (chart.draft !== undefined || !scene.filtered) && selection !== undefined && overlaps(bar, selection);
    // The server's answer replaces the guess, since it knows which records reach beyond their shard.
    const lit = ids && !(chart.draft && tab === "timeline") ? (/** @type {Bar} */ bar) => ids.has(bar.shard.id) : guess;
    const tracks = [...(counts ? [this.#activity] : []), ...this.#tracks(scene)];
    chart.draw({ window: scene.window, inspected: scene.inspected, selection, lit, tracks });
    this.#shards.update(scene, ids && { ids, title: tab === "timeline" ? "Shards stabbed" : tab === "promql" ? "Shards that answered" : "Shards asked" });
  }

  /** @param {Scene} scene @returns {Track[]} */
  #tracks(scene) {
    const { catalog, tab } = scene;
    if (tab === "planner") return this.#planner.tracks();
    const lanes = catalog.lanes.map((lane) => laneTrack(lane, catalog));
    if (tab === "sql") return [...this.#sql.chart.tracks, ...lanes];
    return tab === "promql" ? [this.#promql.track, ...lanes] : [...lanes, bucketTrack(catalog)];
  }
}
