package router

import (
	"context"
	"time"

	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/shardstore"
)

// account returns where a read of l notes what the shards do. It is nil unless
// the request is traced.
func (l *layout) account(ctx context.Context) *trace.Dataset {
	return trace.From(ctx).Reading(l.dataset, l.shards)
}

func (e *entry) work(took time.Duration, rows int64, err error) trace.Work {
	return trace.Work{ID: e.info.ID, Name: e.name, Kind: e.info.Kind, Took: took, Rows: rows, Err: err}
}

// timed notes a shard's records, and the time that they took, when it is closed.
// Two readings of the clock cost more than a record does, so only explain uses it.
type timed struct {
	shardstore.Iterator
	entry   *entry
	account *trace.Dataset
	took    time.Duration
	rows    int64
}

func (t *timed) Next() *shardstore.Record {
	began := time.Now()
	record := t.Iterator.Next()
	t.took += time.Since(began)
	if record != nil {
		t.rows++
	}
	return record
}

func (t *timed) Close() {
	t.account.Add(t.entry.work(t.took, t.rows, nil))
	t.Iterator.Close()
}
