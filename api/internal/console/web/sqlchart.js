// Charts a SQL result that has a time column: its numeric columns are lines, and a text column splits them into series.

import { button, byId, el, fill, swatch } from "./dom.js";
import { whole } from "./format.js";
import { graphTrack } from "./graph.js";
import { isNumeric } from "./sqlrows.js";
import { seriesColour } from "./theme.js";
import { parseTime } from "./time.js";

/** @import {Curve, Point} from "./graph.js" */
/** @import {Track} from "./paint.js" */
/** @import {Moves} from "./scene.js" */
/** @import {Span} from "./time.js" */
/** @import {Column, Result} from "./wire.js" */

const maxCurves = 24;

export class ResultChart {
  /** @type {Track[]} */
  tracks = [];
  /** The time of the points, if the result is a time series and not a list of records. @type {Span | undefined} */
  span;

  #by = byId("sql-by", HTMLSelectElement);
  /** The rows that have a time, in its order. @type {{t: number, row: unknown[]}[]} */
  #rows = [];
  /** @type {Column[]} */
  #columns = [];
  /** The indexes of the columns that are drawn. @type {Set<number>} */
  #drawn = new Set();
  #redraw;

  /** @param {Moves} moves @param {() => void} redraw */
  constructor(moves, redraw) {
    this.#redraw = redraw;
    this.#by.addEventListener("change", () => this.#draw());
    byId("sql-zoom").addEventListener("click", () => moves.visit(this.#extent, 0.03));
  }

  get #extent() {
    const [start, end] = [this.#rows[0].t, this.#rows[this.#rows.length - 1].t];
    return start < end ? { start, end } : { start: start - 30_000, end: end + 30_000 };
  }

  /** A result that lacks rows isn't charted, since its lines would look whole. @param {Result} [result] */
  show(result) {
    const { columns = [], rows = [] } = result?.more ? {} : result ?? {};
    const indexes = (/** @type {(column: Column) => boolean} */ test) => columns.flatMap((column, i) => (test(column) ? [i] : []));
    const [[time], numbers, labels] = [indexes(isTime), indexes(isNumeric), indexes(({ type }) => type === "text" || type === "boolean")];
    this.#columns = columns;
    this.#rows = time === undefined || numbers.length === 0 ? []
      : rows.flatMap((row) => (row[time] === null ? [] : [{ t: parseTime(String(row[time])), row }])).sort((a, b) => a.t - b.t);

    const distinct = (/** @type {(row: {t: number, row: unknown[]}) => unknown} */ key) => new Set(this.#rows.map(key)).size;
    const repeats = distinct(({ t }) => t) < this.#rows.length;
    const by = labels.find((i) => columns[i].name !== "id" && (repeats || labels.length === 1) && distinct(({ row }) => row[i]) < Math.max(this.#rows.length, maxCurves));
    // Records, which have an id, seldom make a line. Their chart waits until a column is chosen.
    const records = columns.some(({ name }) => name === "id");
    this.#drawn = new Set(records ? [] : numbers.slice(0, by === undefined ? 4 : 1));
    this.span = this.#rows.length > 0 && !records ? this.#extent : undefined;
    this.#by.replaceChildren(new Option("nothing", ""), ...labels.map((i) => new Option(columns[i].name, String(i), false, i === by)));
    byId("sql-by-field").hidden = labels.length === 0;
    byId("sql-chart").hidden = this.#rows.length === 0;
    byId("sql-chart-title").textContent = `Chart over ${columns[time]?.name}`;
    this.#draw();
  }

  #draw() {
    const [columns, by] = [this.#columns, this.#by.value === "" ? undefined : Number(this.#by.value)];
    const drawn = this.#rows.length > 0 ? [...this.#drawn].sort((a, b) => a - b) : [];
    const groups = [...Map.groupBy(this.#rows, ({ row }) => (by === undefined ? "" : row[by]))];
    /** @type {Curve[]} */
    const all = groups.flatMap(([label, rows]) => drawn.map((i) => ({
      name: [by !== undefined && (label === null ? "(NULL)" : String(label) || "(empty)"), (by === undefined || drawn.length > 1) && columns[i].name].filter(Boolean).join(": "),
      points: rows.map(({ t, row }) => /** @type {Point} */ (row[i] === null ? [t, NaN, "NULL"] : [t, Number(String(row[i])), String(row[i])])),
    })));
    const curves = all.length > maxCurves ? all.toSorted((a, b) => sizeOf(b) - sizeOf(a)).slice(0, maxCurves) : all;
    this.tracks = curves.length > 0 ? [graphTrack(curves, { step: stepOf(this.#rows) })] : [];

    fill(byId("sql-lines"), ...columns.map((column, i) => isNumeric(column) && this.#toggle(i, by === undefined ? drawn.indexOf(i) : -1)));
    fill(byId("sql-series"), ...(by === undefined ? [] : curves.map(({ name }, i) => el("li", "", swatch(seriesColour(i)), name))),
      all.length > curves.length && el("li", "badge warn", `Only the ${maxCurves} largest of ${whole(all.length)} lines are drawn`));
    this.#redraw();
  }

  /** @param {number} index of the column @param {number} curve its line's index, or -1 @returns {HTMLElement} */
  #toggle(index, curve) {
    const toggle = button("small", () => {
      if (!this.#drawn.delete(index)) this.#drawn.add(index);
      this.#draw();
    }, curve >= 0 && swatch(seriesColour(curve)), this.#columns[index].name);
    return Object.assign(toggle, { ariaPressed: String(this.#drawn.has(index)), value: index });
  }
}

/** @param {Column} column @returns {boolean} */
export const isTime = ({ type }) => type === "time" || type === "date";

/** @param {Curve} curve @returns {number} */
const sizeOf = ({ points }) => points.reduce((sum, [, value]) => sum + (Math.abs(value) || 0), 0);

/** Returns the step of times that are mostly regular, so that a line breaks where a row is missing. @param {{t: number}[]} rows @returns {number} */
function stepOf(rows) {
  const gaps = rows.slice(1).map(({ t }, i) => t - rows[i].t).filter((gap) => gap > 0).sort((a, b) => a - b);
  const regular = gaps.length > 1 && gaps[Math.floor((gaps.length - 1) / 2)] < 1.15 * gaps[0]; // months differ by up to 11%
  return regular ? gaps[0] : Infinity;
}
