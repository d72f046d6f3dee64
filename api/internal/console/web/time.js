// Times are milliseconds since the epoch, shown in UTC. An unbounded side is infinite.

/** @import {Range} from "./wire.js" */
/** @typedef {{start: number, end: number}} Span Half-open, as everywhere. */

export const second = 1000;
export const minute = 60 * second;
export const hour = 60 * minute;
export const day = 24 * hour;
const month = 30.436875 * day;
const year = 12 * month;

/** The range of times that the server accepts. @type {Span} */
export const calendar = { start: Date.parse("0001-01-01T00:00:00Z"), end: Date.parse("9999-12-31T23:59:59Z") };

/** How far PromQL looks back for a sample, by default. */
export const lookBack = 5 * minute;

/** @type {Record<string, number>} */
export const units = { ns: 1e-6, us: 1e-3, ms: 1, s: second, m: minute, h: hour, d: day, w: 7 * day };

/**
 * Parses a time in any form that the server accepts, or returns NaN.
 * @param {string} text
 * @param {number} [now]
 * @returns {number}
 */
export function parseTime(text, now = Date.now()) {
  const iso = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d)?)(\.\d+)?)? ?(Z|[+-]\d\d:?\d\d)?$/i.exec(text);
  if (iso) return Date.parse(`${iso[1]}T${iso[2] ?? "00:00"}${iso[4] ?? "Z"}`) + Number(iso[3] ?? 0) * second;
  if (/^-?\d+(\.\d+)?$/.test(text)) {
    const t = Number(text) * second;
    return t >= calendar.start && t <= calendar.end ? t : Number(text); // too large for seconds, it counts milliseconds
  }
  const relative = /^now(?:([+-])((?:[\d.]+[a-z]+)+))?$/.exec(text);
  if (!relative) return NaN;
  let offset = 0;
  for (const [, n, unit] of (relative[2] ?? "").matchAll(/([\d.]+)([a-z]+)/g)) offset += Number(n) * units[unit];
  return now + (relative[1] === "-" ? -offset : offset);
}

/** @param {Range} range @returns {Span} */
export const spanOf = ({ start, end }) => ({ start: start ? parseTime(start) : -Infinity, end: end ? parseTime(end) : Infinity });

/** @param {Span} a @param {Span} b @returns {boolean} */
export const overlaps = (a, b) => Math.max(a.start, b.start) < Math.min(a.end, b.end);

/** @param {number} value @param {number} least @param {number} most @returns {number} */
export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** Returns RFC 3339, or "" for an unbounded side. @param {number} t @returns {string} */
export function formatTime(t) {
  if (!Number.isFinite(t)) return "";
  return new Date(clamp(Math.round(t), calendar.start, calendar.end)).toISOString().replace(".000Z", "Z");
}

/** Makes RFC 3339 easier to read, and keeps every digit. @param {string} text @returns {string} */
export const readable = (text) => text.replace("T", " ").replace("Z", "");

/** Formats a span, with only as many digits as its length needs. @param {Span} span @returns {string} */
export function describeSpan({ start, end }) {
  const length = end - start;
  const digits = length < 10 * second ? 23 : length < hour ? 19 : 16;
  const [from, to] = [start, end].map((t) => readable(formatTime(t)).slice(0, digits));
  if (!from || !to) return from ? `from ${from}` : to ? `until ${to}` : "all time";
  return `${from} → ${from.slice(0, 10) === to.slice(0, 10) ? to.slice(11) : to}`;
}

/** Formats a length of time in its largest unit. @param {number} length @returns {string} */
export function describeLength(length) {
  /** @type {[number, string][]} */
  const names = [[year, "year"], [month, "month"], [day, "day"], [hour, "hour"], [minute, "minute"], [second, "second"]];
  // 365 days are a little less than the average year.
  const [size, name] = names.find(([size]) => length >= Math.min(size, 365 * day)) ?? [1, "millisecond"];
  const n = Number((length / size).toFixed(length < 1 ? 3 : 1));
  return `${n} ${name}${n === 1 ? "" : "s"}`;
}

/** @typedef {{length: number, months: number, text: string}} Step A round length; `text` is its form in the parameter step. */

/** @type {Step[]} */
const steps = /** @type {const} */ ([
  ["ms", 1, [1, 2, 5, 10, 20, 50, 100, 200, 500]],
  ["s", second, [1, 2, 5, 10, 15, 30]],
  ["m", minute, [1, 2, 5, 10, 15, 30]],
  ["h", hour, [1, 2, 3, 6, 12]],
  ["d", day, [1, 2, 7, 14]],
  ["mo", month, [1, 3, 6]],
  ["y", year, [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000]],
]).flatMap(([unit, size, counts]) => counts.map((n) => ({ length: n * size, months: size < month ? 0 : Math.round((n * size) / month), text: n + unit })));

/** Returns the shortest round step of at least that length. @param {number} length @returns {Step} */
export const stepOf = (length) => steps.find((step) => step.length >= length) ?? steps[steps.length - 1];

/**
 * Returns the round times from the last one before the span to the first one after it.
 * @param {Span} span
 * @param {Step} step
 * @returns {number[]}
 */
export function roundTimes({ start, end }, { length, months }) {
  const monday = length % (7 * day) === 0 ? 4 * day : 0;
  const date = new Date(start);
  const first = Math.floor(months ? (date.getUTCFullYear() * 12 + date.getUTCMonth()) / months : (start - monday) / length);
  const times = [];
  for (let n = first; times.length < 2 || times[times.length - 1] < end; n++) {
    times.push(months ? new Date(0).setUTCFullYear(0, n * months) : n * length + monday);
  }
  return times;
}

/** Returns a tick's label, and the year or the date that the label leaves out. @param {number} t @param {Step} step @returns {[string, string]} */
export function tickLabel(t, step) {
  const iso = new Date(t).toISOString();
  const monthName = "JanFebMarAprMayJunJulAugSepOctNovDec".slice(Number(iso.slice(5, 7)) * 3 - 3).slice(0, 3);
  if (step.months >= 12) return [iso.slice(0, 4), ""];
  if (step.length >= day) return [step.months ? monthName : `${monthName} ${Number(iso.slice(8, 10))}`, iso.slice(0, 4)];
  return [iso.slice(11, step.length >= minute ? 16 : step.length >= second ? 19 : 23), iso.slice(0, 10)];
}
