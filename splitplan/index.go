// Package splitplan decides where to cut a set of time ranges into buckets,
// after "Optimal Splitters for Temporal and Multi-version Databases" (Le, Li,
// Tao and Christensen, SIGMOD 2013).
//
// The ranges, called extents, are half-open and not empty: a point is [t, t+1)
// and an open end is [span.Max]. An extent counts in every bucket that it
// overlaps, so a cut through many extents is paid for in copies. Splitters are
// always start values, since moving one up to the next start never grows a
// bucket, and so extents with one start are never parted.
//
// [New] sorts once, in linear time, and builds the stabbing-count array. From
// then on the size of any bucket is a subtraction, the greedy plan for a limit
// (the t-jump) takes one step per bucket, and the best plan for a number of
// buckets is a binary search on the limit:
//
//	Fill   the fewest buckets within a limit
//	Even   the smallest largest bucket for a number of buckets
//	Floor  the least limit that can be met
//	Fit    Fill, then Even, with the limit raised where it must be
//	Roll   cuts from the front of a set that is still growing
//
// An [Index] is immutable and safe for concurrent use.
package splitplan

import (
	"math"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

// Index holds what planning needs to know of a set of extents: 12 bytes for
// each, or 8 if all are points.
//
// Inside the package a cut is a position in starts: cut i puts the splitter at
// starts[i], and is the first position with that value. Cuts 0 and len(starts)
// are the two ends of time.
type Index struct {
	starts []span.Time // ascending
	// crossing is the stabbing-count array: at a cut, the number of extents that
	// start before its splitter and end after it. It is nil if there are none.
	crossing []uint32

	from     span.Time // splitters lie after it
	carried  int       // extents that start before from
	firstCut int       // the earliest cut after from
}

// New indexes fewer than 2³² extents, given in any order. It neither keeps nor
// changes the slice, and needs up to 8 more bytes per extent while it sorts.
func New(extents []span.Range) *Index {
	if uint64(len(extents)) > math.MaxUint32 {
		panic("splitplan: too many extents for an index in memory")
	}
	first, last := span.Max, span.Min
	ordered, points := true, true
	for _, e := range extents {
		ordered = ordered && last <= e.Start
		points = points && e.End-1 == e.Start
		first, last = min(first, e.Start), max(last, e.Start)
	}

	var x Index
	if ordered {
		x.starts = make([]span.Time, len(extents))
		for i, e := range extents {
			x.starts[i] = e.Start
		}
	} else {
		x.starts = column{first: first, last: last}.sorted(extents)
	}
	if !points {
		// An end after the last start lies after every splitter: it needs no sorting.
		x.crossing = stabbingCounts(x.starts, column{ends: true, first: first, last: last}.sorted(extents))
	}
	x.from = span.Min
	return x.From(span.Min)
}

// stabbingCounts sweeps the sorted starts and ends. An end that equals a start
// comes first, because ends are exclusive.
func stabbingCounts(starts, ends []span.Time) []uint32 {
	counts := make([]uint32, len(starts))
	ended := 0
	for i, start := range starts {
		for ended < len(ends) && ends[ended] <= start {
			ended++
		}
		counts[i] = uint32(i - ended)
	}
	return counts
}

// From returns a view of x for a stretch of time that begins at t: splitters lie
// after t, and the extents that start before t are copies carried in from
// earlier buckets, which all count in the first one. It takes O(log n) time.
func (x *Index) From(t span.Time) *Index {
	view := *x
	view.from = max(t, x.from)
	view.carried, _ = slices.BinarySearch(x.starts, view.from)
	view.firstCut = x.startedBy(view.from)
	return &view
}

// startedBy returns the number of extents that start at or before t, which is
// also the earliest cut after t.
func (x *Index) startedBy(t span.Time) int {
	if t == span.Max {
		return len(x.starts)
	}
	n, _ := slices.BinarySearch(x.starts, t+1)
	return n
}

// cutAtOrBefore returns the latest cut that is not after position i.
func (x *Index) cutAtOrBefore(i int) int {
	if i > 0 && x.starts[i-1] == x.starts[i] {
		i, _ = slices.BinarySearch(x.starts[:i], x.starts[i])
	}
	return i
}

// copies returns the number of extents that a cut splits.
func (x *Index) copies(cut int) int {
	if x.crossing == nil {
		return 0
	}
	return int(x.crossing[cut])
}

// size returns the number of extents in the bucket between two cuts.
func (x *Index) size(left, right int) int { return x.copies(left) + right - left }

// rest returns the number of extents in the bucket from a cut to the end of time.
func (x *Index) rest(cut int) int { return x.size(cut, len(x.starts)) }
