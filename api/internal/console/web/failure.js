// Shows a failed read, and what an answer lacks.

import { RequestError } from "./api.js";
import { button, el, errorNote } from "./dom.js";
import { counted } from "./format.js";

/** @import {Catalog} from "./catalog.js" */
/** @import {Child} from "./dom.js" */
/** @import {View} from "./view.js" */
/** @import {Missing} from "./wire.js" */

const maxNamed = 5;

/** A partial answer is shown only if the user asks for it. @param {unknown} error @param {View} view @returns {Child[]} */
export function failure(error, view) {
  const shardFailed = error instanceof RequestError && ["shard_failed", "unavailable"].includes(error.code);
  const retry = button("", () => view.go({ partial: "true" }), "Answer from the shards that work");
  return [errorNote(error), shardFailed && !view.now.partial && el("div", "row", retry)];
}

/** Returns the notes that must stand beside an answer's numbers. @param {{missing?: Missing[], notices?: string[]}} reply @param {Catalog} catalog @returns {Child[]} */
export function caveats({ missing = [], notices = [] }, catalog) {
  const shards = [...new Map(missing.map(({ shard, reason }) => [shard, reason]))];
  const named = shards.slice(0, maxNamed).map(([id, reason]) => `Without ${catalog.byId.get(id)?.shard.name ?? id}: ${reason}`);
  const rest = shards.length > maxNamed ? [`Without ${counted(shards.length - maxNamed, "more shard")}.`] : [];
  return [...named, ...rest, ...notices].map((text) => el("p", "note warn", text));
}
