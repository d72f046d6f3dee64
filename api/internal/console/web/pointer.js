// Mouse and touch on the chart.

import { axisHeight } from "./chart.js";
import { snap } from "./scene.js";

/** @import {Chart, Point} from "./chart.js" */
/** @import {Moves} from "./scene.js" */

/**
 * @typedef {object} Drag
 * @property {Point} from
 * @property {number | undefined} anchor the fixed end of the selection; if undefined, the drag pans
 * @property {boolean} moved whether it is more than a click
 */

const slack = 4;

/** @param {Chart} chart @param {Moves} moves @param {() => void} redraw */
export function followPointer(chart, moves, redraw) {
  const { canvas } = chart;
  /** The pointers that are pressed. @type {Map<number, Point>} */
  const pointers = new Map();
  /** @type {Drag | undefined} */
  let drag;

  const pointOf = (/** @type {MouseEvent} */ event) => ({ x: event.offsetX, y: event.offsetY });
  const timeAt = (/** @type {number} */ x) => chart.timeAt(moves.scene.window, x);

  /** Returns the other end of the selection, if x is at one end. @param {number} x @returns {number | undefined} */
  function oppositeEnd(x) {
    const { selection } = moves.scene;
    const near = (/** @type {number} */ t) => timeAt(x - slack) <= t && t <= timeAt(x + slack);
    return selection && (near(selection.end) ? selection.start : near(selection.start) ? selection.end : undefined);
  }

  /** @param {Point} point @returns {string} */
  function cursorAt(point) {
    if (point.x < chart.left) return "";
    if (point.y < axisHeight) return "grab";
    return oppositeEnd(point.x) !== undefined ? "ew-resize" : chart.hit(point)?.bar ? "pointer" : "crosshair";
  }

  canvas.addEventListener("pointerdown", (event) => {
    const from = pointOf(event);
    if (event.button > 1 || from.x < chart.left) return;
    canvas.focus({ preventScroll: true }); // applies a typed filter, as a touch by itself wouldn't
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, from);
    const pans = from.y < axisHeight || event.shiftKey || event.button === 1 || pointers.size > 1;
    drag = { from, anchor: pans ? undefined : oppositeEnd(from.x) ?? snap(moves.scene.window, timeAt(from.x)), moved: pointers.size > 1 };
    chart.draft = undefined;
  });

  canvas.addEventListener("pointermove", (event) => {
    const [point, last] = [pointOf(event), pointers.get(event.pointerId)];
    chart.hover = drag ? undefined : point;
    redraw();
    if (!drag || !last) {
      canvas.style.cursor = cursorAt(point);
      return;
    }
    drag.moved ||= Math.abs(point.x - drag.from.x) > slack;
    if (!drag.moved) return;
    pointers.set(event.pointerId, point);
    const other = [...pointers.values()].find((p) => p !== point);
    if (other) {
      moves.zoom(Math.max(Math.abs(last.x - other.x), 20) / Math.max(Math.abs(point.x - other.x), 20), timeAt(other.x));
    } else if (drag.anchor === undefined) {
      moves.pan((last.x - point.x) / chart.span);
    } else {
      const t = snap(moves.scene.window, timeAt(point.x));
      chart.draft = { start: Math.min(drag.anchor, t), end: Math.max(drag.anchor, t) };
    }
  });

  /** @param {PointerEvent} event */
  function release(event) {
    if (!pointers.delete(event.pointerId) || pointers.size > 0) return;
    const [ended, range] = [drag, chart.draft];
    drag = chart.draft = undefined;
    redraw();
    if (event.type === "pointercancel") return;
    if (!ended?.moved) moves.inspect(chart.hit(pointOf(event))?.bar?.shard.id ?? "");
    else if (range && range.start < range.end) moves.scene.tab === "timeline" ? moves.select(range) : moves.visit(range, 0);
  }
  canvas.addEventListener("pointerup", release);
  canvas.addEventListener("pointercancel", release);

  canvas.addEventListener("pointerleave", () => {
    chart.hover = undefined;
    redraw();
  });

  canvas.addEventListener("dblclick", (event) => {
    const bar = chart.hit(pointOf(event))?.bar;
    if (bar) moves.visit(bar);
    else moves.fit();
  });

  canvas.addEventListener("wheel", (event) => {
    if (event.offsetX < chart.left) return; // over the labels, the page scrolls
    event.preventDefault();
    const unit = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30;
    const [across, down] = [event.deltaX * unit, event.deltaY * unit];
    if (event.shiftKey || Math.abs(across) > Math.abs(down)) moves.pan((across || down) / chart.span);
    // A pinch on a touchpad arrives as small wheel steps with ctrlKey set.
    else moves.zoom(Math.exp(Math.max(-1, Math.min(1, down * (event.ctrlKey ? 0.01 : 0.002)))), timeAt(event.offsetX));
  }, { passive: false });
}
