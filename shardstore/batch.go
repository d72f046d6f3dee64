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
		return []int64{n}, err
	}
	if batcher, ok := reader.(Batcher); ok {
		return batcher.CountEach(ctx, b)
	}
	b.Need = NeedTimes
	it := reader.Scan(ctx, b.Hull())
	defer it.Close()
	tally := NewTally(b.Windows)
	for r := it.Next(); r != nil; r = it.Next() {
		tally.Add(r.Extent(), 1)
	}
	return tally.Counts(), it.Err()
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
		if it.Close(); err != nil {
			return err
		}
	}
	return nil
}

// Tally counts extents, which may come in any order, for many windows at once.
//
// What a window holds is a difference of two ranks: the extents that start before
// it ends, less those that have ended when it begins, or that start before From.
// So an extent costs two searches among the bounds, whatever its length.
type Tally struct {
	windows      []Window
	starts, ends ranker
	// Windows that bound the start from below and the end too are no difference
	// of ranks. They arise only beside a missing shard, and are checked one by one.
	odd    []int
	counts []int64
}

// NewTally returns a tally of nothing.
func NewTally(windows []Window) *Tally {
	t := &Tally{windows: windows, counts: make([]int64, len(windows))}
	for i, w := range windows {
		switch {
		case w.From >= w.EndsAfter:
			t.starts.bounds = append(t.starts.bounds, w.From, w.StartsBefore)
		case w.From == span.Min && w.EndsAfter < w.StartsBefore:
			t.starts.bounds, t.ends.bounds = append(t.starts.bounds, w.StartsBefore), append(t.ends.bounds, w.EndsAfter)
		default:
			t.odd = append(t.odd, i)
		}
	}
	t.starts.prepare()
	t.ends.prepare()
	return t
}

// Add counts an extent n times. A negative n takes it away.
func (t *Tally) Add(extent span.Range, n int64) {
	t.starts.add(extent.Start, n)
	t.ends.add(extent.End-1, n)
	for _, i := range t.odd {
		if t.windows[i].Holds(extent) {
			t.counts[i] += n
		}
	}
}

// Counts returns the count for each window, and ends the tally.
func (t *Tally) Counts() []int64 {
	t.starts.finish()
	t.ends.finish()
	for i, w := range t.windows {
		switch {
		case w.From >= w.EndsAfter:
			t.counts[i] = t.starts.below(w.StartsBefore) - t.starts.below(min(w.From, w.StartsBefore))
		case w.From == span.Min && w.EndsAfter < w.StartsBefore:
			t.counts[i] = t.starts.below(w.StartsBefore) - t.ends.below(w.EndsAfter)
		}
	}
	return t.counts
}

// ranker counts how many values lie below each of some bounds.
type ranker struct {
	bounds []span.Time
	counts []int64 // of the values below a bound and not below the one before
	last   int     // where the previous value fell, as the next mostly does
}

func (r *ranker) prepare() {
	slices.Sort(r.bounds)
	r.bounds = slices.Compact(r.bounds)
	r.counts = make([]int64, len(r.bounds)+1)
}

func (r *ranker) add(value span.Time, n int64) {
	if i := r.last; i < len(r.bounds) && r.bounds[i] <= value || i > 0 && r.bounds[i-1] > value {
		r.last, _ = slices.BinarySearch(r.bounds, value+1)
	}
	r.counts[r.last] += n
}

func (r *ranker) finish() {
	for i := 1; i < len(r.counts); i++ {
		r.counts[i] += r.counts[i-1]
	}
}

func (r *ranker) below(bound span.Time) int64 {
	i, _ := slices.BinarySearch(r.bounds, bound)
	return r.counts[i]
}
