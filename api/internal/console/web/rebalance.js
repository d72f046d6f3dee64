// The dialog that says what a rebalance would do, and does it once that is confirmed.

import { RequestError, address, datasetPath } from "./api.js";
import { byId, el, errorNote, fill, table } from "./dom.js";
import { counted, whole } from "./format.js";

/** @import {Client} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Planned, Rebalanced} from "./wire.js" */

/**
 * @param {Client} client
 * @param {string} dataset
 * @param {number} k
 * @param {() => void} done is called once the shards may have changed.
 */
export async function offerRebalance(client, dataset, k, done) {
  const [dialog, go] = [byId("confirm", HTMLDialogElement), byId("confirm-go", HTMLButtonElement)];
  const closed = new AbortController();
  // The event "close" won't do, since it may fire after the dialog has opened again.
  const watch = new MutationObserver(() => dialog.open || closed.abort());
  watch.observe(dialog, { attributeFilter: ["open"] });
  closed.signal.addEventListener("abort", () => watch.disconnect());

  /** @param {"Cancel" | "Close"} exit @param {...Child} children */
  function say(exit, ...children) {
    if (closed.signal.aborted) return;
    go.hidden = true;
    byId("confirm-close").textContent = exit;
    byId("confirm-close").focus();
    fill(byId("confirm-body"), ...children);
  }

  /** Closing the dialog aborts a dry run, but not a real rebalance. @param {boolean} dry @returns {Promise<Rebalanced | undefined>} */
  async function run(dry) {
    const url = address(datasetPath(dataset, "rebalance"), { shards: k, dry_run: dry ? "true" : "" });
    try {
      return await (await client.send(url, { method: "POST", signal: dry ? closed.signal : undefined })).json();
    } catch (error) {
      const needsAdmin = error instanceof RequestError && error.status === 403 && client.hasToken;
      say("Close", errorNote(error), needsAdmin && el("p", "muted", "To go on, forget this token and sign in with an admin's."));
      return undefined;
    }
  }

  byId("confirm-title").textContent = `Rebalance ${dataset} into ${counted(k, "shard")}?`;
  dialog.showModal();
  say("Cancel", el("p", "muted", "Working out what would change…"));
  const trial = await run(true);
  if (!trial) return;
  const changing = trial.after.filter(({ kept }) => !kept).length;
  if (changing === 0) {
    const why = trial.before.length ? "This node's sealed shards are cut that way already." : "This node has no sealed shards in this dataset.";
    byId("confirm-title").textContent = "Nothing to rebalance";
    say("Close", el("p", "", why), ...notices(trial));
    return;
  }
  const replaced = trial.before.filter(({ kept }) => !kept).length;
  say("Cancel", comparison(trial), ...notices(trial), el("p", "muted",
    `This replaces ${counted(replaced, "sealed shard")} of this node with ${whole(changing)}. Reads and writes go on, and no answer changes. `,
    "Until it ends, it needs disk space for both."));
  go.hidden = false;
  go.addEventListener("click", async () => {
    say("Close", el("p", "muted", "Rebalancing. You can close this, but leaving the page calls it off."));
    const result = await run(false);
    if (result) say("Close", el("p", "note good", "Rebalanced."), comparison(result), ...notices(result));
    done();
  }, { once: true, signal: closed.signal });
}

/** @param {Rebalanced} result @returns {Child[]} */
const notices = (result) => result.notices.map((notice) => el("p", "note warn", notice));

/** @param {Rebalanced} result @returns {HTMLElement} */
function comparison({ before, after }) {
  /** @param {string} name @param {Planned[]} shards @returns {string[]} */
  function row(name, shards) {
    const sizes = shards.map(({ records }) => records).sort((a, b) => a - b);
    return [name, ...[sizes.length, sizes[0] ?? 0, sizes.at(-1) ?? 0].map(whole)];
  }
  return table(["", "Shards", "Smallest", "Largest"], [row("Before", before), row("After", after)]);
}
