// Saves the whole result of a statement as a file. The file is handed over only once its last byte has arrived.

import { RequestError, address } from "./api.js";
import { button, byId, el, errorNote, fill, messageOf, warning } from "./dom.js";
import { bytes } from "./format.js";
import { Latest } from "./latest.js";

/** @import {Client} from "./api.js" */

const formats = { csv: "CSV", jsonl: "JSON Lines", parquet: "Parquet" };

export class Downloads {
  #status = byId("sql-download");
  #buttons = byId("sql-formats");
  #latest = new Latest(undefined);
  #client;

  /** @param {Client} client @param {() => {statement: string, dataset: string} | undefined} subject is what the result answers. */
  constructor(client, subject) {
    this.#client = client;
    fill(this.#buttons, ...Object.entries(formats).map(([format, label]) => button("small", () => {
      const answer = subject();
      if (answer) this.#start(answer.statement, `${answer.dataset}.${format}`, format);
    }, label)));
  }

  /** Removes the note about a download that has ended. */
  dismiss() {
    if (!this.#status.querySelector("button")) fill(this.#status);
  }

  /** @param {string} statement @param {string} name @param {string} format */
  #start(statement, name, format) {
    const progress = el("span", "muted", `Downloading ${name}…`);
    const end = (/** @type {HTMLElement[]} */ ...notes) => {
      if (this.#status.contains(document.activeElement)) this.#buttons.querySelector("button")?.focus();
      this.#latest.stop();
      fill(this.#status, ...notes);
    };
    progress.ariaLive = "off";
    this.#latest.stop();
    this.#status.replaceChildren(el("div", "row", progress, button("small", () => end(el("p", "muted", "Cancelled. Nothing was saved.")), "Cancel download")));
    this.#latest.run([name], 0, async (signal) => {
      const reply = await this.#client.send(address("v1/sql", { q: statement, format }), { signal });
      let size = 0;
      const counting = new TransformStream({
        transform(chunk, next) {
          progress.textContent = `Downloading ${name}: ${bytes((size += chunk.length))}`;
          next.enqueue(chunk);
        },
      });
      const file = await new Response(reply.body?.pipeThrough(counting)).blob();
      signal.throwIfAborted();
      const link = Object.assign(el("a", ""), { href: URL.createObjectURL(file), download: name });
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
      const notices = reply.headers.get("X-Notices")?.split(", ").map(decodeURIComponent) ?? [];
      end(el("p", "note good", `Downloaded ${name}, ${bytes(file.size)}.`), ...notices.map((notice) => warning(notice.replace(/^\+(\d+)$/, "And $1 more notices."))));
    }, (error) => {
      const why = error instanceof RequestError ? messageOf(error)
        : "the download broke off. If the statement failed midway, the server's log has the cause. If the file is too large for a browser, use the command below.";
      end(errorNote(`Nothing was saved: ${why}`));
    });
  }
}
