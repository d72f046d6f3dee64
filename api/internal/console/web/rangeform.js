// The form that shows and sets the timeline's range and conditions.

import { button, byId, el, fill } from "./dom.js";

/** @import {Moves, Scene} from "./scene.js" */
/** @import {View} from "./view.js" */

const names = /** @type {const} */ (["from", "to", "filter", "by"]);

export class RangeForm {
  #inputs = { from: byId("from", HTMLInputElement), to: byId("to", HTMLInputElement), filter: byId("filter", HTMLInputElement), by: byId("by", HTMLSelectElement) };
  /** The settings that the inputs were last given. @type {Record<string, string>} */
  #given = {};
  #view;

  /** @param {View} view @param {Moves} moves @param {() => void} submitted */
  constructor(view, moves, submitted) {
    this.#view = view;
    const form = byId("range-form", HTMLFormElement);
    const apply = () => view.go({ ...Object.fromEntries(names.map((name) => [name, this.#inputs[name].value.trim()])), partial: "" });
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      submitted();
      apply();
    });
    // A typed filter applies once the user leaves it, so that no count stands beside a filter that it ignores.
    this.#inputs.filter.addEventListener("change", apply);
    this.#inputs.by.addEventListener("change", apply);
    byId("range-clear").addEventListener("click", () => {
      form.reset();
      moves.clear();
    });
  }

  /** Writes only the settings that have changed, and so keeps what is being typed. @param {Scene} scene */
  update({ view, catalog, conditions: { where } }) {
    if (view.dataset !== this.#given.dataset) this.#given = { dataset: view.dataset };
    for (const name of names) {
      if (view[name] !== this.#given[name]) this.#inputs[name].value = this.#given[name] = view[name];
    }
    for (const id of ["filter-field", "by-field"]) byId(id).hidden = catalog.metrics;
    byId("where").hidden = where.length === 0;
    fill(byId("where"), el("span", "muted", "where"), ...where.map((condition) => this.#chip(condition)));
  }

  /** @param {string} condition @returns {HTMLElement} */
  #chip(condition) {
    const remove = () => {
      this.#view.go({ where: this.#view.now.where.filter((other) => other !== condition) });
      this.#inputs.filter.focus();
    };
    const chip = button("small", remove, `${condition} ×`);
    chip.ariaLabel = chip.title = `Remove the condition ${condition}`;
    return chip;
  }
}
