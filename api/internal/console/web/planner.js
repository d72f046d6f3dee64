// The planner: asks for the plan that the goal describes, and draws its cuts beside today's.
//
// A plan for the sealed shards is the server's dry run of a rebalance, so it is what Rebalance does.

import { address, datasetPath } from "./api.js";
import { commandBox } from "./command.js";
import { byId, el, errorNote, fill } from "./dom.js";
import { bytes, compact, counted } from "./format.js";
import { GoalForm, commandOf, goalOf, ownBars } from "./goal.js";
import { Latest } from "./latest.js";
import { box, fonts, itemAt, label, text } from "./paint.js";
import { Rebalance } from "./rebalance.js";
import { describeSpan, formatTime, overlaps, spanOf } from "./time.js";
import { expectedRange, planVerdict, rebalanceVerdict } from "./verdict.js";

/** @import {Client} from "./api.js" */
/** @import {Bar, Catalog} from "./catalog.js" */
/** @import {Child} from "./dom.js" */
/** @import {Goal} from "./goal.js" */
/** @import {Frame, Track} from "./paint.js" */
/** @import {Scene} from "./scene.js" */
/** @import {Span} from "./time.js" */
/** @import {View} from "./view.js" */
/** @import {Plan, Range, Rebalanced, Sizes} from "./wire.js" */

/** @typedef {Span & Sizes & {bar?: Bar}} Block A shard of today or of a plan. */
/** @typedef {{label: string, about: string, blocks: Block[]}} Row */
/**
 * @typedef {{today: Row[], planned: Row, card: (catalog: Catalog) => Child[], frame?: Span}} Shown
 * The card is made from the newest catalog, since it tells of shards that the plan leaves out. `frame` is the time that shows a forecast best.
 */

/** @param {Range & Sizes} part @returns {Block} */
const blockOf = (part) => ({ ...part, ...spanOf(part) });

/** @type {Shown} */
const nothing = { today: [], planned: { label: "Optimal", about: "", blocks: [] }, card: () => [] };

export class Planner {
  #shown = nothing;
  /** The dataset and the scope that are shown. */
  #subject = "";
  #goal = { asked: "", shown: "" };
  /** Goes up when a rebalance's plan may have changed, which a write to the active shard doesn't do. */
  #sealed = { version: 0, content: "" };
  /** The version of the data when the last request failed. @type {number | undefined} */
  #failedAt;
  /** The catalog that the card was made from. @type {Catalog | undefined} */
  #catalog;
  #card = byId("plan");
  #latest = new Latest(this.#card, 25);
  #form;
  #client;
  #view;
  #redraw;

  /** @param {Client} client @param {View} view @param {() => Scene} scene @param {() => void} redraw @param {() => void} reload polls the server at once */
  constructor(client, view, scene, redraw, reload) {
    this.#client = client;
    this.#view = view;
    this.#redraw = redraw;
    this.#form = new GoalForm(view);
    const rebalance = new Rebalance(client, () => {
      this.#sealed.version++;
      reload();
    });
    byId("rebalance").addEventListener("click", () => rebalance.offer(goalOf(scene()), scene().catalog));
  }

