package read

import (
	"context"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// memoryShard holds ten points from the start of its range. If broken, its scans fail at their end.
type memoryShard struct {
	start  span.Time
	broken bool
}

func (s memoryShard) Info() shardstore.Info {
	r := span.Range{Start: s.start, End: s.start + 10}
	return shardstore.Info{ID: s.start.String(), Kind: "memory", Origin: "one", Range: r, Reach: r}
}

func (memoryShard) Verify(context.Context) error { return nil }
func (memoryShard) Close() error                 { return nil }

func (s memoryShard) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	return shardstore.Drain(s.Scan(ctx, q))
}

func (s memoryShard) Scan(_ context.Context, q shardstore.Query) shardstore.Iterator {
	var records []shardstore.Record
	for at := s.start; at < s.start+10; at++ {
		if r := (shardstore.Record{ID: "r", Start: at, End: at}); q.Matches(&r) {
			records = append(records, r)
		}
	}
	return memoryRows{&collectedRows{records: [][]shardstore.Record{records}}, s.broken}
}

type memoryRows struct {
	*collectedRows
	broken bool
}

func (r memoryRows) Err() error {
	if r.broken {
		return shardstore.ErrDamaged
	}
	return nil
}

func TestPartialBatchCountsItsBytesOnce(t *testing.T) {
	var entries []*layout.Entry
	for _, shard := range []memoryShard{{0, false}, {10, true}, {20, false}} {
		entries = append(entries, &layout.Entry{Name: shard.Info().ID, Info: shard.Info(), Shard: shard})
	}
	v := layout.NewView(layout.Content{Entries: entries}, nil)
	defer v.Release()
	request := Over(span.All())
	request.Partial = true
	var c collector
	results, stats, err := c.run(t.Context(), v, &request)
	if err != nil || len(results[0]) != 20 || len(stats.Missing) != 1 {
		t.Fatalf("got %v, %+v, %v", results, stats, err)
	}
	if want := int64(20 * RecordBytes(&results[0][0])); c.bytes.Load() != want {
		t.Fatalf("it counts %d bytes, and keeps %d", c.bytes.Load(), want)
	}
}
