//go:build unix

package main

import (
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore"
)

// openSQLDatasets opens datasets in this process, without the result cache.
func openSQLDatasets(tb testing.TB, dir string, names ...string) (r *router.Router, datasets []*router.Dataset) {
	r, err := router.Open(dir, router.Options{NoResultCache: true, Kinds: []shardstore.Kind{sqlstore.NewKind(nil)}})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = r.Close() })
	for _, name := range names {
		d, err := r.Dataset(tb.Context(), name)
		if err != nil {
			tb.Fatal(err)
		}
		datasets = append(datasets, d)
	}
	return r, datasets
}

func TestBusyWriterNeverLosesTheShard(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		mode string
		idle int // the connections that the writer keeps
	}{"log": {"WAL", 1}, "log that comes and goes": {"WAL", 0}, "journal": {"DELETE", 1}} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			path := filepath.Join(dir, "d", "live.db")
			db := sqliteFile(t, path)
			db.SetMaxIdleConns(c.idle)
			if _, err := db.Exec("PRAGMA journal_mode = " + c.mode + "; CREATE TABLE t (ts); INSERT INTO t VALUES (1700000000)"); err != nil {
				t.Fatal(err)
			}
			r, datasets := openSQLDatasets(t, dir, "d")

			var written atomic.Int64
			var writing sync.WaitGroup
			defer writing.Wait()
			const rows = 200
			writing.Go(func() {
				for i := range rows {
					if _, err := db.Exec("INSERT INTO t VALUES (?)", 1700000001+i); err != nil {
						t.Error(err)
					}
					written.Add(1)
					time.Sleep(time.Millisecond)
				}
			})
			for before := int64(0); before < rows; {
				before = written.Load()
				if err := r.Rescan(t.Context()); err != nil {
					t.Fatal(err)
				}
				if n, _, err := datasets[0].Count(t.Context(), router.Query{Range: span.All()}); err != nil || n <= before {
					t.Fatalf("counted %d after %d more rows: %v", n, before, err)
				}
			}
		})
	}
}

// BenchmarkOneOf120SQLiteFiles counts a day of one monthly file, by turns in a dataset of 120
// such files and in one of that file alone. The target is a ratio of at most 1.2.
func BenchmarkOneOf120SQLiteFiles(b *testing.B) {
	dir := b.TempDir()
	month := func(i int) time.Time { return time.Date(2015, time.Month(1+i), 1, 0, 0, 0, 0, time.UTC) }
	write := func(dataset string, i int) {
		sqliteWriter(b, filepath.Join(dir, dataset, month(i).Format("2006-01.db")))(fmt.Sprintf(`CREATE TABLE trips (started_at, ended_at, km);
			WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 4000)
			INSERT INTO trips SELECT datetime(%[1]d + 600 * i, 'unixepoch'), datetime(%[1]d + 600 * i + 900, 'unixepoch'), i %% 9 FROM n;
			CREATE INDEX by_start ON trips (started_at)`, month(i).Unix()))
	}
	for i := range 120 {
		write("all", i)
	}
	write("one", 60)
	_, datasets := openSQLDatasets(b, dir, "all", "one")
	day := span.Range{Start: span.FromTime(month(60).AddDate(0, 0, 9)), End: span.FromTime(month(60).AddDate(0, 0, 10))}
	var spent [2]time.Duration
	for b.Loop() {
		for i, d := range datasets {
			began := time.Now()
			n, effort, err := d.Count(b.Context(), router.Query{Range: day})
			if spent[i] += time.Since(began); err != nil || n != 145 || effort.Asked != 1 {
				b.Fatalf("counted %d in %d shards: %v", n, effort.Asked, err)
			}
		}
	}
	b.ReportMetric(float64(spent[0].Microseconds())/float64(b.N), "µs/count")
	b.ReportMetric(float64(spent[0])/float64(spent[1]), "x-alone")
}
