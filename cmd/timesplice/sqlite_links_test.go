//go:build unix

package main

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore"
)

// watchedCount serves the dataset d with the result cache and no timed rescan. It
// returns a function that waits for the count of all its records to be want.
func watchedCount(t *testing.T, dir string) func(want int64) {
	r, err := router.Open(dir, router.Options{Watch: true, RescanEvery: time.Hour, Kinds: []shardstore.Kind{sqlstore.NewKind(nil)}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = r.Close() })
	d, err := r.Dataset(t.Context(), "d")
	if err != nil {
		t.Fatal(err)
	}
	return func(want int64) {
		t.Helper()
		for deadline := time.Now().Add(20 * time.Second); ; time.Sleep(10 * time.Millisecond) {
			n, _, err := d.Count(t.Context(), router.Query{Range: span.All()})
			if n == want && err == nil {
				time.Sleep(200 * time.Millisecond) // or a scan that is still due might find the next change
				return
			} else if time.Now().After(deadline) {
				t.Fatalf("counted %d, want %d: %v", n, want, err)
			}
		}
	}
}

func TestChangesBehindLinksShowAtOnce(t *testing.T) {
	t.Parallel()
	dir, elsewhere := t.TempDir(), t.TempDir()
	point := func(link, to string) {
		if err := errors.Join(os.MkdirAll(filepath.Dir(link), 0o755), os.Symlink(to, link+".tmp"), os.Rename(link+".tmp", link)); err != nil {
			t.Fatal(err)
		}
	}
	first := sqliteWriter(t, filepath.Join(elsewhere, "versions", "1", "a.db"))
	first("PRAGMA journal_mode = WAL; CREATE TABLE t (ts); INSERT INTO t VALUES ('2024-01-01')")
	second := sqliteWriter(t, filepath.Join(elsewhere, "versions", "2", "a.db"))
	second("CREATE TABLE t (ts); INSERT INTO t VALUES ('2025-01-01'), ('2025-01-02'), ('2025-01-03')")
	current := filepath.Join(elsewhere, "links", "current")
	point(current, "../versions/1")
	point(filepath.Join(dir, "d", "a.db"), filepath.Join(current, "a.db"))

	becomes := watchedCount(t, dir)
	becomes(1)
	first("INSERT INTO t VALUES ('2020-01-01')")
	becomes(2)
	point(current, "../versions/2")
	becomes(3)
	second("INSERT INTO t VALUES ('2020-01-01')")
	becomes(4)
}

func TestViewThatReadsTheClockIsNotCached(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	sqliteWriter(t, filepath.Join(dir, "d", "a.db"))(`CREATE VIEW v AS SELECT '2024-01-01' AS ts
		UNION ALL SELECT '2020-01-01' WHERE datetime('now') > '` + time.Now().UTC().Add(time.Second).Format(time.DateTime) + "'")
	watchedCount(t, dir)(2)
}

func TestTwoDatasetsServeTwoTablesOfOneFolder(t *testing.T) {
	t.Parallel()
	lake := t.TempDir()
	var writers []func(string)
	for _, year := range []string{"2023", "2024"} {
		write := sqliteWriter(t, filepath.Join(lake, year, "data.db"))
		write(`PRAGMA journal_mode = WAL; CREATE TABLE calls (ts); CREATE TABLE texts (ts);
			INSERT INTO calls VALUES ('2024-01-01'); INSERT INTO texts VALUES ('2024-01-01'), ('2024-01-02')`)
		writers = append(writers, write)
	}
	dir := t.TempDir()
	for _, table := range []string{"calls", "texts"} {
		writeFiles(t, dir, fstest.MapFS{table + "/dataset.yaml": {Data: []byte("sql: {table: " + table + "}")}})
		if err := os.Symlink(lake, filepath.Join(dir, table, "lake")); err != nil {
			t.Fatal(err)
		}
	}
	p := currentBinary.serve(t, dir)
	count := func(dataset string) int {
		return get[struct{ Count int }](t, p, "/v1/datasets/"+dataset+"/count").Count
	}
	if calls, texts := count("calls"), count("texts"); calls != 2 || texts != 4 {
		t.Fatalf("counted %d calls and %d texts", calls, texts)
	}
	writers[1]("INSERT INTO texts VALUES ('2025-01-01')")
	if !eventually(func() bool { return count("texts") == 5 }) || count("calls") != 2 {
		t.Fatalf("after a write, counted %d calls and %d texts", count("calls"), count("texts"))
	}
}
