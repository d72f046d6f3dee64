// Asks before a DELETE. The button here is the only place that posts a statement: by GET, the server changes nothing.

import { RequestError, address } from "./api.js";
import { button, el, errorNote, messageOf, warning } from "./dom.js";
import { counted } from "./format.js";
import { countOfDelete } from "./sqltext.js";

/** @import {Client} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Result} from "./wire.js" */

/**
 * Counts what a DELETE would delete, and returns the question.
 * @param {Client} client
 * @param {string} statement
 * @param {(...children: Child[]) => void} say replaces the question.
 * @param {AbortSignal} signal
 * @returns {Promise<HTMLElement>}
 */
export async function offerDelete(client, statement, say, signal) {
  // EXPLAIN checks the statement. The position of a mistake must not count its line.
  await client.send(address("v1/sql", { q: `EXPLAIN\n${statement}` }), { signal }).catch((error) => {
    if (error instanceof RequestError && error.line) error.message = error.message.replace(`at line ${error.line},`, `at line ${--error.line},`);
    throw error;
  });
  /** @type {Result} */
  const { rows: [[matches]], notices } = await client.get(address("v1/sql", { q: countOfDelete(statement) }), signal);
  signal.throwIfAborted();
  if (matches === 0) return el("p", "note", "No record matches, so there is nothing to delete.");

  // It can't be cancelled, since nobody would know whether it took effect.
  async function run() {
    say(el("p", "note", "Deleting…"));
    try {
      /** @type {Result} */
      const { rows: [[deleted]], notices } = await (await client.send(address("v1/sql", { q: statement }), { method: "POST" })).json();
      say(el("p", "note good", `Deleted ${counted(Number(deleted), "record")}.`), ...notices.map(warning));
    } catch (error) {
      const refused = error instanceof RequestError && error.code;
      say(errorNote(refused ? error : `The records may or may not have been deleted: ${messageOf(error)}. Run the statement again to count them.`));
    }
  }

  return el("div", "note warn confirm",
    el("p", "", el("b", "", `Delete ${counted(Number(matches), "record")} for good? `), "Nothing has been deleted yet. Records that come to match meanwhile are deleted too."),
    ...notices.map((notice) => el("p", "", notice)),
    el("pre", "", statement),
    el("div", "row", button("", () => say(el("p", "note", "Nothing was deleted.")), "Keep them"), button("danger", run, "Delete")));
}
