package main

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
)

// The systems, as flags and results name them.
const (
	embedded = "embedded"
	served   = "timesplice"
	duck     = "duckdb"
	sqlite   = "sqlite"
	postgres = "postgres"
)

// system is a database, and a way to reach it.
type system struct {
	name, title, reach string
	store              string // the system whose files it reads
	// load imports the CSV into an empty directory.
	load func(ctx context.Context, csv, dir string) (loaded, error)
	open func(ctx context.Context, dir string) (database, error)
}

func systems(p program) []system {
	load := func(ctx context.Context, csv, dir string) (loaded, error) { return p.load(ctx, csv, dir) }
	open := func(ctx context.Context, dir string) (database, error) { return p.serve(ctx, dir) }
	return []system{
		{served, "timesplice", "over HTTP", served, load, open},
		{embedded, "timesplice", "in-process", served, load, openEmbedded},
		{duck, "DuckDB", "in-process", duck, loadDuckDB, openDuckDB},
		{sqlite, "SQLite", "in-process", sqlite, loadSQLite, openSQLite},
		{postgres, "PostgreSQL", "over a socket", postgres, loadPostgres, openPostgres},
	}
}

// loaded tells of an import that is durable and ready to query.
type loaded struct {
	seconds, peak, bytes float64
	version              string
}

// database holds one workload. Its reads are of the records that overlap a range.
type database interface {
	count(context.Context, interval) (number, error)
	// countWhere counts those of zone z7 with an amount over 50.
	countWhere(context.Context, interval) (number, error)
	// page returns the first in order of start and id.
	page(ctx context.Context, i interval, limit int) (page, error)
	exporter
	// pid is the process that does the work.
	pid() int
	io.Closer
}

// exporter writes a [csvFile].
type exporter interface {
	export(ctx context.Context, i interval, path string) error
}

// batcher is a database that counts for many ranges at once, and is always given the same.
type batcher interface {
	// countEach subtracts ranks if it is told to, or has no other way.
	countEach(ctx context.Context, ranges []interval, byRank bool) (numbers, error)
}

// store is a directory that is filled once, and may be kept between runs.
type store string

func (w *workload) store(name string) store { return store(filepath.Join(w.Dir, name)) }

// mark is a file that exists while the store is whole.
func (s store) mark() string { return string(s) + ".whole" }

func (s store) whole() bool {
	_, err := os.Stat(s.mark())
	return err == nil
}

// fill empties the store, and loads it.
func (s store) fill(load func(dir string) (loaded, error)) (loaded, error) {
	if err := errors.Join(os.RemoveAll(s.mark()), os.RemoveAll(string(s)), os.Mkdir(string(s), 0o755)); err != nil {
		return loaded{}, err
	}
	l, err := load(string(s))
	if err != nil {
		return l, err
	}
	return l, os.WriteFile(s.mark(), nil, 0o644)
}
