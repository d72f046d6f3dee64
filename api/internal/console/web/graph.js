// Graphs named series of numbers: a track for the chart, and its legend.

import { el, swatch, table } from "./dom.js";
import { compact, roundUp, whole } from "./format.js";
import { level, text } from "./paint.js";
import { seriesColour } from "./theme.js";
import { readable, formatTime } from "./time.js";

/** @import {Frame, Track} from "./paint.js" */
/** @typedef {[t: number, value: number, exact?: string]} Point A value may be NaN or infinite. The tooltip prefers its exact text. */
/** @typedef {{name: string, points: Point[]}} Curve The points are in order of time, at any intervals. */

const top = 12;
const floor = 232;
const maxTipLines = 8;
const precise = new Intl.NumberFormat("en", { maximumSignificantDigits: 6 });

/** @param {number} value @returns {string} */
export function formatValue(value) {
  const size = Math.abs(value);
  if (Number.isFinite(value) && value !== 0 && (size < 1e-4 || size >= 1e15)) return value.toExponential(2);
  return size >= 1e6 ? Math.round(value).toLocaleString("en") : precise.format(value);
}

/**
 * A line joins a curve's finite points, and breaks at the others. An infinity is marked at the graph's edge.
 * @param {Curve[]} curves
 * @param {{step?: number, remark?: string}} [options] If the points are due at every step, the line also breaks where one is missing.
 *   The remark is shown in the middle.
 * @returns {Track}
 */
export function graphTrack(curves, { step = Infinity, remark = "" } = {}) {
  const levels = levelsOf(curves);
  const [low, high] = [levels[0], levels[levels.length - 1]];
  const y = (/** @type {number} */ value) => floor - ((value / 2 - low / 2) / (high / 2 - low / 2)) * (floor - top);
  // For a large and steady value, three digits would give all grid lines the same label.
  const brief = new Set(levels.map(compact)).size === levels.length && high - low > 100 && high < 1e15 && (high - low) * 10 > Math.max(high, -low);
  return {
    height: floor + 16,
    draw(frame) {
      const { ctx, left, right } = frame;
      text(frame, remark, (left + right) / 2, (top + floor) / 2, { align: "center", room: right - left });
      if (curves.length === 0) return;
      for (const value of levels) level(frame, y(value), brief ? compact(value) : formatValue(value));
      ctx.save();
      ctx.beginPath();
      ctx.rect(left, 0, right - left, floor + 12);
      ctx.clip();
      Object.assign(ctx, { lineWidth: 1.6, lineJoin: "round", lineCap: "round" });
      curves.forEach((curve, i) => drawCurve(frame, curve, step, y, frame.colours.series[i % frame.colours.series.length]));
      ctx.restore();
    },
    hit(near, pointerY) {
      const middle = (near.start + near.end) / 2;
      const closest = curves.flatMap(({ name, points }, i) => closestTo(points, middle).map(([t, value, exact]) => ({ t, value, exact, name, i })));
      const t = closest.reduce((best, { t }) => (Math.abs(t - middle) < Math.abs(best - middle) ? t : best), Infinity);
      if (!Number.isFinite(t) || Math.abs(t - middle) > Math.max(step / 2, near.end - near.start)) return undefined;
      const distance = (/** @type {{value: number}} */ { value }) => (Number.isFinite(value) ? Math.abs(y(value) - pointerY) : floor);
      const found = closest.filter((point) => point.t === t).sort((a, b) => distance(a) - distance(b));
      const lines = found.slice(0, maxTipLines).sort((a, b) => b.value - a.value)
        .map(({ name, value, exact, i }) => el("span", "", swatch(seriesColour(i)), el("b", "", exact ?? formatValue(value)), ` ${name}`));
      return { lines: [readable(formatTime(t)), ...lines, ...(found.length > lines.length ? [`and ${whole(found.length - lines.length)} more`] : [])] };
    },
  };
}

