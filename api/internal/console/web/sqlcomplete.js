// Finds what may complete the word before the caret.

import { codeOf, nameOf, tokensOf } from "./sqltext.js";
import { functions, isReserved, keywords, quoteName } from "./sqlwords.js";

/** @import {Tables} from "./sqltables.js" */
/** @import {Token} from "./sqltext.js" */
/** @typedef {{label: string, about: string, text: string}} Option `text` is what it inserts. */
/** @typedef {{start: number, end: number, options: Option[]}} Completion An option replaces the text from start to end. */

const maxOptions = 100;

const is = (/** @type {Token | undefined} */ token, /** @type {string[]} */ ...texts) => texts.includes(token?.text.toUpperCase() ?? "");
const isBuiltIn = (/** @type {Option} */ { about }) => about === "function" || about === "keyword";
const isName = (/** @type {Token | undefined} */ token) => token?.kind === "quoted" || (token?.kind === "word" && !isReserved(token.text));

/**
 * @param {string} text
 * @param {number} caret
 * @param {Tables} tables
 * @param {boolean} asked whether the user asked for the list. If not, it is offered only for a word that is begun, or after a dot.
 * @returns {Completion | undefined}
 */
export function complete(text, caret, tables, asked) {
  const current = tokensOf(text.slice(0, caret)).find(({ end }) => end === caret);
  if (current && ["comment", "string", "number"].includes(current.kind)) return undefined;
  const begun = current?.kind === "sign" ? undefined : current;
  const [start, typed] = begun ? [begun.start, nameOf(begun).toLowerCase()] : [caret, ""];
  const rest = (begun?.kind === "quoted" ? /^[^`\s,]*`/ : /^\w*/).exec(text.slice(caret))?.[0] ?? "";
  const before = codeOf(text.slice(0, start));
  if (!asked && !begun && !is(current, ".")) return undefined;

  const code = codeOf(text.slice(0, start) + "?" + text.slice(caret + rest.length)); // an open backtick would hide the rest
  const all = candidates(before, code, tables).filter((option) => begun?.kind !== "quoted" || !isBuiltIn(option));
  // Enter after a finished word must begin a new line.
  if (!asked && all.some((option) => option.text.toLowerCase() === begun?.text.toLowerCase())) return undefined;
  const at = (/** @type {Option} */ { label }) => label.toLowerCase().indexOf(typed);
  const within = typed.length > 2 ? all.filter((option) => at(option) > 0 && !isBuiltIn(option)) : [];
  const options = [...all.filter((option) => at(option) === 0), ...within].slice(0, maxOptions);
  return options.length > 0 ? { start, end: caret + rest.length, options } : undefined;
}

/** @param {Token[]} before the word @param {Token[]} code the whole statement @param {Tables} tables @returns {Option[]} */
function candidates(before, code, tables) {
  const last = before.at(-1);
  const tableOptions = tables.names.map((name) => ({ label: name, about: "table", text: quoteName(name) }));
  const keywordOptions = keywords.map((word) => ({ label: word, about: "keyword", text: word }));
  if (beginsTable(before, before.length) || (before.length === 1 && is(last, "DESCRIBE"))) return tableOptions;
  if (is(last, "AS")) return [];

  const sources = sourcesOf(code);
  const fieldsOf = (/** @type {string} */ table) => tables.columnsOf(table)
    .flatMap(({ name, type, aliases = [] }) => [name, ...aliases].map((label) => ({ label, about: type, text: quoteName(label) })));
  if (is(last, ".")) {
    const qualifier = before.length > 1 ? nameOf(before[before.length - 2]) : "";
    if (beginsTable(before, before.length - 2)) return tableOptions;
    return fieldsOf(sources.find(({ alias }) => alias.toLowerCase() === qualifier.toLowerCase())?.table ?? qualifier);
  }
  // After a value or a name, no other can follow.
  const endsValue = is(last, ")") || last?.kind === "string" || last?.kind === "number" || (is(last, "*") && is(before.at(-2), "SELECT"));
  if (!last || endsValue || isName(last)) return keywordOptions;
  const fields = (sources.length > 0 ? sources.map(({ table }) => table) : [tables.current]).flatMap(fieldsOf);
  const results = code.filter((token, i) => is(code[i - 1], "AS") && isName(token)).map(nameOf);
  const aliases = [...results, ...sources.map(({ alias }) => alias)].map((label) => ({ label, about: "name", text: quoteName(label) }));
  const names = [...fields, ...aliases].filter(({ label }, i, all) => all.findIndex((other) => other.label === label) === i);
  return [...names, ...functions.map((name) => ({ label: name, about: "function", text: `${name}(` })), ...keywordOptions];
}

/** Reports whether the name of a table is due at an index. @param {Token[]} code @param {number} index @returns {boolean} */
function beginsTable(code, index) {
  if (is(code[index - 1], "FROM")) return !is(code[index - 4], "EXTRACT");
  if (!is(code[index - 1], ",")) return is(code[index - 1], "JOIN");
  return is(code.slice(0, index).findLast((token) => is(token, "FROM", "SELECT", "WHERE", "BY", "ON", "LIMIT", "(")), "FROM");
}

/** Returns the tables that a statement reads. A table without an alias has its name for one. @param {Token[]} code @returns {{table: string, alias: string}[]} */
function sourcesOf(code) {
  return code.flatMap((token, i) => {
    if (!isName(token) || !beginsTable(code, i)) return [];
    const at = is(code[i + 1], ".") && isName(code[i + 2]) ? i + 2 : i; // after the database's name
    const alias = code[is(code[at + 1], "AS") ? at + 2 : at + 1];
    return [{ table: nameOf(code[at]), alias: nameOf(isName(alias) ? alias : code[at]) }];
  });
}
