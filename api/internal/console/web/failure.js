// Shows a failed read, and what an answer lacks.

import { RequestError } from "./api.js";
import { button, el, errorNote, warning } from "./dom.js";
import { counted } from "./format.js";

/** @import {Catalog} from "./catalog.js" */
/** @import {Child} from "./dom.js" */
/** @import {View} from "./view.js" */
/** @import {Missing} from "./wire.js" */

/** A partial answer is shown only if the user asks for it. @param {unknown} error @param {View} view @returns {Child[]} */
export function failure(error, view) {
  const shardFailed = error instanceof RequestError && ["shard_failed", "unavailable"].includes(error.code);
  const retry = button("", () => view.go({ partial: "true" }), "Answer from the shards that work");
  return [errorNote(error), shardFailed && !view.now.partial && el("div", "row", retry)];
}

/** Returns the notes that must stand beside an answer's numbers. @param {{missing?: Missing[], notices?: string[]}} reply @param {Catalog} catalog @returns {Child[]} */
export function caveats({ missing = [], notices = [] }, catalog) {
  // A shard is missing once for each of its pieces.
  const lines = [...new Map(missing.map(({ shard, reason }) => [shard, reason]))].map(([id, reason]) => {
    const bar = catalog.byId.get(id);
    return `${bar?.shard.name ?? id}: ${bar?.status === "unread" ? bar.cause : reason}`;
  });
  if (lines.length < 2) return [...lines.map((line) => `Without ${line}`), ...notices].map(warning);
  const names = el("p", "scroll missing", lines.join("\n"));
  names.tabIndex = 0;
  return [el("div", "note warn", el("strong", "", `Without ${counted(lines.length, "shard")}`), names), ...notices.map(warning)];
}
