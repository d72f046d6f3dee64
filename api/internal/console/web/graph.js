// The track that graphs the result of a PromQL query.

import { el, swatch } from "./dom.js";
import { compact, roundUp } from "./format.js";
import { level, text } from "./paint.js";
import { seriesColour } from "./theme.js";
import { readable, formatTime } from "./time.js";

/** @import {Frame, Track} from "./paint.js" */
/** @import {Series} from "./wire.js" */
/** @typedef {{name: string, points: {t: number, value: number}[]}} Curve */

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

/** A native histogram is graphed by its count. @param {Series} series @returns {Curve} */
export function curveOf({ metric: { __name__ = "", ...labels }, values = [], histograms = [] }) {
  const pairs = Object.entries(labels).map(([name, value]) => `${name}=${JSON.stringify(value)}`).join(", ");
  const point = (/** @type {number} */ t, /** @type {string} */ value) => ({ t: t * 1000, value: Number(value.replace("Inf", "Infinity")) });
  return {
    name: (pairs || !__name__ ? `${__name__}{${pairs}}` : __name__) + (histograms.length ? " (count)" : ""),
    points: [...values.map(([t, value]) => point(t, value)), ...histograms.map(([t, { count }]) => point(t, count))].sort((a, b) => a.t - b.t),
  };
}

/**
 * @param {Curve[]} curves
 * @param {number} step between points; a longer interval without a point is left blank
 * @param {string} remark is shown in the middle
 * @returns {Track}
 */
export function graphTrack(curves, step, remark) {
  const levels = levelsOf(curves);
  const [low, high] = [levels[0], levels[levels.length - 1]];
  const y = (/** @type {number} */ value) => floor - ((value - low) / (high - low)) * (floor - top);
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
      ctx.rect(left, 0, right - left, floor + 8);
      ctx.clip();
      Object.assign(ctx, { lineWidth: 1.6, lineJoin: "round", lineCap: "round" });
      curves.forEach((curve, i) => drawCurve(frame, curve, step, y, frame.colours.series[i % frame.colours.series.length]));
      ctx.restore();
    },
    hit(near, pointerY) {
      const t = Math.round((near.start + near.end) / 2 / step) * step;
      const found = curves.flatMap(({ name, points }, i) => points.filter((point) => Math.abs(point.t - t) <= step / 2).slice(0, 1).map((point) => ({ ...point, name, i })));
      if (found.length === 0) return undefined;
      const nearest = found.sort((a, b) => Math.abs(y(a.value) - pointerY) - Math.abs(y(b.value) - pointerY)).slice(0, maxTipLines);
      const lines = nearest.sort((a, b) => b.value - a.value).map(({ name, value, i }) => el("span", "", swatch(seriesColour(i)), el("b", "", formatValue(value)), ` ${name}`));
      return { lines: [readable(formatTime(found[0].t)), ...lines] };
    },
  };
}

/** Returns round values for the grid, covering every finite value of the curves. @param {Curve[]} curves @returns {number[]} */
function levelsOf(curves) {
  let [low, high] = [Infinity, -Infinity];
  for (const { value } of curves.flatMap(({ points }) => points)) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return [0, 1];
  if (high - low <= Math.abs(high) * 1e-9) [low, high] = [Math.min(low, 0), Math.max(high, 0) || (low ? 0 : 1)];
  const step = roundUp(high / 5 - low / 5);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

/** @param {Frame} frame @param {Curve} curve @param {number} step @param {(value: number) => number} y @param {string} colour */
function drawCurve({ ctx, window, left, right }, { points }, step, y, colour) {
  const scale = (right - left) / (window.end - window.start);
  let last = -Infinity;
  ctx.beginPath();
  for (const { t, value } of points) {
    if (!Number.isFinite(value)) continue;
    const x = left + (t - window.start) * scale;
    if (t - last > 1.5 * step) ctx.moveTo(x - 0.5, y(value)); // so that a lone point shows
    ctx.lineTo(x, y(value));
    last = t;
  }
  ctx.strokeStyle = colour;
  ctx.stroke();
}
