// The SQL screen: runs the view's statement, and shows its result and the shards that it asked.
//
// A statement from the view is always sent by GET, which the server lets change nothing. So a link can't run a DELETE.

import { RequestError, address } from "./api.js";
import { commandBox, curl, toClipboard } from "./command.js";
import { button, byId, el, errorNote, fill, messageOf, warning } from "./dom.js";
import { counted, whole } from "./format.js";
import { Latest } from "./latest.js";
import { versionOf } from "./scene.js";
import { ResultChart, isTime } from "./sqlchart.js";
import { offerDelete } from "./sqldelete.js";
import { Downloads } from "./sqldownload.js";
import { Editor } from "./sqleditor.js";
import { planOf, shardsPlanned, showPlan } from "./sqlplan.js";
import { questionsFor } from "./sqlquestions.js";
import { Rows, orderOf } from "./sqlrows.js";
import { Tables } from "./sqltables.js";
import { codeOf, nameOf, sortedBy, tokenAt, verbOf } from "./sqltext.js";
import { formatTime, readable } from "./time.js";

/** @import {Client} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Moves, Scene} from "./scene.js" */
/** @import {View} from "./view.js" */
/** @import {Result} from "./wire.js" */

/**
 * @typedef {object} Answer
 * @property {Result} result
 * @property {string} statement as it was sent, which may be the view's with an order
 * @property {string} dataset
 * @property {string[] | undefined} plan the lines of an EXPLAIN
 * @property {string} version from #versionOf, when the run began
 * @property {number} at when the run began
 */

const maxRows = 10_000;

export class SQL {
  /** The ids of the dataset's shards that the statement asked. @type {Set<string> | undefined} */
  asked;
  chart;

  #card = byId("sql-result");
  #message = byId("sql-message");
  #cancel = byId("sql-cancel");
  #latest = new Latest(this.#card);
  #latestQuestions = new Latest(undefined);
  /** @type {Answer | undefined} */
  #answer;
  /** The view's settings at the last update. */
  #shown = { dataset: "", sql: "", sort: "" };
  /** Whether the next update runs the statement, even if it is the same. */
  #due = false;
  #runs = 0;
  #questionsVersion = 0;
  /** The left side of the window, if this screen and not the user has chosen it. */
  #fitted = "";
  #client;
  #view;
  #moves;
  #tables;
  /** @type {Editor} */
  #editor;
  #rows;
  #downloads;

