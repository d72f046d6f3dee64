// Package sparse serves a batch whose filter matches few records.
//
// Scanning and filtering each window costs windows × records. This package filters
// once, indexes the matches with HINT, and looks up each window in that index, which
// costs records + windows + the size of the answer.
package sparse

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/hint"
)

const (
	minWindows = 64 // fewer windows don't justify a scan of their whole hull
	// ScanEach gives up at either limit. The first keeps the wasted work in proportion
	// to the size of the batch.
	matchesPerWindow = 16
	maxBytes         = 16 << 20
)

// ScanEach calls visit as [shardstore.Each] does, if b has many windows and a filter
// with few matches. Otherwise it visits nothing and returns [shardstore.ErrSkip].
func ScanEach(ctx context.Context, reader shardstore.Reader, b *shardstore.Request, visit func(window int, r *shardstore.Record)) error {
	if len(b.Where) == 0 || len(b.Windows) < minWindows {
		return shardstore.ErrSkip
	}
	records, err := matches(ctx, reader, b)
	if len(records) == 0 || err != nil {
		return err
	}
	extents := make([]span.Range, len(records))
	for i := range records {
		extents[i] = records[i].Extent()
	}
	index, err := hint.Build(extents)
	if err != nil {
		return err
	}
	var found []uint32
	for i, w := range b.Windows {
		if err := ctx.Err(); err != nil {
			return err
		}
		found = found[:0]
		from := max(w.From, w.EndsAfter)
		index.Batch([]span.Range{{Start: from, End: max(w.StartsBefore, from+1)}}, func(_ int, ids []uint32) { found = append(found, ids...) })
		slices.Sort(found)
		for _, id := range found {
			if w.Holds(extents[id]) {
				visit(i, &records[id])
			}
		}
	}
	return nil
}

// matches returns the records in the hull of b, in key order, or [shardstore.ErrSkip]
// if there are too many.
func matches(ctx context.Context, reader shardstore.Reader, b *shardstore.Request) (records []shardstore.Record, err error) {
	it := reader.Scan(ctx, b.Hull())
	defer it.Close()
	bytes := 0
	for r := it.Next(); r != nil; r = it.Next() {
		kept := shardstore.Record{ID: r.ID, Start: r.Start, End: r.End}
		if b.Need == shardstore.NeedAll {
			kept = r.Clone()
		}
		bytes += 150 + len(r.ID) // with its extent and its part of the index
		for _, f := range r.Fields {
			bytes += 40 + len(f.Value)
		}
		if records = append(records, kept); bytes > maxBytes || len(records) > matchesPerWindow*len(b.Windows) {
			return nil, shardstore.ErrSkip
		}
	}
	return records, it.Err()
}
