// Buttons that turn the pages of a long list.

import { button, el } from "./dom.js";
import { whole } from "./format.js";

/**
 * Returns the buttons and the caption, or nothing if there is only one page. Pages are counted from 0.
 * @param {string} caption tells which page this is.
 * @param {{page: number, last: number, jumps?: boolean}} place Without jumps, only a neighbouring page can be reached.
 * @param {(page: number) => void} turn
 * @returns {HTMLElement[]}
 */
export function pager(caption, { page, last, jumps = false }, turn) {
  /** A disabled button would lose the focus, so it only looks disabled. @param {string} label @param {number} target */
  const to = (label, target) => {
    const possible = target !== page && target >= 0 && target <= last;
    return Object.assign(button("small", () => possible && turn(target), label), { ariaDisabled: String(!possible) });
  };
  const buttons = el("div", "group", jumps && to("First", 0), to("Previous", page - 1), to("Next", page + 1), jumps && to("Last", last));
  return last > 0 ? [buttons, el("span", "muted", caption)] : [];
}

/**
 * Returns the page of a list that is nearest to the wanted one, with its items and its pager.
 * @template T
 * @param {T[]} all
 * @param {{wanted: number, length: number, total?: string}} options The total ends the caption, as in "1–50 of 60 series".
 * @param {(page: number) => void} turn
 * @returns {{page: number, items: T[], controls: HTMLElement[]}}
 */
export function pageOf(all, { wanted, length, total = whole(all.length) }, turn) {
  const last = Math.max(Math.ceil(all.length / length) - 1, 0);
  const page = Math.min(wanted, last);
  const items = all.slice(page * length, (page + 1) * length);
  const caption = `${whole(page * length + 1)}–${whole(page * length + items.length)} of ${total}`;
  return { page, items, controls: pager(caption, { page, last, jumps: last > 1 }, turn) };
}
