// Shows the lines of an EXPLAIN, and finds the shards that they name.

import { el } from "./dom.js";

/** @import {Result} from "./wire.js" */

/** @param {Result} result @returns {string[] | undefined} Undefined for the result of any other statement. */
export const planOf = ({ columns, rows }) => (columns.length === 1 && columns[0].name === "plan" ? rows.map(([line]) => String(line)) : undefined);

/** Each table, and the engine's plan, begins with a line that isn't indented. @param {string[]} plan @returns {{title: string, lines: string[]}[]} */
function sectionsOf(plan) {
  const starts = plan.flatMap((line, i) => (line.startsWith(" ") ? [] : [i]));
  return starts.map((start, i) => ({ title: plan[start], lines: plan.slice(start + 1, starts[i + 1]).map((line) => line.slice(2)) }));
}

/** @param {string[]} plan @returns {HTMLElement[]} */
export function showPlan(plan) {
  return sectionsOf(plan).map(({ title, lines }) => el("section", "explained", el("h2", "", title), el("pre", "", ...lines.map((line) => {
    const depth = line.search(/[^ │├└─]|$/);
    const [, label = "", rest] = /^(\w+: |.*:$)?(.*)/s.exec(line.slice(depth)) ?? [];
    return el("div", "", el("span", "muted", line.slice(0, depth)), el("span", "", el("span", /^[a-z]/.test(label) ? "muted" : "title", label), rest));
  }))));
}

/** Returns the names of a table's shards that the statement would ask. @param {string[]} plan @param {string} table @returns {Set<string>} */
export function shardsPlanned(plan, table) {
  const own = sectionsOf(plan).filter(({ title }) => title.startsWith(`Table ${table}: `) || title.startsWith(`Table ${table} as `));
  return new Set(own.flatMap(({ lines }) => lines.flatMap((line) => /^ {2}(.+) \([\w-]+\) for /.exec(line)?.[1] ?? [])));
}
