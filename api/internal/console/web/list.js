// A card with a list of any length, which is shown a page at a time and can be searched.

import { el, fill } from "./dom.js";
import { whole } from "./format.js";
import { pageOf } from "./pager.js";

/** @typedef {{name: string, render: () => HTMLElement}} Item Only the items of the current page are rendered. */

const pageLength = 50;
/** A list this short needs no search. */
const glance = 8;

export class PagedList {
  #title = el("h2", "");
  #total = el("span", "badge");
  #search = el("input", "");
  #list = el("ul", "list");
  #pager = el("div", "bar foot");
  /** @type {Item[]} */
  #items = [];
  #page = 0;
  #dataset = "";

  /** @param {HTMLElement} card */
  constructor(card) {
    Object.assign(this.#search, { type: "search", placeholder: "Find by name", spellcheck: false, autocapitalize: "off", ariaLabel: `${card.ariaLabel}: find by name` });
    this.#search.addEventListener("input", () => this.#turnTo(0));
    this.#pager.ariaLive = "polite";
    card.append(el("div", "bar", this.#title, this.#total, this.#search), this.#list, this.#pager);
  }

  /** Keeps the search while the dataset stays the same, and the page while the title does too. @param {string} dataset @param {string} title @param {Item[]} items */
  show(dataset, title, items) {
    if (dataset !== this.#dataset) this.#search.value = "";
    const same = dataset === this.#dataset && title === this.#title.textContent;
    [this.#dataset, this.#items] = [dataset, items];
    fill(this.#title, title);
    if (same) this.#render();
    else this.#turnTo(0);
  }

  /** @param {number} page */
  #turnTo(page) {
    this.#page = page;
    this.#render();
    this.#list.scrollTo(0, 0);
  }

  #render() {
    const [all, search] = [this.#items, this.#search];
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const found = words.length ? all.filter(({ name }) => words.every((word) => name.toLowerCase().includes(word))) : all;
    const { page, items, controls } = pageOf(found, { wanted: this.#page, length: pageLength }, (page) => this.#turnTo(page));
    const shown = items.map(({ render }) => render());
    this.#page = page;

    search.hidden = all.length <= glance && !search.value && search !== document.activeElement;
    fill(this.#total, words.length ? `${whole(found.length)} of ${whole(all.length)}` : whole(all.length));
    fill(this.#list, ...(shown.length ? shown : [el("p", "muted", words.length ? "No name matches" : "None")]).map((item) => el("li", "", item)));
    this.#pager.hidden = controls.length === 0;
    fill(this.#pager, ...controls);
  }
}
