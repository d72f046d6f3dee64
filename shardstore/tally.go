package shardstore

import (
	"math/bits"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

// Tally counts extents, which may come in any order, for many windows at once.
//
// A window's count is a difference of two ranks: the extents that start before
// StartsBefore, minus those that end by EndsAfter or that start before From. So
// adding an extent takes two searches among the bounds, however long the extent is.
type Tally struct {
	windows      []Window
	starts, ends ranker
	// irregular lists the windows whose count is not a difference of ranks. They occur
	// only next to a missing shard or a gap, and are tested against every extent.
	irregular []int
	counts    []int64
}

// form says how a window is counted.
type form int

const (
	holdsNothing form = iota
	byStarts          // every extent that starts at or after From also ends after EndsAfter
	byEnds            // every extent that ends by EndsAfter also starts before StartsBefore
	oneByOne
)

func (w Window) form() form {
	switch {
	case w.StartsBefore <= w.From || w.EndsAfter == span.Max:
		return holdsNothing
	case w.From >= w.EndsAfter:
		return byStarts
	case w.From == span.Min && w.EndsAfter <= w.StartsBefore:
		return byEnds
	}
	return oneByOne
}

// NewTally returns an empty tally for the windows.
func NewTally(windows []Window) *Tally {
	t := &Tally{windows: windows, counts: make([]int64, len(windows))}
	for i, w := range windows {
		switch w.form() {
		case byStarts:
			t.starts.expect(w.From)
			t.starts.expect(w.StartsBefore)
		case byEnds:
			t.starts.expect(w.StartsBefore)
			t.ends.expect(w.EndsAfter)
		case oneByOne:
			t.irregular = append(t.irregular, i)
		}
	}
	t.starts.prepare()
	t.ends.prepare()
	return t
}

// Add counts an extent n times. A negative n subtracts it.
func (t *Tally) Add(extent span.Range, n int64) {
	t.starts.counts[t.starts.place(extent.Start)] += n
	t.ends.counts[t.ends.place(extent.End-1)] += n
	for _, i := range t.irregular {
		if t.windows[i].Holds(extent) {
			t.counts[i] += n
		}
	}
}

// Counts returns the count for each window. The tally must not be used afterwards.
func (t *Tally) Counts() []int64 {
	t.starts.finish()
	t.ends.finish()
	for i, w := range t.windows {
		switch w.form() {
		case byStarts:
			t.counts[i] = t.starts.below(w.StartsBefore) - t.starts.below(w.From)
		case byEnds:
			t.counts[i] = t.starts.below(w.StartsBefore) - t.ends.below(w.EndsAfter)
		}
	}
	return t.counts
}

// ranker counts how many values lie below each bound in a fixed set.
type ranker struct {
	bounds []span.Time
	counts []int64 // counts[i] is for the values in [bounds[i-1], bounds[i])

	// The time from the first bound on is divided into slots of 2^shift, and guide[i]
	// is the number of bounds before slot i. If bounds are evenly spaced, as in a
	// histogram, a search has only one or two bounds left to compare.
	guide []int
	shift int
}

// expect adds a bound. Infinite bounds need no search, and would make the slots too wide.
func (r *ranker) expect(bound span.Time) {
	if bound.Bounded() {
		r.bounds = append(r.bounds, bound)
	}
}

func (r *ranker) prepare() {
	slices.Sort(r.bounds)
	r.bounds = slices.Compact(r.bounds)
	n := len(r.bounds)
	r.counts = make([]int64, n+1)
	if n == 0 {
		return
	}
	r.shift = bits.Len64(uint64(r.bounds[n-1]-r.bounds[0]) / uint64(2*n))
	r.guide = make([]int, r.slot(r.bounds[n-1])+2)
	for _, bound := range r.bounds {
		r.guide[r.slot(bound)+1]++
	}
	for i := 1; i < len(r.guide); i++ {
		r.guide[i] += r.guide[i-1]
	}
}

func (r *ranker) slot(value span.Time) uint64 { return uint64(value-r.bounds[0]) >> r.shift }

// place returns how many bounds are at most value.
func (r *ranker) place(value span.Time) int {
	switch n := len(r.bounds); {
	case n == 0 || value >= r.bounds[n-1]:
		return n
	case value < r.bounds[0]:
		return 0
	}
	slot := r.slot(value)
	lo, hi := r.guide[slot], r.guide[slot+1]
	n, _ := slices.BinarySearch(r.bounds[lo:hi], value+1)
	return lo + n
}

func (r *ranker) finish() {
	for i := 1; i < len(r.counts); i++ {
		r.counts[i] += r.counts[i-1]
	}
}

func (r *ranker) below(bound span.Time) int64 {
	switch bound {
	case span.Min:
		return 0
	case span.Max:
		return r.counts[len(r.bounds)]
	}
	return r.counts[r.place(bound-1)]
}
