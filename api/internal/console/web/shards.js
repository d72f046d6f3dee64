// The text panels about the catalog: the summary, one shard's details, the problems, and the list of shards.

import { timeless } from "./catalog.js";
import { detailOf } from "./detail.js";
import { byId, el, fill } from "./dom.js";
import { badge, problemsOf, shardButton } from "./entries.js";
import { sizeOf, traitsOf } from "./lanes.js";
import { PagedList } from "./list.js";
import { Summary } from "./summary.js";
import { describeSpan } from "./time.js";

/** @import {Client} from "./api.js" */
/** @import {Bar} from "./catalog.js" */
/** @import {Child} from "./dom.js" */
/** @import {Moves, Scene} from "./scene.js" */

export class ShardPanels {
  /** The inputs of the last update, which a pan or a zoom doesn't change. @type {unknown[]} */
  #shown = [];
  /** The id of the shard whose details were last shown. @type {string | undefined} */
  #opened;
  #problems = new PagedList(byId("problems"));
  #shards = new PagedList(byId("shards"));
  #summary;
  #moves;

  /** @param {Client} client @param {Moves} moves */
  constructor(client, moves) {
    this.#summary = new Summary(client);
    this.#moves = moves;
  }

  /**
   * @param {Scene} scene
   * @param {{title: string, ids: Set<string>} | undefined} chosen the shards to list, if not all
   */
  update(scene, chosen) {
    this.#summary.update(scene);
    const { view: { dataset }, catalog, inspected } = scene;
    const [before, now] = [this.#shown, [catalog, inspected, chosen?.ids]];
    if (now.every((part, i) => part === before[i])) return;
    this.#shown = now;
    const timeline = { moves: this.#moves, inspected };

    const problems = problemsOf(catalog, timeline);
    byId("problems").hidden = problems.length === 0;
    this.#problems.show(dataset, "Needs attention", problems);
    const bars = chosen ? catalog.bars.filter(({ shard }) => chosen.ids.has(shard.id)) : catalog.bars.toReversed();
    const items = bars.map((bar) => ({ name: bar.shard.name, render: () => shardButton(bar, timeline, ...describe(bar)) }));
    this.#shards.show(dataset, chosen?.title ?? "Shards, newest first", items);
    this.#showDetail(scene);
    byId("legend-bucket").hidden = !catalog.bars.some(({ place }) => place === "in a bucket");
  }

  /** @param {Scene} scene */
  #showDetail({ catalog, inspected }) {
    const card = byId("detail");
    card.hidden = !inspected;
    fill(card, ...(inspected ? detailOf(catalog, inspected, this.#moves) : []));
    // The card is above the lists, and may be out of view when a shard is picked there.
    if (inspected && inspected.shard.id !== this.#opened && card.getBoundingClientRect().top < 0) card.scrollIntoView({ block: "nearest" });
    this.#opened = inspected?.shard.id;
  }
}

/** @param {Bar} bar @returns {Child[]} */
function describe(bar) {
  const { shard, status } = bar;
  const plain = status === "sealed" || status === "external";
  // The files of one folder differ only at the end of their names, so the folder is what gets shortened.
  const cut = shard.name.lastIndexOf("/");
  return [
    cut > 0 ? el("span", "name path", el("span", "muted", shard.name.slice(0, cut)), el("span", "", shard.name.slice(cut))) : el("span", "name", shard.name),
    plain ? el("span", "muted", sizeOf(bar) || shard.kind) : badge(status),
    el("span", "about", [timeless(bar) ? "time unknown" : describeSpan(bar), ...traitsOf(bar)].join(" · ")),
  ];
}
