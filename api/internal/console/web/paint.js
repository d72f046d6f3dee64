// Drawing helpers for the tracks of the chart.

/** @import {Bar} from "./catalog.js" */
/** @import {Palette} from "./theme.js" */
/** @import {Span} from "./time.js" */

/**
 * @typedef {object} Frame One drawing of the chart. A track's top is at y = 0.
 * @property {CanvasRenderingContext2D} ctx
 * @property {Palette} colours
 * @property {number} left where the plot begins, after the labels
 * @property {number} right
 * @property {Span} window
 * @property {(t: number) => number} x the position of a time, clamped to left and right
 * @property {Span | undefined} selection
 * @property {(bar: Bar) => boolean} lit whether a bar is highlighted
 * @property {Bar | undefined} inspected
 */

/** @typedef {{lines: (string | Node)[], bar?: Bar}} Hit What lies under the pointer. */

/**
 * @typedef {object} Track A horizontal band of the chart.
 * @property {number} height
 * @property {(frame: Frame) => void} draw
 * @property {(near: Span, y: number) => Hit | undefined} hit what lies at the pointer; near is a few pixels wide
 * @property {number[]} [guides] times to mark across all tracks
 */

const family = "Inter, system-ui, sans-serif";
export const fonts = { small: `11px ${family}`, strong: `600 11px ${family}`, label: `600 12px ${family}` };

/**
 * Writes text that is centred on y, shortened if it is wider than room.
 * @param {Frame} frame
 * @param {string} content
 * @param {number} x
 * @param {number} y
 * @param {{colour?: string, font?: string, align?: CanvasTextAlign, room?: number}} [style]
 */
export function text({ ctx, colours }, content, x, y, { colour = colours.muted, font = fonts.small, align = "left", room = Infinity } = {}) {
  Object.assign(ctx, { fillStyle: colour, font, textAlign: align });
  const width = ctx.measureText(content).width;
  const fitting = Math.floor((content.length * room) / width) - 2;
  if (width <= room) ctx.fillText(content, x, y);
  else if (fitting >= 3) ctx.fillText(`${content.slice(0, fitting)}…`, x, y, room);
}

/** Labels a track, left of the plot. @param {Frame} frame @param {number} y @param {string} title @param {string} about */
export function label(frame, y, title, about) {
  const room = frame.left - 18;
  text(frame, title, 14, y - 7, { colour: frame.colours.text, font: fonts.label, room });
  text(frame, about, 14, y + 8, { room });
}

/**
 * Paints a box, which keeps a pixel clear of its neighbours.
 * @param {Frame} frame
 * @param {[x0: number, x1: number, y: number, height: number]} place
 * @param {string} [fill]
 * @param {string} [edge]
 */
export function box({ ctx }, [x0, x1, y, height], fill, edge) {
  const [from, to] = [Math.round(x0), Math.round(x1)];
  if (fill && !edge && to - from <= 12) {
    ctx.fillStyle = fill; // there may be a thousand boxes, and a path is slower than a rectangle
    ctx.fillRect(from, y, Math.max(to - from - 1, 2), height);
    return;
  }
  const inset = edge ? 0.5 : 0;
  ctx.beginPath();
  ctx.roundRect(from + inset, y + inset, Math.max(to - from - 1 - 2 * inset, 2), height - 2 * inset, to - from > 12 ? 4 : 0);
  if (fill) {
    ctx.fillStyle = fill;
    ctx.fill();
  }
  if (edge) {
    ctx.strokeStyle = edge;
    ctx.stroke();
  }
}

/** Marks time that nothing covers. @param {Frame} frame @param {Span[]} gaps @param {number} y @param {number} height */
export function hatch(frame, gaps, y, height) {
  const { ctx, colours, x } = frame;
  const slivers = new Slivers(ctx, y, height);
  ctx.globalAlpha = 0.45;
  for (const gap of gaps) {
    const [x0, x1] = [x(gap.start), x(gap.end)];
    if (x1 <= x0 || slivers.take(x0, x1, colours.muted)) continue;
    ctx.save();
    ctx.beginPath();
    ctx.rect(x0, y, x1 - x0 - 1, height);
    ctx.clip();
    ctx.beginPath();
    for (let at = x0; at < x1 + height; at += 6) {
      ctx.moveTo(at, y);
      ctx.lineTo(at - height, y + height);
    }
    ctx.strokeStyle = colours.muted;
    ctx.stroke();
    ctx.restore();
  }
  slivers.flush();
  ctx.globalAlpha = 1;
}

/**
 * Draws vertical lines.
 * @param {Frame} frame
 * @param {number[]} times
 * @param {[top: number, bottom: number]} reach
 * @param {string} colour
 * @param {number[]} [dash]
 */
export function rules({ ctx, window, x }, times, [top, bottom], colour, dash = []) {
  ctx.beginPath();
  for (const t of times.filter((t) => t >= window.start && t <= window.end)) {
    ctx.moveTo(Math.round(x(t)) - 0.5, top);
    ctx.lineTo(Math.round(x(t)) - 0.5, bottom);
  }
  ctx.strokeStyle = colour;
  ctx.setLineDash(dash);
  ctx.stroke();
  ctx.setLineDash([]);
}

/** Draws a line of the value axis, with its value. @param {Frame} frame @param {number} y @param {string} value */
export function level(frame, y, value) {
  frame.ctx.fillStyle = frame.colours.grid;
  frame.ctx.fillRect(frame.left, Math.round(y), frame.right - frame.left, 1);
  text(frame, value, frame.left - 6, y, { align: "right" });
}

/**
 * Merges neighbours that are too narrow to tell apart, so that a row costs a
 * rectangle for each run of a colour however many shards it has.
 */
export class Slivers {
  #ctx;
  #y;
  #height;
  #from = 0;
  #to = 0;
  #colour = "";

  /** @param {CanvasRenderingContext2D} ctx @param {number} y @param {number} height */
  constructor(ctx, y, height) {
    this.#ctx = ctx;
    this.#y = y;
    this.#height = height;
  }

  /** Reports whether the item was narrow enough to merge. Items must come from left to right. @param {number} x0 @param {number} x1 @param {string} colour */
  take(x0, x1, colour) {
    if (x1 - x0 >= 4) return false;
    if (colour === this.#colour && x0 <= this.#to + 0.5) {
      this.#to = Math.max(this.#to, x1);
    } else if (x1 > this.#to || !this.#colour) {
      this.flush();
      [this.#from, this.#to, this.#colour] = [x0, Math.max(x1, x0 + 1), colour];
    }
    return true;
  }

  flush() {
    if (!this.#colour) return;
    this.#ctx.fillStyle = this.#colour;
    this.#ctx.fillRect(this.#from, this.#y, this.#to - this.#from, this.#height);
    this.#colour = "";
  }
}

/** Returns the item that contains the middle of near, or else one that overlaps near. @template {Span} T @param {T[]} items @param {Span} near @returns {T | undefined} */
export function itemAt(items, near) {
  const t = (near.start + near.end) / 2;
  return items.findLast(({ start, end }) => start <= t && t < end) ?? items.find(({ start, end }) => start < near.end && end > near.start);
}
