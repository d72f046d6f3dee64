// A table of records.

import { el, table } from "./dom.js";
import { counted } from "./format.js";
import { readable } from "./time.js";

/** @import {Row} from "./wire.js" */

const maxColumns = 100;

/** @param {Row[]} records @returns {HTMLElement} */
export function recordTable(records) {
  const all = [...new Set(records.flatMap(({ fields }) => Object.keys(fields)))];
  const names = all.slice(0, maxColumns);
  const cell = (/** @type {Row} */ { fields }, /** @type {string} */ name) => {
    const value = Object.hasOwn(fields, name) ? fields[name] : "";
    if (value === null) return el("span", "muted", "null");
    const text = typeof value === "string" ? value : JSON.stringify(value);
    return text.length > 1000 ? `${text.slice(0, 1000)}…` : text;
  };
  const omitted = all.length > names.length ? [`and ${counted(all.length - names.length, "more field")}`] : [];
  return table(["id", "start", "end", ...names, ...omitted], records.map((record) => [
    record.id,
    readable(record.start ?? ""),
    record.end && record.end !== record.start ? readable(record.end) : el("span", "muted", record.end ? "a point" : "open"),
    ...names.map((name) => cell(record, name)),
  ]));
}
