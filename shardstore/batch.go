package shardstore

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/agg"
)

// Window selects records by time. Its bounds are those of a [Query], with a start
// in place of the least key.
type Window struct {
	From, StartsBefore, EndsAfter span.Time
}

// Window returns the query's bounds on time.
func (q *Query) Window() Window { return Window{q.From.Start, q.StartsBefore, q.EndsAfter} }

// Holds reports whether w selects a record with that extent.
func (w Window) Holds(extent span.Range) bool {
	return w.From <= extent.Start && extent.Start < w.StartsBefore && extent.End > w.EndsAfter
}

// hull returns the smallest window that contains all the windows.
func hull(windows []Window) Window {
	h := Window{span.Max, span.Min, span.Max}
	for _, w := range windows {
		h = Window{min(h.From, w.From), max(h.StartsBefore, w.StartsBefore), min(h.EndsAfter, w.EndsAfter)}
	}
	return h
}

// Batch is many queries that differ only in their bounds. New code uses [Request].
type Batch struct {
	Windows []Window
	Where   Filter
	Need    Need
}

func (b *Batch) request() *Request { return &Request{Windows: b.Windows, Where: b.Where, Need: b.Need} }

func (r *Request) batch() Batch { return Batch{Windows: r.Windows, Where: r.Where, Need: r.Need} }

// Query returns the query for one window.
func (b *Batch) Query(w Window) Query { return b.request().Query(w) }

// Hull returns a query that selects every record that any window selects.
func (b *Batch) Hull() Query { return b.request().Hull() }

// Loose returns the windows for a [Tally] of the records that the hull selects. It
// drops each From that the hull already enforces, as a tally is faster without it.
func (b *Batch) Loose() []Window {
	from, windows := hull(b.Windows).From, slices.Clone(b.Windows)
	for i, w := range windows {
		if w.From <= from {
			windows[i].From = span.Min
		}
	}
	return windows
}

// Batcher is a [Reader] that answers a batch faster than by scanning. [Adapt] uses
// it. New code implements [Executor] instead.
type Batcher interface {
	CountEach(ctx context.Context, b Batch) ([]int64, error)
	ScanEach(ctx context.Context, b Batch, visit func(window int, r *Record)) error
}

// CountEach returns the count for each window, by [Executor.Aggregate].
func CountEach(ctx context.Context, reader Reader, b Batch) ([]int64, error) {
	partials, err := Adapt(reader).Aggregate(ctx, *b.request())
	if err != nil {
		return nil, err
	}
	return agg.Counts(partials), nil
}

// ScanEach calls visit with the records of each window, by [Executor.Select] and [Each].
func ScanEach(ctx context.Context, reader Reader, b Batch, visit func(window int, r *Record)) error {
	rows, err := Adapt(reader).Select(ctx, *b.request())
	if err != nil {
		return err
	}
	return Each(rows, visit)
}
