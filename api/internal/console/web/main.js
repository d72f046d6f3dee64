// The console. Data flows one way: the view (from the URL) and the catalog (from the
// watcher) make a scene, which the workspace shows. Controls change only the view.

import { Client, RequestError } from "./api.js";
import { noDatasets, noShards, showEntries, unknownDataset } from "./blank.js";
import { byId, el, fill, messageOf } from "./dom.js";
import { lag } from "./latest.js";
import { Moves, sceneOf } from "./scene.js";
import { View } from "./view.js";
import { Watcher, tolerance } from "./watcher.js";
import { Workspace } from "./workspace.js";

/** @import {Child} from "./dom.js" */
/** @import {Scene} from "./scene.js" */

const client = new Client();
const view = new View(changed);
const watcher = new Watcher(client, changed);
const moves = new Moves(view, () => /** @type {Scene} */ (currentScene())); // the controls are visible only when there is a scene
const chooser = byId("dataset", HTMLSelectElement);
const tabs = ["timeline", "sql", "planner", "promql"];
let frame = 0;
const workspace = new Workspace(client, view, moves, redraw, () => watcher.poll());

function changed() {
  const first = watcher.datasets?.[0];
  if (!view.now.dataset && first) view.adjust({ dataset: first });
  watcher.follow(view.now.dataset);
  redraw();
}

function redraw() {
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    render();
  });
}

/** @returns {Scene | undefined} */
function currentScene() {
  return watcher.catalog?.bars.length ? sceneOf(view.now, watcher.catalog, watcher) : undefined;
}

function render() {
  const { error } = watcher;
  const locked = error instanceof RequestError && error.status === 401;
  const scene = locked ? undefined : currentScene();
  renderHeader(scene, locked);
  renderSignIn(locked);
  showMessage("trouble", error && !locked ? `${scene ? "This may be out of date" : "Can't load this"}: ${messageOf(error)}. Trying again.` : "");
  const blank = scene || error ? [] : whyBlank();
  byId("blank").hidden = blank.length === 0;
  fill(byId("blank"), ...blank);
  showEntries(view.now.dataset, blank.length ? watcher.catalog : undefined);
  const focused = document.activeElement;
  workspace.show(scene);
  // A control that removes itself, such as Close, hands the focus to the chart.
  if (scene && !focused?.checkVisibility() && [focused, document.body].includes(document.activeElement)) byId("chart").focus({ preventScroll: true });
}

/** @param {Scene | undefined} scene @param {boolean} locked */
function renderHeader(scene, locked) {
  const { dataset } = view.now;
  const names = locked ? [] : watcher.datasets ?? [];
  const title = dataset ? `${dataset} · timesplice` : "timesplice";
  if (document.title !== title) document.title = title;
  fill(chooser, ...names.map((name) => new Option(name, name)));
  if (chooser.value !== dataset) chooser.value = dataset;
  chooser.hidden = names.length === 0;

  byId("tabs").hidden = !scene;
  byId("tab-sql").hidden = byId("tab-planner").hidden = scene?.catalog.metrics === true;
  byId("tab-promql").hidden = scene?.catalog.metrics !== true;
  for (const tab of tabs) byId(`tab-${tab}`).ariaCurrent = String(tab === scene?.tab);
  byId("sign-out").hidden = !client.hasToken || locked;
  const [state, tone] = watcher.error ? ["Retrying", "bad"] : watcher.overdue || lag() > tolerance ? ["Catching up", "warn"] : ["Live", ""];
  byId("pulse").className = tone;
  fill(byId("pulse"), !locked && (tone !== "" || watcher.datasets !== undefined) && state);
}

/** @param {boolean} locked */
function renderSignIn(locked) {
  const form = byId("sign-in");
  const opening = locked && form.hidden;
  form.hidden = !locked;
  showMessage("token-fault", locked && client.hasToken ? "This server doesn't know that token." : "");
  if (opening) byId("token").focus();
}

/** Shows a message in an element, or hides the element if the message is empty. @param {string} id @param {string} message */
function showMessage(id, message) {
  byId(id).hidden = !message;
  fill(byId(id), message);
}

/** @returns {Child[]} */
function whyBlank() {
  const { datasets, catalog } = watcher;
  const { dataset } = view.now;
  if (datasets?.length === 0) return noDatasets(client.hasToken);
  if (datasets && !datasets.includes(dataset)) return unknownDataset(dataset);
  return catalog ? noShards(dataset, catalog, client.hasToken) : [el("p", "loading", "Loading…")];
}

chooser.addEventListener("change", () => view.open(chooser.value));
for (const tab of tabs) byId(`tab-${tab}`).addEventListener("click", () => view.go({ tab: tab === "timeline" ? "" : tab }));
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const input = byId("token", HTMLInputElement);
  client.setToken(input.value.trim());
  input.value = "";
  watcher.error = undefined;
  watcher.poll();
});
byId("sign-out").addEventListener("click", () => {
  client.setToken("");
  location.reload(); // discards everything that was read with the token
});

if (view.now.dataset) changed();
else watcher.poll();
