package shardstore_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

// arrayKind opens files named *.records, each a JSON array of records.
type arrayKind struct{}

func (arrayKind) Open(_ context.Context, path string) (shardstore.Shard, error) {
	if filepath.Ext(path) != ".records" {
		return nil, shardstore.ErrOtherKind
	}
	data, err := os.ReadFile(path) // a kind for large files would read only a header here
	if err != nil {
		return nil, err
	}
	var records []struct {
		shardstore.Record
		Start, End int64 // microseconds
	}
	if err := json.Unmarshal(data, &records); err != nil {
		return nil, fmt.Errorf("%w: %w", shardstore.ErrDamaged, err)
	}
	name := filepath.Base(path)
	s := &arrayShard{info: shardstore.Info{ID: name, Origin: name, Kind: "array", External: true, Records: int64(len(records))}}
	for _, r := range records {
		r.Record.Start, r.Record.End = span.Time(r.Start), span.Time(r.End)
		s.records, s.info.Reach = append(s.records, r.Record), s.info.Reach.Hull(r.Extent())
	}
	s.info.Range = s.info.Reach
	slices.SortFunc(s.records, func(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) })
	return s, nil
}

type arrayShard struct {
	info    shardstore.Info
	records []shardstore.Record
}

func (s *arrayShard) Info() shardstore.Info      { return s.info }
func (*arrayShard) Verify(context.Context) error { return nil }
func (*arrayShard) Close() error                 { return nil }

func (s *arrayShard) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	return &arrayScan{ctx: ctx, query: q, rest: s.records}
}

func (s *arrayShard) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	return shardstore.Drain(s.Scan(ctx, q))
}

type arrayScan struct {
	ctx   context.Context
	query shardstore.Query
	rest  []shardstore.Record
	err   error
}

func (s *arrayScan) Next() *shardstore.Record {
	for s.err = s.ctx.Err(); s.err == nil && len(s.rest) > 0; {
		r := &s.rest[0]
		if s.rest = s.rest[1:]; s.query.Matches(r) {
			return r
		}
	}
	return nil
}

func (s *arrayScan) Err() error { return s.err }
func (*arrayScan) Close()       {}

// A new kind of shard needs only Scan and Count; Adapt provides the rest. To serve it,
// add the kind to the router's options. Test it with package shardtest.
func ExampleKind() {
	ctx := context.Background()
	shard, err := arrayKind{}.Open(ctx, "testdata/calls.records")
	if err != nil {
		panic(err)
	}
	defer shard.Close()
	windows := []shardstore.Window{{From: span.Min, EndsAfter: 0, StartsBefore: 10}, {From: span.Min, EndsAfter: 10, StartsBefore: 20}}
	partials, err := shardstore.Adapt(shard.(shardstore.Reader)).Aggregate(ctx, shardstore.Request{Windows: windows})
	fmt.Println(agg.Counts(partials), err)
	// Output: [2 1] <nil>
}