/** Least and Most are of the finite points. A further column counts the others, if there are any. @param {Curve[]} curves @returns {HTMLElement} */
export function legend(curves) {
  const others = curves.map(({ points }) => notFinite(points));
  const extra = others.some(Boolean) ? 1 : 0;
  return table(["Series", "Least", "Most", "Last", "Not finite"].slice(0, 4 + extra), curves.map(({ name, points }, i) => {
    const [least, most] = bounds(points);
    const label = el("span", "curve", swatch(seriesColour(i)), name);
    const last = points.length > 0 ? formatValue(points[points.length - 1][1]) : "–";
    return [label, ...(least <= most ? [least, most].map(formatValue) : ["–", "–"]), last, others[i]].slice(0, 4 + extra);
  }));
}

/** Such as "2 × NaN, 1 × ∞". @param {Point[]} points @returns {string} */
function notFinite(points) {
  const counts = [NaN, Infinity, -Infinity].map((kind) => [kind, points.filter(([, value]) => Object.is(value, kind)).length]);
  return counts.filter(([, n]) => n > 0).map(([kind, n]) => `${whole(n)} × ${formatValue(kind)}`).join(", ");
}

/** Returns the least and the greatest finite value. With none, the first is the greater. @param {Point[]} points @returns {[number, number]} */
function bounds(points) {
  let [low, high] = [Infinity, -Infinity];
  for (const [, value] of points) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return [low, high];
}

/** Returns the points of the time that is closest to t. @param {Point[]} points @param {number} t @returns {Point[]} */
function closestTo(points, t) {
  const time = points.reduce((best, [at]) => (Math.abs(at - t) < Math.abs(best - t) ? at : best), Infinity);
  return points.filter(([at]) => at === time);
}

/** Returns round values for the grid, covering every finite value of the curves. @param {Curve[]} curves @returns {number[]} */
function levelsOf(curves) {
  let [low, high] = bounds(curves.flatMap(({ points }) => points));
  if (low > high) return [0, 1];
  if (high - low <= Math.abs(high) * 1e-9) [low, high] = [Math.min(low, 0), Math.max(high, 0) || (low ? 0 : 1)];
  const step = roundUp(Math.max(high / 5 - low / 5, 1e-300));
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, i) => Math.max(Math.min((first + i) * step, Number.MAX_VALUE), -Number.MAX_VALUE));
}

/** @param {Frame} frame @param {Curve} curve @param {number} step @param {(value: number) => number} y @param {string} colour */
function drawCurve({ ctx, window, left, right }, { points }, step, y, colour) {
  const scale = (right - left) / (window.end - window.start);
  const joined = (/** @type {Point | undefined} */ a, /** @type {Point | undefined} */ b) => a && b && Number.isFinite(a[1]) && Number.isFinite(b[1]) && b[0] - a[0] <= 1.5 * step;
  // Where there is room, dots tell the points from the line between them.
  const sparse = points.length > 1 && ((points[points.length - 1][0] - points[0][0]) * scale) / points.length > 16;
  const [line, marks] = [new Path2D(), new Path2D()];
  points.forEach((point, i) => {
    const [x, value] = [left + (point[0] - window.start) * scale, point[1]];
    if (Number.isNaN(value)) return;
    if (!Number.isFinite(value)) {
      const [tip, base] = value > 0 ? [top - 10, top - 4] : [floor + 10, floor + 4];
      marks.moveTo(x, tip);
      marks.lineTo(x - 4, base);
      marks.lineTo(x + 4, base);
      return;
    }
    const continues = joined(points[i - 1], point);
    if (continues) line.lineTo(x, y(value));
    else line.moveTo(x, y(value));
    if (sparse || !(continues || joined(point, points[i + 1]))) {
      marks.moveTo(x, y(value));
      marks.arc(x, y(value), 2.2, 0, 2 * Math.PI);
    }
  });
  ctx.strokeStyle = ctx.fillStyle = colour;
  ctx.stroke(line);
  ctx.fill(marks);
}
