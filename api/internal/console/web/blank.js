// What the page says when there is no timeline to show.

import { address, datasetPath } from "./api.js";
import { commandBox, curl, quote } from "./command.js";
import { byId, el } from "./dom.js";
import { problemsOf } from "./entries.js";
import { PagedList } from "./list.js";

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
export function noShards(dataset, { unplaced, arriving }, withToken) {
  if (unplaced.length) return [el("h2", "", `“${dataset}” can't be read`), el("p", "", "None of its shards can be opened. This page follows the server, so it shows them once they are mended.")];
  if (arriving.length) return [el("h2", "", `“${dataset}” is arriving`), el("p", "", "Its shards appear here as their copies are completed.")];
  return [el("h2", "", `“${dataset}” has no shards yet`), ...waysToFill(dataset, withToken)];
}

const entries = new PagedList(byId("entries"));
/** @type {Catalog | undefined} */
let listed;

/** Lists the problems of a dataset that has no timeline. @param {string} dataset @param {Catalog | undefined} catalog is undefined to hide them. */
export function showEntries(dataset, catalog) {
  if (catalog === listed) return;
  listed = catalog;
  const problems = catalog ? problemsOf(catalog) : [];
  byId("entries").hidden = problems.length === 0;
  entries.show(dataset, "Needs attention", problems);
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
