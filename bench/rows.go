package main

import "context"

// row is something to measure. It gives one or more figures for each workload and system.
type row struct {
	name    string
	systems []string  // none for a row that brings its own
	shapes  []string  // none for a row that brings its own
	sizes   []float64 // of the workloads that it is given, as shares of the run's size
	stored  bool      // it reads the system's import of the first of them
	fixed   bool      // it has a size of its own, so a small run leaves it out unless it is named
	measure func(context.Context, job) ([]figure, error)
}

func rows() []row {
	var (
		both     = []string{"loans", "trips"}
		pings    = []string{"pings"}
		whole    = []float64{1}
		all      = []string{served, embedded, duck, sqlite, postgres}
		batchers = []string{served, embedded, duck}
		ours     = []string{served}
	)
	read := func(name string, systems []string, measure func(context.Context, job) ([]figure, error)) row {
		return row{name: name, systems: systems, shapes: both, sizes: whole, stored: true, measure: measure}
	}
	own := []row{
		{name: "import", systems: []string{served, duck, sqlite, postgres}, shapes: both, sizes: whole, measure: measureImport},
		read("count", all, measureWarmAndCold),
		read("page", all, measureWarmAndCold),
		read("where", all, measureWarmAndCold),
		read("where-month", all, measureWarm),
		read("export", all, measureWarmAndCold),
		read("export-memory", ours, measureExportMemory),
		read("batch", batchers, measureWarm),
		read("batch-ranks", batchers, measureWarm),
		{name: "writes", systems: []string{served, postgres}, shapes: both, measure: measureWrites},
		{name: "backfill", systems: ours, shapes: []string{"trips"}, measure: measureBackfill},
		{name: "unsealed", systems: []string{served, embedded}, shapes: both, measure: measureUnsealed},
		read("connections", ours, measureConnections),
		{name: "shards", systems: ours, shapes: pings, sizes: whole, measure: measureShards},
		{name: "start", systems: ours, shapes: pings, sizes: whole, measure: measureStart},
		{name: "drop-in", systems: ours, shapes: pings, sizes: whole, measure: measureDropIn},
		{name: "idle-datasets", measure: measureIdleDatasets},
		{name: "many-files", measure: measureManyFiles},
		{name: "tenfold", systems: ours, shapes: both, sizes: []float64{0.2, 2}, measure: measureTenfold},
		{name: "flood", systems: ours, shapes: pings, fixed: true, measure: measureFlood},
	}
	for _, b := range goBenchmarks() {
		own = append(own, row{name: b.row, fixed: true, measure: b.measure})
	}
	return own
}
