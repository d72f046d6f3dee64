package main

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

// target is a bound on a figure of timesplice, or on its ratio to another figure.
type target struct {
	text         string
	name, system string // of timesplice's figure
	// The other figure is the same figure of the best of baselines, or else timesplice's figure named against.
	baselines []string
	against   string
	faster    bool // the ratio is the other figure divided by timesplice's
	bound     bound
}

func targets() []target {
	everyBaseline := []string{duck, sqlite, postgres}
	faster := func(text, name, system string, times float64, baselines ...string) target {
		return target{text: text + ": times faster", name: name, system: system, baselines: baselines, faster: true, bound: atLeast(times)}
	}
	bothWays := func(text, name string, times float64, baselines ...string) []target {
		return []target{faster(text+", HTTP", name, served, times, baselines...), faster(text+", in-process", name, embedded, times, baselines...)}
	}
	own := func(text, name, against string, b bound) target {
		return target{text: text, name: name, system: served, against: against, bound: b}
	}
	all := []target{
		faster("Import", "import", served, 0.7, duck),
		faster("Import", "import", served, 10, sqlite),
		faster("Import", "import", served, 10, postgres),
		{text: "Size on disk", name: "size", system: served, baselines: []string{duck}, bound: atMost(1.25)},
	}
	all = append(all, bothWays("One count against the best peer", "count", 1, everyBaseline...)...)
	all = append(all, bothWays("One count", "count", 10, duck)...)
	all = append(all, bothWays("A page against the best peer", "page", 1, everyBaseline...)...)
	all = append(all, bothWays("A count with `where`", "where", 1, duck)...)
	all = append(all, bothWays("A month's count with `where`", "where-month", 1, duck)...)
	all = append(all, bothWays("A month as CSV", "export", 1.3, duck)...)
	for _, c := range [][2]string{{"queries", "The ten queries"}, {"other-queries", "Other queries of those shapes"}} {
		all = append(all,
			own(c[1]+": times faster than DuckDB, in the geometric mean", c[0]+"-mean", "", atLeast(2)),
			own("The same, for the worst of them", c[0]+"-worst", "", atLeast(1/1.5)))
	}
	all = append(all,
		target{text: "A lookup by id: times faster than DuckDB", name: "lookup", system: served, against: "lookup-" + duck, faster: true, bound: atLeast(10)},
		target{text: "The latest ten: times faster than DuckDB", name: "latest", system: served, against: "latest-" + duck, faster: true, bound: atLeast(2)},
		own("The ten queries in ten times the rows, for the one that grows most", "tenfold-query", "onefold-query", atMost(11)),
		own("Their peak memory in ten times the rows", "tenfold-queries-memory", "onefold-queries-memory", atMost(1.2)),
		own("A sliding SQL dashboard with the cache on, over its first time", "sliding", "sliding-first", atMost(0.1)),
		own("A grouped sum through a peer, over the peer's own time", "peer-sum", "peer-own", atMost(1.3)),
		own("The bytes that it moves, over those for a tenth of the rows", "peer-bytes", "onefold-peer-bytes", atMost(1.5)),
		own("A grouped sum in 12 SQLite months, over SQLite's in one table", "sqlite-months", "sqlite-months-unsplit", atMost(1)),
		own("A grouped sum in 12 PostgreSQL tables, over PostgreSQL's in one", "postgres-months", "postgres-months-unsplit", atMost(1)),
		own("The ten queries on daily Parquet files: times faster than DuckDB on those, in the geometric mean", "parquet-queries-mean", "", atLeast(1)),
		own("The same with `--cache-memory 8MiB`", "parquet-uncached-mean", "", atLeast(1)),
		target{text: "One hour of many Parquet files: times faster than DuckDB's glob", name: "parquet-hour", system: served, against: "parquet-hour-" + duck, faster: true, bound: atLeast(50)},
		own("The same, over that hour of 10 files", "parquet-hour", "parquet-hour-few", atMost(1.2)),
		own("One hour of many Parquet files in a bucket: round trips, cold", "bucket-hour-trips", "", atMost(3)),
		own("Its time when warm, over that on a disk", "bucket-hour", "bucket-hour-local", atMost(1.5)),
		own("A restart over many objects: requests beyond the listing", "bucket-restart-requests", "", atMost(0)),
		own("Memory while streaming the year, over a month's", "export-all-memory", "export-memory", atMost(1.5)),
		faster("10,000 counts against a join, HTTP", "batch", served, 200, duck),
		faster("Durable writes, HTTP", "writes", served, 1, postgres),
		own("The slowest write, over a seal", "slowest-write", "seal", atMost(0.5)),
		own("Counts from 64 connections, over `/healthz`", "connections", "healthz", atLeast(0.5)),
		own("A narrow count in many shards, over 10 shards, HTTP", "many-shards", "few-shards", atMost(1.2)),
		own("Start to ready, over reading the manifests", "start", "manifests", atMost(3)),
		own("The same, cold", "start-cold", "manifests-cold", atMost(3)),
		own("Resident when idle with those shards", "idle", "", atMost(150e6)),
		own("A shard that is copied in beside those, until it is served", "drop-in", "", atMost(1)),
		own("A file that is dropped three folders deep, beside many others, until it is served", "drop-file", "", atMost(1)),
		own("Import of ten times the rows", "tenfold-import", "onefold-import", atMost(12)),
		own("Its peak memory, over `--memory`", "tenfold-peak", "memory-flag", atMost(1)),
		own("A count in ten times the rows, HTTP", "tenfold-count", "onefold-count", atMost(1.5)),
		own("Eight writers flat out with `--memory 512MiB`: peak resident", "flood-peak", "", atMost(640<<20)),
		own("Its most in the last third, over the middle third", "flood-late", "flood-middle", atMost(1.2)),
		own("Their records, over one writer's to the first release", "flood-rate", "flood-release-rate", atLeast(0.8)),
		own("Eight writers flat out with default settings: peak resident", "flood-default-peak", "", atMost(1e9)),
	)
	for _, c := range [][2]string{{"backfill", ""}, {"aged-backfill", " with `rollover.age`"}} {
		all = append(all,
			own("A backfill in random order"+c[1]+", over one in order", c[0], c[0]+"-ordered", atMost(3)),
			own("The same, over a tenth of the records", c[0], c[0]+"-tenth", atMost(13)))
	}
	for _, c := range [][2]string{{"count-active", "A count in a full active shard"}, {"count-late", "A count with a tenth as late changes"}} {
		all = append(all,
			own(c[1]+", over sealed, HTTP", c[0], "count-sealed", atMost(5)),
			own(c[1]+", over sealed, after a write, HTTP", c[0]+"-written", "count-sealed-written", atMost(5)),
			target{text: c[1] + ", over sealed, in-process", name: c[0], system: embedded, against: "count-sealed", bound: atMost(5)})
	}
	for _, b := range goBenchmarks() {
		for n, c := range b.claims {
			all = append(all, target{text: c.text, name: b.figureName(n), bound: c.bound})
		}
	}
	all = append(all,
		target{text: "Peak memory with many datasets of one record", name: "datasets-memory", bound: atMost(300e6)},
		target{text: "Percent of a core while those are idle", name: "datasets-processor", bound: atMost(1)},
		target{text: "A restart on unchanged SQLite files, over the first start", name: "files-restart", against: "files-start", bound: atMost(0.2)},
		target{text: "Percent of a core while those files are idle", name: "files-processor", bound: atMost(1)},
	)
	for _, gauge := range []string{"memory", "descriptors", "goroutines"} {
		all = append(all, own("Soak: "+gauge+" in the last third, over the middle third", "late-"+gauge, "middle-"+gauge, atMost(1.2)))
	}
	return all
}

// verdict is the result of a target on one workload.
type verdict struct {
	target
	ours, other figure // other has no samples if the bound is on ours, not on a ratio
	value       float64
}

// judge returns a verdict for each target and workload that has figures.
func (r *results) judge() (verdicts []verdict) {
	for _, t := range targets() {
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
	}
	return verdicts
}
