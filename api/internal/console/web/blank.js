// What the page says when there is no timeline to show.

import { address, datasetPath } from "./api.js";
import { commandBox, curl, quote } from "./command.js";
import { el } from "./dom.js";
import { counted } from "./format.js";
import { rejectedItem } from "./shards.js";

/** @import {Catalog} from "./catalog.js" */
/** @import {Child} from "./dom.js" */

/** @param {boolean} withToken @returns {Child[]} */
export function noDatasets(withToken) {
  return [
    el("h2", "", withToken ? "No datasets for this token yet" : "No datasets yet"),
    ...waysToFill("example", withToken),
    el("p", "", "To look around first, serve synthetic data:"),
    commandBox("timesplice serve --demo"),
  ];
}

/** @param {string} dataset @returns {Child[]} */
export function unknownDataset(dataset) {
  return [
    el("h2", "", `No dataset “${dataset}”`),
    el("p", "", "This server doesn't have it, or your token has no access to it. Choose another above, or import a file:"),
    ...importing(dataset),
  ];
}

/** @param {string} dataset @param {Catalog} catalog @param {boolean} withToken @returns {Child[]} */
export function noShards(dataset, { rejected }, withToken) {
  return [
    el("h2", "", `“${dataset}” has no shards yet`),
    rejected.length > 0 && el("p", "", `Its directory has ${counted(rejected.length, "item")} that can't be served:`),
    rejected.length > 0 && el("ul", "list card", ...rejected.slice(0, 50).map((entry) => el("li", "", rejectedItem(entry)))),
    ...waysToFill(dataset, withToken),
  ];
}

/** @param {string} dataset @param {boolean} withToken @returns {Child[]} */
function waysToFill(dataset, withToken) {
  return [
    el("p", "", "This page follows the server, so what you add appears by itself. Post a record:"),
    commandBox(curl(address(datasetPath(dataset, "records")), withToken, "--data-binary", '{"start": "now", "note": "hello"}')),
    el("p", "", "Or import a file:"),
    ...importing(dataset),
    el("p", "", "Or copy a sealed shard, a TSDB block, a SQLite file or a descriptor into the dataset's folder in the data directory."),
  ];
}

/** @param {string} dataset @returns {Child[]} */
function importing(dataset) {
  return [
    commandBox(`timesplice import --server ${quote(address(".").href.replace(/\/$/, ""))} ${dataset.startsWith("-") ? "-- " : ""}${quote(dataset)} FILE.csv`),
    el("p", "", "Without --server, import writes to ./data. A server shows that directory only if it was started there, without --demo or --data."),
  ];
}
