// A read that failed, and the way around a shard that is to blame.

import { Refusal } from "./api.js";
import { button, el, faultNote } from "./dom.js";

/** @import {Child} from "./dom.js" */
/** @import {View} from "./view.js" */

/** A partial answer is never given unasked. @param {unknown} error @param {View} view @returns {Child[]} */
export function failure(error, view) {
  const blamed = error instanceof Refusal && ["shard_failed", "unavailable"].includes(error.code);
  const retry = button("", () => view.go({ partial: "true" }), "Answer from the shards that work");
  return [faultNote(error), blamed && !view.now.partial && el("div", "row", retry)];
}
