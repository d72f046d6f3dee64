package main

import "slices"

// bound is a lower or an upper limit on a value.
type bound struct {
	limit float64
	least bool
}

func atLeast(limit float64) bound { return bound{limit, true} }
func atMost(limit float64) bound  { return bound{limit, false} }

func (b bound) allows(ratio float64) bool {
	return b.least && ratio >= b.limit || !b.least && ratio <= b.limit
}

// The topics are the headings of the report.
const (
	onBaselines = "Times faster than other databases"
	onScale     = "Against itself"
	onSQL       = "SQL on `trips`"
	onStores    = "Other stores"
	onWrites    = "Heavy writing"
	onShards    = "Many shards"
	onPromQL    = "PromQL: latency over Prometheus's"
	onPlanning  = "Planning"
	onSearching = "Searching"
)

func topics() []string {
	return []string{onBaselines, onScale, onSQL, onStores, onWrites, onShards, onPromQL, onPlanning, onSearching}
}

// target is a bound on a figure of timesplice, or on its ratio to another figure.
type target struct {
	topic, text  string
	name, system string // of timesplice's figure
	// The other figure is the same figure of the best of baselines, or else timesplice's figure named against.
	baselines []string
	against   string
	faster    bool // the ratio is the other figure divided by timesplice's
	bound     bound
}

