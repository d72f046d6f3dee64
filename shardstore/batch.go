package shardstore

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

// Window is one of the queries of a [Batch]. Its bounds are those of a [Query],
// with a start in place of the least key.
type Window struct {
	From, StartsBefore, EndsAfter span.Time
}

// Holds reports whether w selects a record with that extent.
func (w Window) Holds(extent span.Range) bool {
	return w.From <= extent.Start && extent.Start < w.StartsBefore && extent.End > w.EndsAfter
}

// Batch is many queries that differ only in their bounds.
type Batch struct {
	Windows []Window
	Where   Filter
	Need    Need
}

// Query returns the query for one window.
func (b *Batch) Query(w Window) Query {
	return Query{From: Key{Start: w.From}, StartsBefore: w.StartsBefore, EndsAfter: w.EndsAfter, Where: b.Where, Need: b.Need}
}

// Hull returns a query that selects all that any window does.
func (b *Batch) Hull() Query {
	hull := Window{span.Max, span.Min, span.Max}
	for _, w := range b.Windows {
		hull = Window{min(hull.From, w.From), max(hull.StartsBefore, w.StartsBefore), min(hull.EndsAfter, w.EndsAfter)}
	}
	return b.Query(hull)
}

// Loose returns the windows for a [Tally] of records that the hull selects. It drops
// the bound on starts that the hull has, as a window without it is a difference of ranks.
func (b *Batch) Loose() []Window {
	from, windows := b.Hull().From.Start, slices.Clone(b.Windows)
	for i, w := range windows {
		if w.From <= from {
			windows[i].From = span.Min
		}
	}
	return windows
}

// Batcher is a [Reader] that has a better way with a batch than a scan. Callers
// use [CountEach] and [ScanEach], which serve every reader.
type Batcher interface {
	CountEach(ctx context.Context, b Batch) ([]int64, error)
	ScanEach(ctx context.Context, b Batch, visit func(window int, r *Record)) error
}

// CountEach returns the count for each window.
func CountEach(ctx context.Context, reader Reader, b Batch) ([]int64, error) {
	if len(b.Windows) == 1 {
		n, err := reader.Count(ctx, b.Query(b.Windows[0]))
		if err != nil {
			return nil, err
		}
		return []int64{n}, nil
	}
	if batcher, ok := reader.(Batcher); ok {
		return batcher.CountEach(ctx, b)
	}
	b.Need = NeedTimes
	it := reader.Scan(ctx, b.Hull())
	defer it.Close()
	tally := NewTally(b.Loose())
	for r := it.Next(); r != nil; r = it.Next() {
		tally.Add(r.Extent(), 1)
	}
	if err := it.Err(); err != nil {
		return nil, err
	}
	return tally.Counts(), nil
}

// ScanEach calls visit with the records of each window. Calls for one window come
// one at a time and in key order; those for different windows may be concurrent.
// A record is good during the call, as one from an [Iterator] is.
func ScanEach(ctx context.Context, reader Reader, b Batch, visit func(window int, r *Record)) error {
	if batcher, ok := reader.(Batcher); ok {
		return batcher.ScanEach(ctx, b, visit)
	}
	for i, w := range b.Windows {
		it := reader.Scan(ctx, b.Query(w))
		for r := it.Next(); r != nil; r = it.Next() {
			visit(i, r)
		}
		err := it.Err()
		it.Close()
		if err != nil {
			return err
		}
	}
	return nil
}
