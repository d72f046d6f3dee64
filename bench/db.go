package main

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
)

// The names of the systems in flags and results.
const (
	embedded = "embedded"
	served   = "timesplice"
	duck     = "duckdb"
	sqlite   = "sqlite"
	postgres = "postgres"
)

// system is a database, and a way to reach it.
type system struct {
	name, title, access string
	store               string // the system whose files it reads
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

// loaded describes an import, which ends when the data is durable and ready to query.
type loaded struct {
	seconds, peak, bytes float64
	version              string
}

// filter says which records a count includes. It indexes a system's two queries.
type filter int

const (
	unfiltered filter = iota
	filtered          // only records of zone z7 with an amount over 50
)

// database holds one workload. Each read selects the records that overlap a range.
type database interface {
	count(context.Context, interval, filter) (number, error)
	// page returns the first records in order of start and id.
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

// writer takes batches of records. A batch is durable when write returns.
type writer interface {
	encode([]record) []byte
	write(ctx context.Context, encoded []byte) error
}

// batcher is a database that counts many ranges in one request. Every call has the same ranges.
type batcher interface {
	// byRank has an SQL system subtract ranks instead of joining. timesplice ignores it.
	countEach(ctx context.Context, ranges []interval, byRank bool) (numbers, error)
}

// store is a directory with one system's import of a workload. It may be kept between runs.
type store string

func (w *workload) store(name string) store { return store(filepath.Join(w.Dir, name)) }

// marker is a file that exists only while the import is complete.
func (s store) marker() string { return string(s) + ".whole" }

func (s store) complete() bool {
	_, err := os.Stat(s.marker())
	return err == nil
}

// fill empties the store, and loads it.
func (s store) fill(load func(dir string) (loaded, error)) (loaded, error) {
	if err := errors.Join(os.RemoveAll(s.marker()), os.RemoveAll(string(s)), os.Mkdir(string(s), 0o755)); err != nil {
		return loaded{}, err
	}
	l, err := load(string(s))
	if err != nil {
		return l, err
	}
	return l, os.WriteFile(s.marker(), nil, 0o644)
}

// ensure fills the store unless it is complete, and returns its directory.
func (s store) ensure(load func(dir string) (loaded, error)) (dir string, err error) {
	if !s.complete() {
		_, err = s.fill(load)
	}
	return string(s), err
}
