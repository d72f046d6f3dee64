// What the planner is asked: the controls that set it in the view, and the request and the command that it stands for.

import { address } from "./api.js";
import { quote } from "./command.js";
import { byId } from "./dom.js";
import { roundUp, whole } from "./format.js";
import { clamp } from "./time.js";

/** @import {Bar, Catalog} from "./catalog.js" */
/** @import {Scene} from "./scene.js" */
/** @import {Settings, View} from "./view.js" */

/**
 * @typedef {object} Goal
 * @property {string} dataset
 * @property {"sealed" | "all" | "ahead"} scope the shards that a rebalance rewrites, every record, or the time after the records
 * @property {"shards" | "records" | "bytes"} by
 * @property {string} amount of shards, or the limit on one
 * @property {Record<string, string>} params of the request; an empty one isn't given
 * @property {string} problem why the goal can't be asked for; empty if it can
 */

const maxShards = 100_000;
const usualAhead = "3mo";

/** Returns the shards that this node wrote, with the active one. @param {Catalog} catalog @returns {Bar[]} */
export function ownBars({ bars }) {
  const origin = bars.find(({ shard }) => shard.name === ".active")?.shard.origin;
  return bars.filter(({ shard }) => shard.kind === "native" && shard.origin === origin);
}

/** Returns the shards that a rebalance rewrites. @param {Catalog} catalog @returns {Bar[]} */
export const sealedBars = (catalog) => ownBars(catalog).filter(({ shard }) => shard.state === "sealed");

/** Returns the amount to plan for until the user gives one. @param {Catalog} catalog @param {Goal["scope"]} scope @param {Goal["by"]} by @returns {string} */
function usualAmount(catalog, scope, by) {
  const bars = scope === "sealed" ? sealedBars(catalog) : catalog.bars.filter(({ shard }) => shard.records > 0);
  if (by === "shards") return String(scope === "ahead" ? 12 : clamp(bars.length, 2, maxShards));
  return by === "bytes" ? "100MB" : String(roundUp(bars.reduce((most, { shard }) => Math.max(most, shard.records), 1000)));
}

/** The server checks sizes, zones and lengths. @param {Goal["by"]} by @param {string} amount @returns {string} */
function problemOf(by, amount) {
  const n = /^\d+$/.test(amount) ? Number(amount) : 0;
  if (by === "shards" && !(n >= 1 && n <= maxShards)) return `The number of shards must be a whole number from 1 to ${whole(maxShards)}, not “${amount}”.`;
  return by === "records" && n < 1 ? `The limit on records must be a whole number from 1, not “${amount}”.` : "";
}

/** @param {Scene} scene @returns {Goal} */
export function goalOf({ view, catalog }) {
  const scope = view.scope === "ahead" || view.ahead ? "ahead" : view.scope === "all" || sealedBars(catalog).length === 0 ? "all" : "sealed";
  const by = view.goal === "records" || view.goal === "bytes" ? view.goal : "shards";
  const amount = view.k.trim().replace(/(?<=\d),(?=\d{3}(?!\d))/g, "") || usualAmount(catalog, scope, by);
  const params = { [by === "shards" ? by : `max_${by}`]: amount, align: view.align, tz: view.tz, ahead: scope === "ahead" ? view.ahead || usualAhead : "" };
  return { dataset: view.dataset, scope, by, amount, params, problem: problemOf(by, amount) };
}

/** Returns the command that prints the same plan. @param {Goal} goal @returns {string} */
export function commandOf({ dataset, scope, params }) {
  const flags = Object.entries(params).flatMap(([name, value]) => (value ? [`--${name.replace("_", "-")}`, value] : []));
  const server = ["--server", address(".").href.replace(/\/$/, "")];
  const words = scope !== "sealed" ? ["plan", "--dataset", dataset, ...flags, ...server]
    : dataset.startsWith("-") ? ["rebalance", ...flags, "--dry-run", ...server, "--", dataset]
    : ["rebalance", dataset, ...flags, "--dry-run", ...server];
  return ["timesplice", ...words].map(quote).join(" ");
}

export class GoalForm {
  #scope = byId("scope", HTMLSelectElement);
  #by = byId("goal-by", HTMLSelectElement);
  #amount = byId("k", HTMLInputElement);
  #slider = byId("k-slider", HTMLInputElement);
  #align = byId("align", HTMLSelectElement);
  #zone = byId("tz", HTMLInputElement);
  #ahead = byId("ahead", HTMLInputElement);
  #dataset = "";
  /** The value that the view last gave each control. @type {Map<HTMLElement, string>} */
  #shown = new Map();

  /** @param {View} view */
  constructor(view) {
    /** @param {HTMLInputElement | HTMLSelectElement} control @param {(value: string) => Partial<Settings>} change */
    const follow = (control, change) => control.addEventListener("change", () => view.go(change(control.value.trim())));
    const refit = { left: "", right: "" };
    follow(this.#scope, (scope) => ({ scope, ahead: "", ...(scope === "ahead" || !byId("ahead-field").hidden ? refit : {}) }));
    follow(this.#by, (goal) => ({ goal, k: "" }));
    follow(this.#amount, (k) => ({ k }));
    follow(this.#align, (align) => ({ align }));
    follow(this.#zone, (tz) => ({ tz }));
    follow(this.#ahead, (ahead) => ({ scope: "ahead", ahead, ...refit }));
    // A limit waits until it is typed in full, since its first digits would ask for a huge plan.
    for (const input of [this.#amount, this.#slider]) input.addEventListener("input", () => this.#slider.hidden || view.adjust({ k: input.value }));
    byId("zones").append(...Intl.supportedValuesOf("timeZone").map((zone) => new Option(zone)));
  }

  /** @param {Scene} scene @param {Goal} goal */
  update({ view, catalog }, { dataset, scope, by, amount, problem }) {
    this.#scope.options[0].disabled = sealedBars(catalog).length === 0;
    this.#show(this.#scope, scope === "sealed" ? "" : scope);
    this.#show(this.#by, by === "shards" ? "" : by);
    this.#show(this.#align, view.align);
    this.#show(this.#zone, view.tz);
    this.#show(this.#ahead, view.ahead || usualAhead);
    this.#amount.placeholder = amount;
    this.#amount.inputMode = by === "bytes" ? "text" : "numeric";
    this.#amount.ariaInvalid = String(problem !== "");
    this.#show(this.#amount, view.k || (document.activeElement === this.#amount && !this.#amount.value ? "" : amount));
    byId("ahead-field").hidden = scope !== "ahead";

    this.#slider.hidden = by !== "shards";
    if (dataset !== this.#dataset) [this.#dataset, this.#slider.max] = [dataset, "1"];
    if (by !== "shards" || problem) return;
    // The maximum only grows, or the slider's thumb would jump during a drag.
    this.#slider.max = String(clamp(Math.max(Number(this.#slider.max), 2 * catalog.bars.length, Number(amount)), 32, maxShards));
    this.#slider.value = amount;
  }

  /** Leaves what is being typed alone, unless the view has changed. @param {HTMLInputElement | HTMLSelectElement} control @param {string} value */
  #show(control, value) {
    const typing = control === document.activeElement && this.#shown.get(control) === value;
    if (!typing && control.value !== value) control.value = value;
    this.#shown.set(control, value);
  }
}