  /** @param {Scene} scene */
  update(scene) {
    const goal = goalOf(scene);
    const { dataset, scope, params, problem } = goal;
    this.#form.update(scene, goal);
    byId("rebalance").hidden = scope !== "sealed";
    byId("rebalance", HTMLButtonElement).disabled = problem !== "";
    const [subject, asked] = [`${scope} ${dataset}`, JSON.stringify([dataset, scope, params])];
    if (subject !== this.#subject) this.#show({ ...nothing, card: () => [el("p", "muted", "Planning. This reads the times of all records.")] });
    [this.#subject, this.#goal.asked] = [subject, asked];
    if (scene.catalog !== this.#catalog) fill(this.#card, ...this.#shown.card((this.#catalog = scene.catalog)));
    const { frame } = this.#shown;
    if (frame && !scene.view.left && this.#goal.shown === asked) this.#view.adjust({ left: formatTime(frame.start), right: formatTime(frame.end) });

    this.#latest.run([asked], scope === "sealed" ? this.#sealedVersion(scene) : scene.version, async (signal) => {
      if (problem) throw new Error(problem);
      const shown = await (scope === "sealed" ? this.#tryRebalance(goal, scene.catalog, signal) : this.#plan(goal, scene.catalog, signal));
      signal.throwIfAborted();
      this.#show({ ...shown, card: (catalog) => [...shown.card(catalog), commandBox(commandOf(goal))] });
    }, (error) => {
      this.#failedAt = scene.version;
      this.#show({ ...nothing, card: () => [errorNote(error)] });
    });
  }

  stop() {
    this.#latest.stop();
  }

  /** @param {Shown} shown */
  #show(shown) {
    [this.#shown, this.#goal.shown] = [shown, this.#goal.asked];
    if (this.#catalog) fill(this.#card, ...shown.card(this.#catalog));
    this.#redraw();
  }

  /** @param {Scene} scene @returns {number} */
  #sealedVersion({ catalog, version }) {
    // A late change that replaces another leaves their number the same.
    const content = ownBars(catalog).map(({ shard, status }) => [shard.id, status, shard.start, shard.late_changes && version]).join();
    const retry = version > (this.#failedAt ?? version);
    if (retry) this.#failedAt = undefined;
    if (content !== this.#sealed.content || retry) this.#sealed = { version: this.#sealed.version + 1, content };
    return this.#sealed.version;
  }

  /** @param {Goal} goal @param {Catalog} catalog @param {AbortSignal} signal @returns {Promise<Shown>} */
  async #tryRebalance(goal, catalog, signal) {
    /** @type {Rebalanced} */
    const trial = await this.#client.get(address(datasetPath(goal.dataset, "rebalance"), goal.params), signal);
    const bars = new Map(ownBars(catalog).map((bar) => [bar.shard.name, bar]));
    const before = trial.before.map((part) => ({ ...blockOf(part), bar: bars.get(part.name) }));
    return {
      today: [{ label: "Today", about: counted(before.length, "shard"), blocks: before }],
      planned: { label: "Optimal", about: counted(trial.after.length, "shard"), blocks: trial.after.map(blockOf) },
      card: (newest) => rebalanceVerdict(trial, goal, newest),
    };
  }

  /** @param {Goal} goal @param {Catalog} catalog @param {AbortSignal} signal @returns {Promise<Shown>} */
  async #plan(goal, catalog, signal) {
    /** @type {Plan} */
    const plan = await this.#client.get(address(datasetPath(goal.dataset, "plan"), goal.params), signal);
    const recordsOf = await this.#recount(goal.dataset, catalog, signal);
    const today = catalog.lanes.map((lane) => ({
      ...(catalog.lanes.length > 1 ? { label: lane.label, about: `today, ${lane.about}` } : { label: "Today", about: lane.about }),
      blocks: lane.rows.flat().map((bar) => ({ start: bar.start, end: bar.end, records: recordsOf(bar), bar })),
    }));
    const blocks = plan.buckets.map(blockOf);
    const planned = { label: plan.forecast ? "Forecast" : "Optimal", about: counted(blocks.length, "shard"), blocks };
    const card = () => planVerdict(plan, goal, catalog, catalog.bars.map(recordsOf));
    if (!plan.forecast) return { today, planned, card };
    const [from, to] = [blocks[0].start, blocks[blocks.length - 1].end];
    return { today, planned, card, frame: { start: Math.max(spanOf(plan.forecast.history).start, from - (to - from)), end: to + (to - from) / 40 } };
  }

  /**
   * A shard's own count leaves out its late changes. A dry run counts them in.
   * @param {string} dataset @param {Catalog} catalog @param {AbortSignal} signal @returns {Promise<(bar: Bar) => number>}
   */
  async #recount(dataset, catalog, signal) {
    const late = new Set(ownBars(catalog).filter(({ shard }) => shard.late_changes > 0 && shard.state === "sealed"));
    /** @type {Pick<Rebalanced, "before">} */
    const { before } = late.size ? await this.#client.get(address(datasetPath(dataset, "rebalance"), { shards: 1 }), signal) : { before: [] };
    const pieces = Map.groupBy(before, ({ name }) => name);
    return (bar) => (late.has(bar) ? pieces.get(bar.shard.name)?.reduce((sum, { records }) => sum + records, 0) : undefined) ?? bar.shard.records;
  }

  /** Returns tracks of today's and the planned shards. A shard's height shows its records. @returns {Track[]} */
  tracks() {
    const { today, planned, frame: forecast } = this.#shown;
    const rows = [...(today.length ? today : [{ label: "Today", about: "", blocks: [] }]), planned];
    const mostIn = (/** @type {Row[]} */ some) => some.flatMap(({ blocks }) => blocks).reduce((most, { records, high = 0 }) => Math.max(most, records, high), 1);
    // A forecast holds other records than today's shards do, and has its own scale.
    const [most, mostPlanned] = forecast ? [mostIn(today), mostIn([planned])] : [mostIn(rows), mostIn(rows)];
    const height = rows.length > 5 ? 40 : rows.length > 2 ? 52 : 76;
    return rows.map((row) => ({
      height,
      guides: row === planned ? row.blocks.slice(1).map(({ start }) => start) : [],
      draw(frame) {
        label(frame, height / 2, row.label, row.about);
        drawSizes(frame, row.blocks, (height - 8) / (row === planned ? mostPlanned : most), height - 4, frame.colours[row === planned ? "good-soft" : "shard"]);
      },
      hit(near) {
        const block = itemAt(row.blocks, near);
        return block && { lines: describe(block), bar: block.bar };
      },
    }));
  }
}

/** @param {Block} block @returns {string[]} */
function describe(block) {
  const size = counted(block.records, "record") + (block.bytes ? `, ${bytes(block.bytes)}` : "");
  const lines = block.high === undefined ? [block.bar?.shard.name ?? "", size] : [`${size} expected`, `likely ${expectedRange(block)}`];
  return [...lines.filter(Boolean), describeSpan(block)];
}

/** @param {Frame} frame @param {Block[]} blocks @param {number} scale pixels for each record @param {number} floor @param {string} colour */
function drawSizes(frame, blocks, scale, floor, colour) {
  const { ctx, colours, window, x } = frame;
  // Within one pixel, a block is drawn only if it is taller than the previous one.
  let [column, tallest] = [-1, 0];
  for (const block of blocks) {
    if (!overlaps(block, window)) continue;
    const [x0, x1, tall] = [x(block.start), x(block.end), Math.max(Math.round(block.records * scale), 2)];
    if (x1 - x0 >= 4) {
      box(frame, [x0, x1, floor - tall, tall], colour);
    } else if (Math.floor(x0) !== column || tall > tallest) {
      [column, tallest, ctx.fillStyle] = [Math.floor(x0), tall, colour];
      ctx.fillRect(column, floor - tall, Math.ceil(x1) - column, tall);
    }
    const { low = 0, high } = block;
    const labelled = x1 - x0 >= 38 + (high === undefined ? 0 : 12);
    if (high !== undefined && x1 - x0 >= 8) {
      // The range to expect, beside the label.
      const [at, top, bottom] = [Math.round(labelled ? x1 - 7 : (x0 + x1) / 2) - 1, Math.round(floor - high * scale), Math.round(floor - low * scale)];
      ctx.fillStyle = colours.good;
      ctx.fillRect(at, top, 1, bottom - top);
      for (const y of [top, bottom - 1]) ctx.fillRect(at - 2, y, 5, 1);
    }
    if (labelled) text(frame, compact(block.records), (x0 + x1) / 2, tall < 16 ? floor - tall - 8 : floor - tall / 2, { colour: colours.text, font: fonts.strong, align: "center" });
  }
}
