// The shapes of the server's replies, as docs/http.md gives them.

/** @typedef {{start: string | null, end: string | null}} Range An unbounded side is null. */

/**
 * @typedef {Range & {
 *   id: string, name: string, kind: string, state: "active" | "sealed" | "external",
 *   origin: string, generation: number, records: number, bytes: number, late_changes: number,
 *   healthy: boolean, fault?: string, fix?: string, notes?: string[], copies?: number,
 *   archive?: string, url?: string, node?: string, choice?: Choice,
 *   external_labels?: Record<string, string>, labels_unknown?: boolean, labels?: Record<string, string>,
 *   removed_labels?: string[], replica_group?: string, resolution?: string,
 *   forecast?: {limit: number, fill: number, rolls_at: string | null},
 * }} Shard
 */

/** @typedef {{name: string, reason: string}} Rejected */
/** @typedef {Record<string, {value: string, by: "setting" | "data" | "siblings" | "guess", doubt?: string} | undefined>} Choice */
/** @typedef {{name: string, kept: boolean, reason: string}} Verdict */
/**
 * @typedef {{
 *   shards: Shard[], rejected: Rejected[], lost?: Shard[], arriving?: Shard[], removed?: Shard[],
 *   notices?: string[], holds?: "records" | "metrics", external_labels?: Verdict[],
 * }} Listing
 */
/** @typedef {Range & {shards: string[]}} Bucket */
/** @typedef {{shards: string[], probes: number, gaps: Range[]}} Route */
/** @typedef {Range & {shard: string, reason: string}} Missing */
/** @typedef {{count: number, asked: number, missing?: Missing[], notices?: string[]}} Count */
/** @typedef {Range & {id: string, fields: Record<string, unknown>}} Row */
/** @typedef {{records: Row[], next: string | null, missing?: Missing[], notices?: string[]}} Page */
/** @typedef {{buckets: (Range & {count: number})[], missing?: Missing[], notices?: string[]}} Histogram */

/** @typedef {{records: number, bytes?: number, low?: number, high?: number, low_bytes?: number, high_bytes?: number}} Sizes */

/**
 * @typedef {{
 *   buckets: (Range & Sizes)[], records: number, copies: number, equal_widths: number, equal_starts: number, unaligned?: number,
 *   calendar?: {unit: string, buckets: number, largest: number}, align?: string, tz?: string, forecast?: Forecast, notices: string[],
 * }} Plan
 */

/**
 * @typedef {{
 *   history: Range, trend: string, coverage: number,
 *   backtest?: Range & {buckets: number, expected: number, actual: number, largest: number, baseline: number, baseline_name: string},
 * }} Forecast
 */

/** @typedef {Range & Sizes & {name: string, kept: boolean}} Planned */
/** @typedef {{before: Planned[], after: Planned[], align?: string, tz?: string, fingerprint: string, notices: string[]}} Rebalanced */

/**
 * @typedef {{
 *   metric: Record<string, string>, values?: [number, string][], histograms?: [number, {count: string}][],
 * }} Series
 */
/** @typedef {{data: {result: Series[]}, warnings?: string[], infos?: string[]}} Matrix */

/** @typedef {{name: string, type: string}} Column */
/** @typedef {Column & {aliases?: string[], doubt?: string, notice?: string}} Field */
/** @typedef {{fields?: Field[], fields_fault?: string, aliases?: Record<string, string[]>}} Fields The rest of a Listing. */
/**
 * @typedef {{
 *   columns: Column[], rows: unknown[][], more?: boolean, notices: string[], explain: {seconds: number, shards: {dataset: string, id: string}[]},
 * }} Result
 */

export {};
