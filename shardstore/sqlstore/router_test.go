package sqlstore

import (
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

func TestBusyWriterNeverLosesTheShard(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		mode string
		idle int // the connections that the writer keeps
	}{"log": {"WAL", 1}, "log that comes and goes": {"WAL", 0}, "journal": {"DELETE", 1}} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			must(t, os.Mkdir(filepath.Join(dir, "d"), 0o755))
			db := writer(t, writeFile(t, filepath.Join(dir, "d", "live.db"),
				"PRAGMA journal_mode = "+c.mode+"; CREATE TABLE t (ts); INSERT INTO t VALUES (1700000000)"))
			db.SetMaxIdleConns(c.idle)
			r, err := router.Open(dir, router.Options{NoResultCache: true, Kinds: []shardstore.Kind{NewKind(nil)}})
			must(t, err)
			defer r.Close()
			d, err := r.Dataset(t.Context(), "d")
			must(t, err)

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
				must(t, r.Rescan(t.Context()))
				if n, _, err := d.Count(t.Context(), router.Query{Range: span.All()}); err != nil || n <= before {
					t.Fatalf("counted %d after %d more rows: %v", n, before, err)
				}
			}
		})
	}
}
