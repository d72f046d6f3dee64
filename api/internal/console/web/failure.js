// Shows a failed read, and offers a partial answer if a shard has failed.

import { RequestError } from "./api.js";
import { button, el, errorNote } from "./dom.js";

/** @import {Child} from "./dom.js" */
/** @import {View} from "./view.js" */

/** A partial answer is shown only if the user asks for it. @param {unknown} error @param {View} view @returns {Child[]} */
export function failure(error, view) {
  const shardFailed = error instanceof RequestError && ["shard_failed", "unavailable"].includes(error.code);
  const retry = button("", () => view.go({ partial: "true" }), "Answer from the shards that work");
  return [errorNote(error), shardFailed && !view.now.partial && el("div", "row", retry)];
}
