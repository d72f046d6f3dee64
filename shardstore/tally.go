package shardstore

import (
	"math/bits"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

// Tally counts extents, which may come in any order, for many windows at once.
//
// What a window holds is a difference of two ranks: the extents that start before
// it ends, less those that have ended when it begins, or that start before From.
// So an extent costs two searches among the bounds, whatever its length.
type Tally struct {
	windows      []Window
	starts, ends ranker
	// Windows that are no difference of ranks arise only beside a missing shard
	// or a gap, and are checked one by one.
	odd    []int
	counts []int64
}

// form says how a window is counted.
type form int

const (
	holdsNothing form = iota
	byStarts          // whatever starts from From on ends late enough
	byEnds            // whatever ends too early starts early enough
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

// NewTally returns a tally of nothing.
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
			t.odd = append(t.odd, i)
		}
	}
	t.starts.prepare()
	t.ends.prepare()
	return t
}

// Add counts an extent n times. A negative n takes it away.
func (t *Tally) Add(extent span.Range, n int64) {
	t.starts.counts[t.starts.place(extent.Start)] += n
	t.ends.counts[t.ends.place(extent.End-1)] += n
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
		switch w.form() {
		case byStarts:
			t.counts[i] = t.starts.below(w.StartsBefore) - t.starts.below(w.From)
		case byEnds:
			t.counts[i] = t.starts.below(w.StartsBefore) - t.ends.below(w.EndsAfter)
		}
	}
	return t.counts
}

// ranker counts how many values lie below each of some bounds.
type ranker struct {
	bounds []span.Time
	counts []int64 // of the values below a bound and not below the one before

	// The time from the first bound on is cut into slots of 2^shift, and the guide
	// says how many bounds precede each. Where bounds are spread evenly, as a
	// histogram's are, that leaves one or two to search among.
	guide []int
	shift int
}

// expect adds a bound. The ends of time need none, and would spoil the guide.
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
