// Keyboard shortcuts, and the buttons that do the same. index.html lists the keys.

import { byId } from "./dom.js";
import { snap } from "./scene.js";
import { clamp, overlaps } from "./time.js";

/** @import {Moves} from "./scene.js" */

/** @param {Moves} moves */
export function followKeys(moves) {
  const [chart, workspace, help] = [byId("chart"), byId("workspace"), byId("help", HTMLDialogElement)];

  /** @param {1 | -1} direction */
  function inspectNext(direction) {
    const { catalog: { bars }, inspected, window } = moves.scene;
    const inView = bars[direction > 0 ? "find" : "findLast"]((bar) => overlaps(bar, window));
    const next = inspected ? bars[bars.indexOf(inspected) + direction] : inView ?? bars[0];
    if (next) moves.inspect(next.shard.id);
  }

  /** The side of the range that stays in place, as in a selection of text. */
  let anchor = NaN;

  /** Moves the other side. If no range is selected, a new one starts at the middle of the view. @param {1 | -1} direction */
  function moveSide(direction) {
    const { selection, window } = moves.scene;
    const middle = snap(window, (window.start + window.end) / 2);
    const usable = selection && selection.start <= selection.end && (Number.isFinite(selection.start) || Number.isFinite(selection.end));
    const { start, end } = usable ? selection : { start: middle, end: middle };
    if (anchor !== end) anchor = start;
    const [side, step] = [anchor === end ? start : end, (direction * (window.end - window.start)) / 40];
    let moved = snap(window, (Number.isFinite(side) ? side : clamp(side, window.start, window.end)) + step);
    if (Math.abs(moved - anchor) < Math.abs(step) / 2) moved = snap(window, anchor + step); // a range is never empty
    moves.select({ start: Math.min(anchor, moved), end: Math.max(anchor, moved) });
    moves.reveal({ start: moved, end: moved });
  }

  /** @param {1 | -1} direction */
  function stepRange(direction) {
    const { selection } = moves.scene;
    const by = selection ? direction * (selection.end - selection.start) : NaN;
    if (!selection || !Number.isFinite(by)) return;
    const next = { start: selection.start + by, end: selection.end + by };
    moves.select(next);
    moves.reveal(next);
  }

  /** @type {Record<string, () => void>} */
  const selecting = {
    "Shift+ArrowLeft": () => moveSide(-1),
    "Shift+ArrowRight": () => moveSide(1),
    ",": () => stepRange(-1),
    ".": () => stepRange(1),
    Enter: () => (moves.scene.inspected ? moves.selectShard(moves.scene.inspected) : moves.selectWindow()),
  };
  /** @type {Record<string, () => void>} */
  const looking = {
    ArrowLeft: () => moves.pan(-0.1),
    ArrowRight: () => moves.pan(0.1),
    "+": () => moves.zoom(0.5),
    "=": () => moves.zoom(0.5),
    "-": () => moves.zoom(2),
    0: () => moves.fit(),
    "[": () => inspectNext(-1),
    "]": () => inspectNext(1),
    z: () => moves.visit(moves.scene.selection ?? moves.scene.inspected ?? moves.scene.window),
    Escape: () => moves.clear(),
    "?": () => help.showModal(),
  };

  document.addEventListener("keydown", (event) => {
    const { target, key } = event;
    const altGraph = event.getModifierState("AltGraph"); // many keyboard layouts need it for brackets
    if (workspace.hidden || event.metaKey || ((event.ctrlKey || event.altKey) && !altGraph)) return;
    if (!(target instanceof Element) || target.closest("input, textarea, select, dialog, .scroll")) return;
    if (key === "Enter" && target !== chart && target !== document.body) return;
    const name = event.shiftKey && key.startsWith("Arrow") ? `Shift+${key}` : key;
    const action = looking[name] ?? (moves.scene.tab === "timeline" ? selecting[name] : undefined);
    if (!action) return;
    event.preventDefault();
    action();
  });
  for (const [id, key] of [["zoom-in", "+"], ["zoom-out", "-"], ["zoom-fit", "0"], ["help-open", "?"]]) byId(id).addEventListener("click", looking[key]);
}