func targets() (all []target) {
	add := func(topic string, list ...target) {
		for _, t := range list {
			t.topic = topic
			all = append(all, t)
		}
	}
	faster := func(text, name, system string, times float64, baselines ...string) target {
		return target{text: text, name: name, system: system, baselines: baselines, faster: true, bound: atLeast(times)}
	}
	bothWays := func(text, name string, times float64, baselines ...string) []target {
		return []target{faster(text, name, served, times, baselines...), faster("… in-process", name, embedded, times, baselines...)}
	}
	own := func(text, name, against string, b bound) target {
		return target{text: text, name: name, system: served, against: against, bound: b}
	}
	thanDuckDB := func(text, name string, times float64) target {
		return target{text: text, name: name, system: served, against: name + "-" + duck, faster: true, bound: atLeast(times)}
	}

	add(onBaselines,
		faster("Import", "import", served, 0.7, duck),
		faster("Import", "import", served, 10, sqlite),
		faster("Import", "import", served, 10, postgres))
	add(onBaselines, slices.Concat(
		bothWays("Count, against the best peer", "count", 1, duck, sqlite, postgres),
		bothWays("Count", "count", 10, duck),
		bothWays("Page, against the best peer", "page", 1, duck, sqlite, postgres),
		bothWays("Filtered count", "where", 1, duck),
		bothWays("A month's filtered count", "where-month", 1, duck),
		bothWays("A month as CSV", "export", 1.3, duck))...)
	add(onBaselines,
		faster("10,000 counts (SQL: a join)", "batch", served, 200, duck),
		faster("Durable writes", "writes", served, 1, postgres),
		target{text: "Size on disk (times larger)", name: "size", system: served, baselines: []string{duck}, bound: atMost(1.25)})

	add(onScale,
		own("Memory streaming a year, over a month", "export-all-memory", "export-memory", atMost(1.5)),
		own("Slowest write, over a seal", "slowest-write", "seal", atMost(0.5)),
		own("Counts from 64 connections, over `/healthz`", "connections", "healthz", atLeast(0.5)),
		own("Tenfold rows: import", "tenfold-import", "onefold-import", atMost(12)),
		own("… its memory, over `--memory`", "tenfold-peak", "memory-flag", atMost(1)),
		own("… count", "tenfold-count", "onefold-count", atMost(1.5)))
	for _, c := range [][2]string{{"count-active", "Count in a full active shard"}, {"count-late", "Count with 10% late changes"}} {
		add(onScale,
			own(c[1]+", over sealed", c[0], "count-sealed", atMost(5)),
			own("… after a write", c[0]+"-written", "count-sealed-written", atMost(5)),
			target{text: "… in-process", name: c[0], system: embedded, against: "count-sealed", bound: atMost(5)})
	}

	for _, c := range [][2]string{{"queries", "Ten queries"}, {"other-queries", "Nine others"}} {
		add(onSQL,
			own(c[1]+", geometric mean: times faster than DuckDB", c[0]+"-mean", "", atLeast(2)),
			own("… the worst", c[0]+"-worst", "", atLeast(1/1.5)))
	}
	add(onSQL,
		thanDuckDB("Lookup: times faster than DuckDB", "lookup", 10),
		thanDuckDB("… for the latest ten", "latest", 2),
		own("Tenfold rows: worst growth", "tenfold-query", "onefold-query", atMost(11)),
		own("… peak memory", "tenfold-queries-memory", "onefold-queries-memory", atMost(1.2)),
		own("Sliding dashboard, cached over first", "sliding", "sliding-first", atMost(0.1)))

	add(onStores,
		own("Grouped sum through a peer, over direct", "peer-sum", "peer-own", atMost(1.3)),
		own("… bytes moved, for tenfold rows", "peer-bytes", "onefold-peer-bytes", atMost(1.5)),
		own("Grouped sum, 12 SQLite files over one", "sqlite-months", "sqlite-months-unsplit", atMost(1)),
		own("… 12 PostgreSQL tables over one", "postgres-months", "postgres-months-unsplit", atMost(1)),
		own("Ten queries on Parquet: times faster than DuckDB", "parquet-queries-mean", "", atLeast(1)),
		own("… with an 8 MiB cache", "parquet-uncached-mean", "", atLeast(1)),
		thanDuckDB("An hour of Parquet: times faster than DuckDB", "parquet-hour", 50),
		own("… over 10 files", "parquet-hour", "parquet-hour-few", atMost(1.2)),
		own("An hour in a bucket: cold round trips", "bucket-hour-trips", "", atMost(3)),
		own("… warm, over a disk", "bucket-hour", "bucket-hour-local", atMost(1.5)),
		own("Bucket restart: requests beyond listing", "bucket-restart-requests", "", atMost(0)))

	add(onWrites,
		own("Eight writers: memory", "flood-default-peak", "", atMost(1e9)),
		own("… with `--memory 512MiB`", "flood-peak", "", atMost(640<<20)),
		own("… last third, over middle", "flood-late", "flood-middle", atMost(1.2)),
		own("… records, over the first release's one writer", "flood-rate", "flood-release-rate", atLeast(0.8)))
	for _, c := range [][2]string{{"backfill", "Random backfill"}, {"aged-backfill", "With `rollover.age`"}} {
		add(onWrites,
			own(c[1]+", over ordered", c[0], c[0]+"-ordered", atMost(3)),
			own("… over a tenth", c[0], c[0]+"-tenth", atMost(13)))
	}
	for _, c := range [][2]string{{"memory", "Soak, last third over middle: memory"}, {"descriptors", "… descriptors"}, {"goroutines", "… goroutines"}} {
		add(onWrites, own(c[1], "late-"+c[0], "middle-"+c[0], atMost(1.2)))
	}

	add(onShards,
		own("Narrow count, over 10 shards", "many-shards", "few-shards", atMost(1.2)),
		own("Start, over reading the manifests", "start", "manifests", atMost(3)),
		own("… cold", "start-cold", "manifests-cold", atMost(3)),
		own("Idle memory", "idle", "", atMost(150e6)),
		own("Serving a copied-in shard", "drop-in", "", atMost(1)),
		own("Serving a dropped file", "drop-file", "", atMost(1)),
		target{text: "Peak memory of tiny datasets", name: "datasets-memory", bound: atMost(300e6)},
		target{text: "… idle CPU, percent", name: "datasets-processor", bound: atMost(1)},
		target{text: "SQLite restart, over first start", name: "files-restart", against: "files-start", bound: atMost(0.2)},
		target{text: "… idle CPU, percent", name: "files-processor", bound: atMost(1)})

	for _, b := range goBenchmarks() {
		for n, c := range b.claims {
			add(b.topic, target{text: c.text, name: b.figureName(n), bound: c.bound})
		}
	}
	return all
}

// verdict is the result of a target on one workload.
type verdict struct {
	target
	ours, other figure // other has no samples if the bound is on ours, not on a ratio
	value       float64
}

// judge returns a verdict for each workload on which the target has figures.
func (r *results) judge(t target) (verdicts []verdict) {
	for _, shape := range []string{"loans", "trips", "pings", ""} {
		ours, ok := r.find(t.name, shape, t.system)
		if !ok {
			continue
		}
		v := verdict{target: t, ours: ours, value: ours.Median}
		v.other, _ = r.find(t.against, shape, t.system)
		for _, baseline := range t.baselines {
			if f, ok := r.find(t.name, shape, baseline); ok && (v.other.Samples == 0 || f.Median < v.other.Median) {
				v.other = f
			}
		}
		switch {
		case v.other.Samples > 0 && t.faster:
			v.value = v.other.Median / ours.Median
		case v.other.Samples > 0:
			v.value = ours.Median / v.other.Median
		case t.baselines != nil || t.against != "":
			continue
		}
		verdicts = append(verdicts, v)
	}
	return verdicts
}

// judged reports whether the figures are from one machine.
func (v verdict) judged() bool { return v.other.Samples == 0 || v.other.Machine == v.ours.Machine }
