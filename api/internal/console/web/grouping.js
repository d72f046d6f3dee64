// Decides which shards share a lane, and what the lane is called.

/** @import {Bar} from "./catalog.js" */
/** @import {Shard} from "./wire.js" */
/** @typedef {{bars: Bar[], label: string, keys?: string, about?: string, ofWriter?: boolean}} Group Its bars are in time order. Keys name the values in its label. */

const maxLanes = 12;
/** Up to this many stores have a lane each. */
const fewStores = 6;

/**
 * Gives each writer a lane. Every foreign store is an origin of its own, so blocks, and other
 * stores if there are many, share lanes by what they have in common.
 * @param {Bar[]} bars in time order
 * @returns {Group[]}
 */
export function groupsOf(bars) {
  const written = bars.filter(({ shard }) => shard.kind === "native");
  const blocks = bars.filter(({ shard }) => shard.kind === "tsdb");
  const stores = bars.filter(({ shard }) => shard.kind !== "native" && shard.kind !== "tsdb");
  const [alone, shared] = stores.length > fewStores ? [[], bars.filter(({ shard }) => shard.kind !== "native")] : [stores, blocks];
  const groups = [
    ...[...Map.groupBy(written, ({ shard }) => shard.origin).values()].map((group) => ({ bars: group, label: originLabel(group), ofWriter: true })),
    ...alone.map((bar) => ({ bars: [bar], label: storeLabel(bar.shard), about: bar.shard.kind })),
  ];
  const all = [...groups, ...byTraits(shared, Math.max(maxLanes - groups.length, maxLanes / 2))];
  all.sort((a, b) => Number(isOwn(b.bars)) - Number(isOwn(a.bars)));
  if (all.length <= maxLanes) return all;
  const rest = all.slice(maxLanes - 1).flatMap((group) => group.bars).sort((a, b) => a.start - b.start || 0);
  return [...all.slice(0, maxLanes - 1), { bars: rest, label: "other origins" }];
}

/** @param {Bar[]} group @returns {boolean} */
const isOwn = (group) => group.some(({ shard }) => shard.name === ".active");

/** @param {string} name @returns {string} */
const withoutSuffix = (name) => name.replace(/\.shard\.yaml$/, "");

/** @param {Shard} shard @returns {string} */
const storeLabel = ({ name }) => withoutSuffix(name.slice(name.lastIndexOf("/") + 1));

/**
 * An origin's id is random, so its label is the word that all its shards' names begin with, if there is one.
 * @param {Bar[]} group
 * @returns {string}
 */
function originLabel(group) {
  if (isOwn(group)) return "this node";
  const word = /^\p{L}[\p{L}\d]*(?=[-_./ ])/u.exec(group[0].shard.name)?.[0];
  return word && group.every(({ shard }) => shard.name.startsWith(word)) ? word : group[0].shard.origin.slice(0, 8);
}

/** A folder that divides time, such as 2024, 03 or month=3. The timeline shows that already. */
const datedFolder = /^(\d[\d_T-]*|(year|quarter|month|week|day|date|hour|minute|dt|ds)=.*|.*=\d{4}-\d\d.*)$/i;

/** Returns what may set a store apart from others: its folders, its labels, its resolution and its kind. @param {Shard} shard @returns {Map<string, string>} */
function traits({ name, labels, external_labels, resolution, kind }) {
  const found = new Map();
  for (const folder of name.split("/").slice(0, -1)) {
    if (!datedFolder.test(folder)) found.set(`folder ${folder.includes("=") ? folder.split("=")[0] : found.size}`, withoutSuffix(folder));
  }
  for (const [label, value] of Object.entries({ ...external_labels, ...labels })) found.set(`label ${label}`, `${label}=${value}`);
  if (resolution) found.set("resolution", resolution);
  return found.set("kind", kind || "unknown");
}

/**
 * Groups stores by the traits in which they differ. While that makes too many groups, the trait with the most values is ignored.
 * @param {Bar[]} bars
 * @param {number} most
 * @returns {Group[]} by label
 */
function byTraits(bars, most) {
  const stores = bars.map((bar) => ({ bar, has: traits(bar.shard) }));
  const differing = [...new Set(stores.flatMap(({ has }) => [...has.keys()]))]
    .map((trait) => ({ trait, values: new Set(stores.map(({ has }) => has.get(trait))).size }))
    .filter(({ values }) => values > 1).sort((a, b) => a.values - b.values).map(({ trait }) => trait);
  const group = () => [...Map.groupBy(stores, ({ has }) => differing.map((trait) => has.get(trait)).join("\n")).values()];
  while (group().length > most) differing.pop();
  return group().map((members) => {
    const kinds = new Set(members.map(({ has }) => has.get("kind")));
    const parts = [...members[0].has].filter(([trait]) => differing.includes(trait)).map(([, value]) => value);
    // A label has little room, and its keys are the same in every lane.
    const label = parts.map((part) => part.slice(part.indexOf("=") + 1)).join(" · ") || [...kinds].join(", ");
    const keys = parts.filter((part) => part.includes("=")).map((part) => part.split("=")[0]).join(", ");
    return { bars: members.map(({ bar }) => bar), label, keys };
  }).sort((a, b) => a.label.localeCompare(b.label, "en", { numeric: true }));
}
