// The canvas: a time axis, tracks beneath it, and the selection and the tooltip over them.

import { byId, el, fill } from "./dom.js";
import { box, fonts, rules, text } from "./paint.js";
import { readPalette } from "./theme.js";
import { clamp, describeLength, roundTimes, stepOf, tickLabel } from "./time.js";

/** @import {Frame, Hit, Track} from "./paint.js" */
/** @import {Span} from "./time.js" */
/** @typedef {Pick<Frame, "window" | "selection" | "lit" | "inspected"> & {tracks: Track[]}} Content */
/** @typedef {{x: number, y: number}} Point In CSS pixels from the canvas's corner. */

export const axisHeight = 32;
const margin = 14;

export class Chart {
  canvas = byId("chart", HTMLCanvasElement);
  /** The range that is being dragged out. @type {Span | undefined} */
  draft;
  /** Where the pointer hovers. @type {Point | undefined} */
  hover;

  #tip = byId("tip");
  #colours = readPalette();
  #width = 0;
  /** @type {Content | undefined} */
  #content;

  /** @param {() => void} resized */
  constructor(resized) {
    new ResizeObserver(([entry]) => {
      if (entry.contentRect.width === this.#width) return;
      this.#width = entry.contentRect.width;
      resized();
    }).observe(this.canvas);
  }

  get left() {
    return this.#width < 600 ? 84 : 132;
  }

  /** The width of the plot. */
  get span() {
    return Math.max(this.#width - this.left - margin, 1);
  }

  /** @param {Span} window @param {number} x @returns {number} */
  timeAt({ start, end }, x) {
    return start + clamp((x - this.left) / this.span, 0, 1) * (end - start);
  }

  restyle() {
    this.#colours = readPalette();
  }

  /** @param {Point} point @returns {Hit | undefined} */
  hit({ x, y }) {
    if (!this.#content || x < this.left) return undefined;
    const { window, tracks } = this.#content;
    let top = axisHeight;
    for (const track of tracks) {
      if (y >= top && y < top + track.height) return track.hit({ start: this.timeAt(window, x - 2), end: this.timeAt(window, x + 2) }, y - top);
      top += track.height;
    }
    return undefined;
  }

  /** @param {Content} content */
  draw(content) {
    this.#content = content;
    const { window, tracks } = content;
    const height = tracks.reduce((sum, track) => sum + track.height, axisHeight + 4);
    const ctx = this.#clear(height);
    const [left, right, scale] = [this.left, this.left + this.span, this.span / (window.end - window.start)];
    /** @type {Frame} */
    const frame = { ...content, ctx, colours: this.#colours, left, right, x: (t) => clamp(left + (t - window.start) * scale, left, right) };

    drawAxis(frame, height);
    ctx.save();
    ctx.translate(0, axisHeight);
    for (const track of tracks) {
      track.draw(frame);
      ctx.translate(0, track.height);
    }
    ctx.restore();

    const guides = tracks.flatMap((track) => track.guides ?? []).filter((t) => t > window.start && t < window.end);
    if (guides.length < this.span / 16) rules(frame, guides, [axisHeight + 14, height - 8], frame.colours.good, [2, 3]);
    const hover = this.draft ? undefined : this.hover;
    const hit = hover && this.hit(hover);
    if (hover && hit && !hit.bar) rules(frame, [this.timeAt(window, hover.x)], [axisHeight, height], frame.colours.muted, [1, 2]);
    this.#showTip(hover, hit);
  }

  /** @param {number} height @returns {CanvasRenderingContext2D} */
  #clear(height) {
    const { canvas } = this;
    const [across, down] = [Math.round(this.#width * devicePixelRatio), Math.round(height * devicePixelRatio)];
    if (canvas.width !== across || canvas.height !== down) {
      [canvas.width, canvas.height, canvas.style.height] = [across, down, `${height}px`];
    }
    const ctx = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    ctx.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    ctx.clearRect(0, 0, this.#width, height);
    ctx.textBaseline = "middle";
    return ctx;
  }

  /** @param {Point | undefined} point @param {Hit | undefined} hit */
  #showTip(point, hit) {
    const tip = this.#tip;
    tip.hidden = !hit;
    if (!point || !hit) return;
    fill(tip, ...hit.lines.map((line) => el("div", "", line)));
    const beside = point.x + 14 + tip.offsetWidth < this.#width ? point.x + 14 : point.x - 14 - tip.offsetWidth;
    Object.assign(tip.style, { left: `${Math.max(beside, 0)}px`, top: `${point.y + 16}px` });
  }
}

/** @param {Frame} frame @param {number} height */
function drawAxis(frame, height) {
  const { ctx, colours, window, left, right, x } = frame;
  const length = window.end - window.start;
  const step = stepOf((length * (length < 20_000 ? 100 : 64)) / (right - left));
  const ticks = roundTimes(window, step).filter((t) => t > window.start && t < window.end);
  ctx.fillStyle = colours.sunken;
  ctx.fillRect(0, 0, right + margin, axisHeight - 4);
  rules(frame, ticks, [axisHeight - 4, height], colours.grid);
  text(frame, "UTC", margin, 14, { font: fonts.strong });

  // The first label has its year or date beneath it, and so has each label at which that changes.
  const [from, to] = drawSelection(frame, height);
  let last = "";
  for (const t of ticks) {
    const [at, [name, context]] = [x(t), tickLabel(t, step)];
    const half = context !== last && context.length > 4 ? 34 : name.length * 3.5;
    if (at + half > right + margin || (at + half > from && at - half < to)) continue;
    text(frame, name, at, context ? 9 : 14, { align: "center" });
    if (context !== last) text(frame, context, at, 21, { align: "center", colour: colours.text });
    last = context;
  }
}

/** Returns the part of the axis that the selection's label covers. @param {Frame} frame @param {number} height @returns {[number, number]} */
function drawSelection(frame, height) {
  const { ctx, colours, selection, x } = frame;
  if (!selection || !(x(selection.start) < x(selection.end))) return [0, 0];
  const { start, end } = selection;
  ctx.fillStyle = colours.wash;
  ctx.fillRect(x(start), 0, x(end) - x(start), height);
  rules(frame, [start, end], [axisHeight - 4, height], colours.accent);
  if (!Number.isFinite(end - start)) return [0, 0];
  const length = describeLength(end - start);
  ctx.font = fonts.strong;
  const half = ctx.measureText(length).width / 2 + 9;
  const middle = Math.min((x(start) + x(end)) / 2, frame.right + margin - half);
  box(frame, [middle - half, middle + half, 4, 20], colours.accent);
  text(frame, length, middle, 14, { colour: colours["on-accent"], font: fonts.strong, align: "center" });
  return [middle - half, middle + half];
}