  /** @param {Client} client @param {View} view @param {Moves} moves @param {() => void} redraw */
  constructor(client, view, moves, redraw) {
    this.#client = client;
    this.#view = view;
    this.#moves = moves;
    this.#tables = new Tables(client, (name) => this.#editor.insert(name), redraw);
    this.#editor = new Editor(this.#tables);
    this.#rows = new Rows((sort) => view.adjust({ sort }));
    this.#downloads = new Downloads(client, () => this.#answer);
    this.chart = new ResultChart(moves, redraw);
    byId("sql-run").addEventListener("click", () => this.#submit());
    byId("sql-explain").addEventListener("click", () => {
      if (!["", "EXPLAIN"].includes(verbOf(this.#editor.value))) this.#editor.replace(0, 0, "EXPLAIN ");
      this.#submit();
    });
    byId("sql-stale").addEventListener("click", () => {
      this.#editor.focus();
      this.#due = true;
      redraw();
    });
    this.#cancel.addEventListener("click", () => this.#cancelRun());
    byId("sql-share").addEventListener("click", () => this.#share());
    document.addEventListener("keydown", (event) => {
      if (!byId("sql").checkVisibility() || event.defaultPrevented || document.querySelector("dialog[open]")) return;
      if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) this.#submit();
      else if (event.key === "Escape" && !this.#cancel.hidden) this.#cancelRun();
      else return;
      event.preventDefault();
    });
  }

  /** @param {Scene} scene */
  update(scene) {
    const [{ dataset, sql, sort }, before] = [scene.view, this.#shown];
    this.#shown = { dataset, sql, sort };
    if (dataset !== before.dataset) fill(byId("sql-questions"));
    if (dataset !== before.dataset || sql !== before.sql) {
      if (!this.#due || dataset !== before.dataset) this.#editor.value = sql;
      this.#present(undefined);
      this.#start(scene);
    } else if (this.#due || (sort !== before.sort && (this.#answer?.result.more || !this.#cancel.hidden))) {
      this.#start(scene);
    } else if (sort !== before.sort && this.#answer) {
      this.#showRows(this.#answer);
    }
    this.#tables.update(dataset, scene.version + this.#runs);
    this.#editor.refresh();
    this.#suggest(scene);
    const absent = this.#tables.error instanceof RequestError && this.#tables.error.code === "not_built";
    byId("workspace").classList.toggle("without-sql", absent);
    byId("sql-stale").hidden = !this.#answer || this.#answer.version === this.#versionOf(scene);
  }

  /** Only the scene's dataset is watched, so the result of a statement that names another table may change at any poll. @param {Scene} scene @returns {string} */
  #versionOf(scene) {
    const { dataset, sql } = scene.view;
    const others = new Set(this.#tables.names.filter((name) => name !== dataset).map((name) => name.toLowerCase()));
    const unwatched = codeOf(sql).some((token) => others.has(nameOf(token).toLowerCase()));
    return String(unwatched ? [scene.version, scene.now] : versionOf(scene, sql));
  }

  /** A run that this interrupts starts again when the screen is next shown. */
  stop() {
    this.#due ||= !this.#cancel.hidden;
    this.#cancel.hidden = true;
    this.#latest.stop();
    this.#latestQuestions.stop();
    this.#tables.stop();
  }

  #submit() {
    const sql = this.#editor.value.trim() && this.#editor.value;
    this.#editor.close();
    this.#due = true;
    this.#view.go({ sql, sort: sql === this.#view.now.sql ? this.#view.now.sort : "" });
  }

  #cancelRun() {
    this.#latest.stop();
    this.#end(undefined, el("p", "note", "Cancelled."));
  }

  /** @param {Scene} scene */
  #start(scene) {
    const { sql } = scene.view;
    this.#due = false;
    this.#runs++;
    this.#latest.stop();
    if (!sql) return this.#end(undefined);
    this.#say();
    if (byId("sql-state").contains(document.activeElement)) this.#editor.focus();
    this.#cancel.hidden = false;
    fill(byId("sql-state"), "Running…");
    this.#latest.run([sql], 0, async (signal) => {
      if (verbOf(sql) !== "DELETE") await this.#read(scene, signal);
      else this.#end(undefined, await offerDelete(this.#client, sql, this.#say.bind(this), signal));
    }, (error) => this.#fail(error, sql));
  }

  /** @param {string} q @param {AbortSignal} signal @returns {Promise<Result>} */
  async #ask(q, signal) {
    const result = await this.#client.getExact(address("v1/sql", { q, limit: maxRows, explain: "true" }), signal);
    signal.throwIfAborted();
    return result;
  }

  /** @param {Scene} scene @param {AbortSignal} signal @returns {Promise<void>} */
  async #read(scene, signal) {
    const [{ dataset, sql }, at] = [scene.view, Date.now()];
    const result = await this.#ask(sql, signal);
    const plan = ["EXPLAIN", "DESCRIBE", "DESC"].includes(verbOf(sql)) ? planOf(result) : undefined;
    const answer = { result, statement: sql, dataset, plan, version: this.#versionOf(scene), at };
    try {
      this.#end(result.more ? await this.#sorted(answer, signal) : answer);
    } catch (error) {
      signal.throwIfAborted();
      this.#view.adjust({ sort: (this.#shown.sort = "") });
      this.#end(answer, errorNote(`The whole result can't be sorted: ${messageOf(error)}`));
    }
    this.#fit();
  }

  /** The server sorts a result that lacks rows: sorting those at hand would pass off a part as the whole. @param {Answer} answer @param {AbortSignal} signal */
  async #sorted(answer, signal) {
    const { columns } = answer.result;
    const order = orderOf(this.#view.now.sort, columns);
    if (!order) return answer;
    if (new Set(columns.map(({ name }) => name.toLowerCase())).size < columns.length) throw new Error("give its columns different names, or add ORDER BY");
    const statement = sortedBy(answer.statement, order.column, order.descending);
    const result = await this.#ask(`${statement} LIMIT ${maxRows}`, signal); // the shards then return only their first records
    return { ...answer, statement, result: { ...result, more: true } };
  }

  /** @param {unknown} error @param {string} statement */
  #fail(error, statement) {
    const { status = 0, line = 0, column = 0 } = error instanceof RequestError ? error : {};
    const tooLong = status === 414 || status === 431;
    this.#end(undefined, errorNote(tooLong ? "The statement is too long for the console. Send it with timesplice sql." : error));
    if (line && this.#editor.value === statement) this.#editor.point(tokenAt(statement, line, column));
  }

  /** Replaces the message beneath the editor. @param {...Child} children */
  #say(...children) {
    if (this.#message.contains(document.activeElement)) this.#editor.focus();
    this.#message.replaceChildren(...el("div", "", ...children).childNodes);
  }

  /** Ends a run. @param {Answer | undefined} answer @param {...Child} message */
  #end(answer, ...message) {
    if (document.activeElement === this.#cancel) this.#editor.focus();
    this.#cancel.hidden = true;
    this.#say(...message);
    this.#present(answer);
  }

  /** @param {Answer | undefined} answer */
  #present(answer) {
    if (!answer && document.activeElement?.matches("#sql-result, #sql-result *, #sql-chart *, #sql-state *")) this.#editor.focus();
    this.#answer = answer;
    this.asked = answer && this.#shardsOf(answer);
    this.#card.classList.toggle("empty", !answer);
    this.#card.classList.toggle("plan", answer?.plan !== undefined);
    this.#downloads.dismiss();
    this.chart.show(answer?.result);
    this.#showRows(answer);
    const size = answer && (answer.plan ? "The plan" : `${answer.result.more ? "The first " : ""}${counted(answer.result.rows.length, "row")}`);
    fill(byId("sql-state"), size && Object.assign(button("quiet", () => this.#card.focus(), size), { title: "Go to the result" }));
    if (!answer || !size) return;

    const { result: { columns, more, notices, explain }, statement, dataset, plan, at } = answer;
    const others = explain.shards.filter((shard) => shard.dataset !== dataset).length;
    const own = `${whole(this.asked?.size ?? 0)} of ${counted(this.#moves.scene.catalog.bars.length, "shard")}`;
    const reach = others ? ` from ${own} of ${dataset}, and ${whole(others)} of other tables` : ` ${plan ? "asks" : "from"} ${own}${plan ? ` of ${dataset}` : ""}`;
    const seconds = Number(explain.seconds);
    const took = seconds < 1 ? `${Math.ceil(seconds * 1000)} ms` : `${seconds.toFixed(1)} s`;
    fill(byId("sql-size"), el("strong", "", size), reach);
    fill(byId("sql-time"), `Run at ${readable(formatTime(at)).slice(0, 19)} UTC, in ${took}`);
    fill(byId("sql-about"),
      more === true && el("p", "note", `The result has more rows. Sorting and downloads cover all of them.${columns.some(isTime) ? " A chart needs the whole result: group or filter it." : ""}`),
      ...notices.map(warning),
      ...(plan ? showPlan(plan) : []));
    fill(byId("sql-command"), commandBox(curl(address("v1/sql", { format: "csv" }), this.#client.hasToken, "--get", "--data-urlencode", `q=${statement}`)));
  }

  /** @param {Answer | undefined} answer */
  #showRows(answer) {
    if (!answer || answer.plan) this.#rows.show();
    else this.#rows.show(answer.result, orderOf(this.#view.now.sort, answer.result.columns));
  }

  /** @param {Answer} answer @returns {Set<string>} */
  #shardsOf({ result, dataset, plan }) {
    if (!plan) return new Set(result.explain.shards.filter((shard) => shard.dataset === dataset).map(({ id }) => id));
    const names = shardsPlanned(plan, dataset);
    return new Set(this.#moves.scene.catalog.bars.filter(({ shard }) => names.has(shard.name)).map(({ shard }) => shard.id));
  }

  /** Zooms to a chart that would be hard to see, unless the user has chosen the time in view. */
  #fit() {
    if (this.#view.now.left && this.#view.now.left !== this.#fitted) return;
    this.#view.adjust({ left: "", right: "" });
    const [{ span }, { window }] = [this.chart, this.#moves.scene];
    const length = span ? span.end - span.start : 0;
    if (span && (length < (window.end - window.start) / 3 || span.end > window.end || span.start < window.start)) {
      this.#moves.show({ start: span.start - length / 30, end: span.end + length / 30 });
    }
    this.#fitted = this.#view.now.left;
  }

  /** Offers first questions. They change only with the columns, so that they stay in place while data arrives. @param {Scene} scene */
  #suggest({ view: { dataset }, version }) {
    const [columns, list] = [this.#tables.columnsOf(dataset), byId("sql-questions")];
    if (columns.length === 0) return;
    if (!list.hasChildNodes()) this.#questionsVersion = version;
    this.#latestQuestions.run([dataset, columns], this.#questionsVersion, async (signal) => {
      const questions = await questionsFor(this.#client, dataset, columns, signal);
      signal.throwIfAborted();
      fill(list, questions.length > 0 && el("span", "muted", "Try"), ...questions.map(({ title, statement }) => Object.assign(button("small", () => {
        this.#editor.value = statement;
        this.#submit();
      }, title), { title: statement })));
    }, () => fill(list));
  }

  /** Copies a link to the editor's text, whether or not it has been run. */
  async #share() {
    const sql = this.#editor.value;
    const link = this.#view.link({ sql, sort: sql === this.#view.now.sql ? this.#view.now.sort : "" });
    this.#say(await toClipboard(link) ? el("p", "note good", "The link is copied. It has no token.") : commandBox(link));
  }
}
