// The rows of a SQL result: sorted exactly by a column's type, and shown a page at a time.

import { button, byId, el, fill, table } from "./dom.js";
import { counted } from "./format.js";
import { pageOf } from "./pager.js";
import { readable } from "./time.js";

/** @import {Child} from "./dom.js" */
/** @import {Column, Result} from "./wire.js" */
/** @typedef {{column: number, descending: boolean}} Order */

const pageRows = 100;
const maxCellLength = 2000;

/** @param {Column} column @returns {boolean} */
export const isNumeric = ({ type }) => type === "integer" || type === "number" || type === "float";

/** Reads the view's sort, such as "-2" for the second column descending. @param {string} sort @param {Column[]} columns @returns {Order | undefined} */
export function orderOf(sort, columns) {
  const column = Math.abs(Number(sort)) - 1;
  return columns[column] && columns[column].type !== "json" ? { column, descending: sort.startsWith("-") } : undefined;
}

export class Rows {
  #box = byId("sql-rows");
  #pager = byId("sql-pager");
  /** @type {{result: Result, order: Order | undefined} | undefined} */
  #shown;
  #sort;

  /** @param {(sort: string) => void} sort asks for another order. */
  constructor(sort) {
    this.#sort = sort;
    const wrap = byId("sql-wrap");
    wrap.addEventListener("click", () => (wrap.ariaPressed = String(this.#box.classList.toggle("wrapped"))));
  }

  /** A result that lacks rows must have been sorted by the server. @param {Result} [result] @param {Order} [order] */
  show(result, order) {
    this.#shown = result && { result: order && !result.more ? { ...result, rows: sorted(result, order) } : result, order };
    this.#turnTo(0);
  }

  /** @param {number} page */
  #turnTo(page) {
    if (!this.#shown) {
      fill(this.#box);
      fill(this.#pager);
      return;
    }
    const { result: { columns, rows, more }, order } = this.#shown;
    const total = `${more ? "the first " : ""}${counted(rows.length, "row")}`;
    const { items, controls } = pageOf(rows, { wanted: page, length: pageRows, total }, (page) => this.#turnTo(page));
    const box = table(columns.map((column, i) => this.#heading(column, i)), items.map((row) => row.map((value, i) => cell(value, columns[i]))));
    Object.assign(box, { role: "region", ariaLabel: "Rows" });
    if (order) box.querySelectorAll("th")[order.column].ariaSort = order.descending ? "descending" : "ascending";
    fill(this.#box, box);
    this.#box.firstElementChild?.scrollTo({ top: 0 });
    fill(this.#pager, ...controls);
  }

  /** @param {Column} column @param {number} index @returns {HTMLElement} */
  #heading(column, index) {
    const label = [el("span", "name", column.name), el("span", "type", column.type)];
    if (column.type === "json") return el("div", "", ...label);
    const next = () => {
      const order = this.#shown?.order;
      this.#sort(order?.column !== index ? `${index + 1}` : order.descending ? "" : `-${index + 1}`);
    };
    return Object.assign(button(isNumeric(column) ? "numeric" : "", next, ...label), { title: `Sort by ${column.name}` });
  }
}

/** @param {unknown} value @param {Column} column @returns {Child} */
function cell(value, column) {
  if (value === null) return el("div", isNumeric(column) ? "numeric" : "", el("i", "badge", "NULL"));
  if (value === "" && column.type === "text") return el("i", "badge", "empty");
  if (isNumeric(column)) return el("div", "numeric", String(value));
  if (column.type === "time") return readable(String(value));
  const text = column.type === "json" ? JSON.stringify(value) : String(value);
  return text.length > maxCellLength ? `${text.slice(0, maxCellLength)}… (a download has the rest)` : text;
}

/** Sorts as the server does: NULL first, numbers by all their digits, and text by its bytes. @param {Result} result @param {Order} order @returns {unknown[][]} */
function sorted({ columns, rows }, { column, descending }) {
  const keyOf = keyFor(columns[column].type, rows.map((row) => row[column]));
  const keyed = rows.map((row) => ({ row, key: row[column] === null ? null : keyOf(String(row[column])) }));
  keyed.sort(({ key: a }, { key: b }) => (a === b ? 0 : a === null || (b !== null && a < b) ? -1 : 1) * (descending ? -1 : 1));
  return keyed.map(({ row }) => row);
}

/** Returns a function whose results < compares rightly. @param {string} type @param {unknown[]} values @returns {(text: string) => string | number | bigint} */
function keyFor(type, values) {
  if (type === "float") return Number;
  if (type === "integer" || type === "number") {
    const scale = values.reduce((/** @type {number} */ most, value) => Math.max(most, String(value).split(".")[1]?.length ?? 0), 0);
    return (text) => {
      const [integer, fraction = ""] = text.split(".");
      return BigInt(integer + fraction.padEnd(scale, "0"));
    };
  }
  if (type === "time") return (text) => text.replace("Z", "");
  // In UTF-8, the characters that UTF-16 writes as surrogates come after those from U+E000 to U+FFFF.
  return (text) => text.replace(/[\ud800-\uffff]/g, (unit) => String.fromCharCode(unit.charCodeAt(0) + (unit < "\ue000" ? 0x2000 : -0x800)));
}
