// The dialog that says what a rebalance would do, and does just that once it is confirmed.
// The progress and the outcome are on the page too, so the dialog may be closed.

import { RequestError, address, datasetPath } from "./api.js";
import { button, byId, el, errorNote, fill, table, warning } from "./dom.js";
import { counted, whole } from "./format.js";
import { alignment, figure } from "./verdict.js";

/** @import {Client} from "./api.js" */
/** @import {Catalog} from "./catalog.js" */
/** @import {Child} from "./dom.js" */
/** @import {Goal} from "./goal.js" */
/** @import {Planned, Rebalanced} from "./wire.js" */

export class Rebalance {
  #dialog = byId("confirm", HTMLDialogElement);
  #go = byId("confirm-go", HTMLButtonElement);
  #status = byId("rebalancing");
  /** Ends when the dialog is next opened. */
  #offer = new AbortController();
  #running = false;
  #client;
  #changed;

  /** @param {Client} client @param {() => void} changed is called when the shards, or the plan for them, may have changed. */
  constructor(client, changed) {
    this.#client = client;
    this.#changed = changed;
    // The event may fire after the dialog has opened again.
    this.#dialog.addEventListener("close", () => this.#dialog.open || this.#offer.abort());
    addEventListener("beforeunload", (event) => this.#running && event.preventDefault());
  }

  /**
   * Opens the dialog with a new dry run, or with the rebalance that is running.
   * @param {Goal} goal
   * @param {Catalog} catalog
   * @param {Child} [why] the user is asked again
   */
  async offer(goal, catalog, why) {
    if (goal.problem) return;
    if (!this.#dialog.open) this.#dialog.showModal();
    if (this.#running) return;
    this.#offer.abort();
    const { signal } = (this.#offer = new AbortController());
    const { dataset } = goal;
    this.#say(`Rebalance ${dataset}?`, "Cancel", why, el("p", "muted", "Working out what would change…"));
    /** @type {Rebalanced} */
    let trial;
    try {
      // Unlike a GET, this fails for a role that can't rebalance.
      trial = await this.#post(goal, { dry_run: "true" }, signal);
    } catch (error) {
      const needsAdmin = error instanceof RequestError && error.status === 403 && this.#client.hasToken;
      if (!signal.aborted) this.#say(`Can't rebalance ${dataset}`, "Close", errorNote(error), needsAdmin && el("p", "muted", "To go on, forget this token and sign in with an admin's."));
      return;
    }
    if (signal.aborted) return;
    if (trial.after.every(({ kept }) => kept)) {
      const reason = trial.before.length ? "This node's sealed shards are cut that way already." : "This node has no sealed shards in this dataset.";
      this.#say("Nothing to rebalance", "Close", why, el("p", "", reason), ...trial.notices.map(warning));
      return;
    }
    this.#say(`Rebalance ${dataset} into ${counted(trial.after.length, "shard")}?`, "Cancel", why, comparison(trial, goal), alignment(trial, goal), ...trial.notices.map(warning), ...effects(trial, catalog));
    this.#go.hidden = false;
    this.#go.addEventListener("click", () => this.#run(goal, catalog, trial), { once: true, signal });
  }

  /** @param {Goal} goal @param {Catalog} catalog @param {Rebalanced} trial */
  async #run(goal, catalog, trial) {
    const { dataset } = goal;
    this.#running = true;
    this.#report(`Rebalancing ${dataset} into ${counted(trial.after.length, "shard")}…`, () => {
      const progress = el("progress", "");
      progress.ariaLabel = "Rebalancing";
      return [progress, el("p", "muted", "You can go on using the console, but leaving the page calls the rebalance off.")];
    });
    const result = await this.#post(goal, { expect: trial.fingerprint }).catch((/** @type {Error} */ error) => error);
    this.#running = false;
    this.#changed();
    if (!(result instanceof Error)) {
      this.#report(`Rebalanced ${dataset}`, () => [el("p", "note good", `Done: ${counted(result.after.filter(({ kept }) => !kept).length, "shard")} written.`), comparison(result, goal), ...result.notices.map(warning)]);
    } else if (result instanceof RequestError && result.status === 409) {
      const why = () => warning("The shards changed after the dry run, so nothing was done.");
      const askAgain = () => this.offer(goal, catalog, why());
      if (this.#dialog.open) askAgain();
      else this.#report(`Didn't rebalance ${dataset}`, () => [why(), el("div", "row", button("", askAgain, "See the new plan"))]);
      this.#status.hidden = this.#dialog.open;
    } else {
      // Without an answer, the server may have finished or not.
      const answered = result instanceof RequestError && result.code !== "";
      this.#report(answered ? `The rebalance of ${dataset} failed` : `The outcome for ${dataset} is unknown`, () => [errorNote(result),
        el("p", "muted", "A rebalance does all of its work or none. The timeline shows the shards as they are now.")]);
    }
  }

  /** @param {Goal} goal @param {Record<string, string>} more @param {AbortSignal} [signal] @returns {Promise<Rebalanced>} */
  async #post({ dataset, params }, more, signal) {
    return (await this.#client.send(address(datasetPath(dataset, "rebalance"), { ...params, ...more }), { method: "POST", signal })).json();
  }

  /** Fills the dialog. @param {string} title @param {"Cancel" | "Close"} exit @param {...Child} children */
  #say(title, exit, ...children) {
    byId("confirm-title").textContent = title;
    byId("confirm-close").textContent = exit;
    if (this.#dialog.open) byId("confirm-close").focus();
    this.#go.hidden = true;
    fill(byId("confirm-body"), ...children);
  }

  /** Fills the dialog and the page alike. @param {string} title @param {() => Child[]} content */
  #report(title, content) {
    this.#say(title, "Close", ...content());
    const dismiss = button("quiet small", () => {
      this.#status.hidden = true;
      byId("chart").focus();
    }, "Dismiss");
    this.#status.hidden = false;
    this.#status.replaceChildren(el("div", "row spread", el("h2", "", title), !this.#running && dismiss), el("div", "body", ...content()));
  }
}

/** @param {Rebalanced} trial @param {Catalog} catalog @returns {Child[]} */
function effects({ before, after }, { bars }) {
  const replaced = new Set(before.filter(({ kept }) => !kept).map(({ name }) => name));
  const archived = bars.filter(({ shard }) => shard.archive && replaced.has(shard.name)).length;
  return [
    el("p", "muted", `This replaces ${counted(replaced.size, "sealed shard")} of this node with ${whole(after.filter(({ kept }) => !kept).length)}. `,
      "Reads and writes go on, and no answer changes. Until it ends, it needs disk space for both."),
    archived > 0 && el("p", "note", `It reads ${counted(archived, "shard")} from the archive. The new shards are on this node's disk until they are archived in turn.`),
  ];
}

/** @param {Rebalanced} result @param {Goal} goal @returns {HTMLElement} */
function comparison({ before, after }, goal) {
  /** @param {string} name @param {Planned[]} shards @returns {string[]} */
  function row(name, shards) {
    const sizes = shards.map(({ records, bytes = 0 }) => (goal.by === "bytes" ? bytes : records)).sort((a, b) => a - b);
    return [name, whole(sizes.length), figure(sizes[0] ?? 0, goal), figure(sizes.at(-1) ?? 0, goal)];
  }
  return table(["", "Shards", "Smallest", "Largest"], [row("Before", before), row("After", after)]);
}
