// Reads the text of a SQL statement, which may be unfinished, and derives other statements from it.

/**
 * @typedef {object} Token
 * @property {"comment" | "string" | "quoted" | "number" | "word" | "sign"} kind `quoted` is a name in backticks.
 * @property {string} text
 * @property {number} start
 * @property {number} end
 */

const pattern = new RegExp([
  /(?<comment>#.*|--(?!\S).*|\/\*[^]*?(?:\*\/|$))/,
  /(?<string>'(?:[^'\\]|\\[^]?|'')*'?|"(?:[^"\\]|\\[^]?|"")*"?)/,
  /(?<quoted>`(?:[^`]|``)*`?)/,
  /(?<number>\d+(?:\.\d*)?(?:[eE][+-]?\d+)?(?![\p{L}\p{N}_$]))/u,
  /(?<word>[\p{L}\p{M}\p{N}_$@]+)/u,
  /(?<sign>\S)/,
].map(({ source }) => source).join("|"), "gu");

/** Returns all but the white space. @param {string} text @returns {Token[]} */
export function tokensOf(text) {
  return [...text.matchAll(pattern)].map(({ 0: text, index, groups = {} }) => {
    const kind = /** @type {Token["kind"]} */ (Object.keys(groups).find((name) => groups[name] !== undefined));
    return { kind, text, start: index, end: index + text.length };
  });
}

/** Returns the tokens without the comments. @param {string} text @returns {Token[]} */
export const codeOf = (text) => tokensOf(text).filter(({ kind }) => kind !== "comment");

/** Returns the name that a word or a quoted name stands for. @param {Token} token @returns {string} */
export const nameOf = ({ kind, text }) => (kind === "quoted" ? text.slice(1).replace(/`(`?)/g, "$1") : text);

/** Returns the first word, in upper case. @param {string} statement @returns {string} */
export const verbOf = (statement) => codeOf(statement)[0]?.text.toUpperCase() ?? "";

/**
 * Returns the token at a position that the server gives. The server counts code points, and JavaScript counts UTF-16 units.
 * @param {string} statement
 * @param {number} line
 * @param {number} column
 * @returns {{start: number, end: number}}
 */
export function tokenAt(statement, line, column) {
  const lines = statement.split("\n");
  const at = [...lines.slice(0, line - 1), [...lines[line - 1] ?? ""].slice(0, column - 1).join("")].join("\n").length;
  const { start, end } = tokensOf(statement).find((token) => token.start <= at && at < token.end) ?? { start: at, end: at };
  return { start, end };
}

/** Leaves out the semicolons and comments at the end. @param {string} statement @returns {string} */
const bodyOf = (statement) => statement.slice(0, codeOf(statement).findLast(({ text }) => text !== ";")?.end);

/** @param {string} query @param {number} column from 0 @param {boolean} descending @returns {string} */
export const sortedBy = (query, column, descending) => `SELECT * FROM (\n${bodyOf(query)}\n) AS result ORDER BY ${column + 1}${descending ? " DESC" : ""}`;

/** Returns the query that counts the records of a DELETE. @param {string} statement @returns {string} */
export const countOfDelete = (statement) => `SELECT count(*) FROM (SELECT 1 ${bodyOf(statement).slice(codeOf(statement)[0].end)}\n) AS matches`;
