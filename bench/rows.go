package main

import "context"

// row is something to measure. It produces one or more figures for each workload and system.
type row struct {
	name    string
	systems []string // nil if the row is a single job, without a system or a workload
	shapes  []string
	sizes   []float64 // of the workload files that it needs, as fractions of the run's size
	stored  bool      // it reads the system's import of the first workload
	slow    bool      // a run below the default size leaves it out, unless -rows names it
	measure func(context.Context, job) ([]figure, error)
}

func rows() []row {
	var (
		both     = []string{"loans", "trips"}
		pings    = []string{"pings"}
		trips    = []string{"trips"}
		tenfold  = []float64{0.1, 1}
		whole    = []float64{1}
		all      = []string{served, embedded, duck, sqlite, postgres}
		batchers = []string{served, embedded, duck}
		ours     = []string{served}
	)
	read := func(name string, systems []string, measure func(context.Context, job) ([]figure, error)) row {
		return row{name: name, systems: systems, shapes: both, sizes: whole, stored: true, measure: measure}
	}
	list := []row{
		{name: "import", systems: []string{served, duck, sqlite, postgres}, shapes: both, sizes: whole, measure: measureImport},
		read("count", all, measureWarmAndCold),
		read("page", all, measureWarmAndCold),
		read("where", all, measureWarmAndCold),
		read("where-month", all, measureWarm),
		read("export", all, measureWarmAndCold),
		read("export-memory", ours, measureExportMemory),
		read("batch", batchers, measureWarm),
		read("batch-ranks", batchers, measureWarm),
		{name: "queries", systems: ours, shapes: trips, sizes: whole, measure: measureQueries},
		{name: "other-queries", systems: ours, shapes: trips, sizes: whole, measure: measureQueries},
		{name: "tenfold-queries", systems: ours, shapes: trips, sizes: tenfold, measure: measureTenfoldQueries},
		{name: "sliding", systems: ours, shapes: trips, sizes: whole, measure: measureSliding},
		{name: "peer-sum", systems: ours, shapes: trips, sizes: tenfold, measure: measurePeerSum},
		{name: "sqlite-months", systems: ours, shapes: trips, sizes: []float64{0.2}, measure: measureSQLiteMonths},
		{name: "postgres-months", systems: ours, shapes: trips, sizes: []float64{0.2}, measure: measurePostgresMonths},
		{name: "parquet-queries", systems: ours, shapes: trips, sizes: whole, measure: measureParquetQueries},
		{name: "parquet-uncached", systems: ours, shapes: trips, sizes: whole, measure: measureParquetQueries},
		{name: "parquet-hour", systems: ours, shapes: pings, sizes: whole, measure: measureParquetHour},
		{name: "bucket-hour", systems: ours, shapes: pings, sizes: whole, measure: measureBucketHour},
		{name: "bucket-restart", systems: ours, shapes: pings, sizes: whole, measure: measureBucketRestart},
		{name: "writes", systems: []string{served, postgres}, shapes: both, measure: measureWrites},
		{name: "backfill", systems: ours, shapes: trips, measure: measureBackfill},
		{name: "unsealed", systems: []string{served, embedded}, shapes: both, measure: measureUnsealed},
		read("connections", ours, measureConnections),
		{name: "shards", systems: ours, shapes: pings, sizes: whole, measure: measureShards},
		{name: "start", systems: ours, shapes: pings, sizes: whole, measure: measureStart},
		{name: "drop-in", systems: ours, shapes: pings, sizes: whole, measure: measureDropIn},
		{name: "drop-file", systems: ours, shapes: pings, sizes: whole, measure: measureDropFile},
		{name: "idle-datasets", measure: measureIdleDatasets},
		{name: "many-files", measure: measureManyFiles},
		{name: "tenfold", systems: ours, shapes: both, sizes: []float64{0.2, 2}, measure: measureTenfold},
		{name: "flood", systems: ours, shapes: pings, slow: true, measure: measureFlood},
	}
	for _, b := range goBenchmarks() {
		list = append(list, row{name: b.row, slow: true, measure: b.measure})
	}
	return list
}
