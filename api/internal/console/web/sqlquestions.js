// First questions about a dataset, written from its span of time and a sample of its records.

import { address } from "./api.js";
import { quoteName } from "./sqlwords.js";
import { day, formatTime, hour, minute, parseTime, readable, roundTimes, second, stepOf } from "./time.js";

/** @import {Client} from "./api.js" */
/** @import {Field, Result} from "./wire.js" */
/** @typedef {{title: string, statement: string}} Question */
/** @typedef {{listed: string, first: number, last: number, lasting: boolean, category?: {name: string, few: boolean}, measure?: string}} Traits */

const sampleRows = 500;
const maxSampledFields = 100;
const maxSeries = 8;
/** The names of numbers whose average means little. */
const notAMeasure = /(^|[^a-z])(id|no|number|code|fips|zip|key|lat|lon|lng|latitude|longitude|year|yearmonth|month|day|time)$/i;

/** From short to long. The format cuts a time to the unit's start. */
const units = [
  { name: "second", length: second, format: "%Y-%m-%d %H:%i:%s", type: "DATETIME" },
  { name: "minute", length: minute, format: "%Y-%m-%d %H:%i:00", type: "DATETIME" },
  { name: "hour", length: hour, format: "%Y-%m-%d %H:00:00", type: "DATETIME" },
  { name: "day", length: day },
  { name: "month", length: 31 * day, format: "%Y-%m-01", type: "DATE" },
  { name: "year", length: 365 * day, format: "%Y-01-01", type: "DATE" },
];

/** @param {Client} client @param {string} table @param {Field[]} columns @param {AbortSignal} signal @returns {Promise<Question[]>} */
export async function questionsFor(client, table, columns, signal) {
  const rowsOf = async (/** @type {string} */ q) => /** @type {Result} */ (await client.get(address("v1/sql", { q }), signal)).rows;
  const [[first, last]] = await rowsOf(`SELECT min(start), max(start) FROM ${quoteName(table)}`);
  if (first === null) return [];
  const fields = columns.slice(3).filter(({ doubt }) => !doubt).slice(0, maxSampledFields);
  const sampleOf = (/** @type {Field[]} */ wanted) => rowsOf(`SELECT ${["start", "end", ...wanted.map(({ name }) => quoteName(name))].join(", ")} FROM ${quoteName(table)} LIMIT ${sampleRows}`);
  const usable = columns.filter(({ doubt }) => !doubt);
  const sample = await sampleOf(fields).catch(() => {
    usable.length = 3; // some field can't be read, so the questions use none
    fields.length = 0;
    return sampleOf(fields);
  });
  const found = fields.map(({ name, type }, i) => {
    const values = sample.map((row) => row[i + 2]).filter((value) => value !== null && value !== "");
    return { name, type, filled: values.length / sample.length, distinct: new Set(values).size };
  }).filter(({ filled, distinct }) => filled > 0.3 && distinct > 1);

  const categories = found.filter(({ type, distinct }) => (type === "text" || type === "boolean") && distinct <= sample.length / 2);
  const category = categories.find(({ distinct }) => distinct > 2) ?? categories[0];
  const numbers = found.filter(({ type, distinct }) => type === "number" || type === "float" || (type === "integer" && distinct < sampleRows));
  const measure = numbers.find(({ name }) => !notAMeasure.test(name.replace(/([a-z])([A-Z])/g, "$1_$2")));
  return write(table, columns, {
    listed: usable.length < columns.length ? usable.map(({ name }) => quoteName(name)).join(", ") : "*",
    first: parseTime(String(first)), last: parseTime(String(last)), lasting: sample.some(([start, end]) => end !== start),
    category: category && { name: category.name, few: category.distinct <= maxSeries }, measure: measure?.name,
  });
}

/** @param {string} table @param {Field[]} columns @param {Traits} traits @returns {Question[]} */
function write(table, columns, { listed, first, last, lasting, category, measure }) {
  const taken = new Set(columns.flatMap(({ name, aliases = [] }) => [name, ...aliases]).map((name) => name.toLowerCase()));
  /** A result's name must differ from every column's, or GROUP BY is ambiguous. @param {string} name @returns {string} */
  const fresh = (name) => (taken.has(name) ? fresh(`${name}_`) : name);
  const literal = (/** @type {number} */ t) => `'${readable(formatTime(t)).replace(" 00:00:00", "")}'`;
  const unitFor = (/** @type {number} */ length) => units.find((unit) => length / unit.length <= 400) ?? units[units.length - 1];
  const [from, records] = [`FROM ${quoteName(table)}`, fresh("records")];
  const count = `count(*) AS ${records}`;

  /** @param {typeof units[0]} unit @param {string} values @param {{by?: string, where?: string}} [options] @returns {string} */
  function per({ name, format, type }, values, { by, where } = {}) {
    const period = format ? `CAST(date_format(start, '${format}') AS ${type})` : "date(start)";
    const [label, series] = [fresh(name), by ? `, ${by}` : ""];
    return [`SELECT ${period} AS ${label}${series}, ${values}`, from, where, `GROUP BY ${label}${series}`, `ORDER BY ${label}`].filter(Boolean).join("\n");
  }

  const unit = unitFor(last - first);
  // The last tenth of the time or so, from a round time on.
  const about = last - Math.min((last - first) / 10, 30 * unit.length);
  const [since] = roundTimes({ start: about, end: about }, stepOf(Math.min(unit.length, 30 * day)));
  const [recent, finer] = [`WHERE start >= ${literal(since)}`, unitFor(last - since)];
  const lately = `since ${literal(since).slice(1, -1)}`;
  const [group, value] = [category && quoteName(category.name), measure && quoteName(measure)];
  const [seconds, ofDay] = [fresh("seconds"), fresh("hour")];
  /** @type {[string, string | false | undefined][]} */
  const all = [
    ["Latest records", `SELECT ${listed}\n${from}\nORDER BY start DESC\nLIMIT 100`],
    [`Records per ${unit.name}`, per(unit, count)],
    [`Per ${finer.name} ${lately}`, per(finer, count, { where: recent })],
    [`Per ${unit.name} and ${category?.name}`, category?.few && per(unit, count, { by: group })],
    [`Most common ${category?.name}`, group && `SELECT ${group}, ${count}\n${from}\nGROUP BY ${group}\nORDER BY ${records} DESC\nLIMIT 20`],
    [`Average ${measure} per ${unit.name}`, value && per(unit, `avg(${value}) AS ${fresh("average")}`)],
    ["Busiest hours of the day", !lasting && last - first > day && `SELECT hour(start) AS ${ofDay}, ${count}\n${from}\nGROUP BY ${ofDay}\nORDER BY ${records} DESC`],
    [`Longest ${lately}`, lasting && `SELECT id, start, end, timestampdiff(SECOND, start, end) AS ${seconds}\n${from}\n${recent}\nORDER BY ${seconds} DESC\nLIMIT 20`],
    [`Most at once ${lately}`, lasting && `SELECT peak(start, end) AS ${fresh("at_once")}\n${from}\nWHERE overlaps(start, end, ${literal(since)}, NULL)`],
    ["Which shards are asked?", `EXPLAIN SELECT count(*)\n${from}\n${recent}`],
  ];
  return all.flatMap(([title, statement]) => (statement ? [{ title, statement }] : []));
}
