package hint

import (
	"cmp"
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
)

const (
	// maxEntries is the most partitions that the average extent is stored in.
	maxEntries = 10
	// minStarts is the fewest starts in a cell.
	minStarts = 16
	// fewTests is the cost of one more level to a query, in comparisons of ends.
	fewTests = 32
	// sampleSize is how many extents are sampled to choose the number of levels.
	sampleSize = 4096
)

// MaxExtents is the most extents in an index.
const MaxExtents = math.MaxUint32 / maxEntries

// Build indexes extents, which must be sorted by start and not be empty. The id
// of an extent is its index in the slice. It takes O(n log n).
func Build(extents []span.Range) (*Index, error) {
	if len(extents) > MaxExtents {
		return nil, fmt.Errorf("%d extents are more than the %d that an index holds", len(extents), MaxExtents)
	}
	for i, e := range extents {
		if e.Empty() || i > 0 && e.Start < extents[i-1].Start {
			return nil, fmt.Errorf("extent %d, %s, is empty or starts before the previous one", i, e)
		}
	}
	for height := chooseHeight(extents); ; height-- {
		if x := build(extents, height); x != nil {
			return x, nil
		}
	}
}

// chooseHeight returns the least height that leaves a query few ends to test one
// by one. Those belong to extents that exactly fill a partition; all others are
// found by bisection. So long extents get few levels, and with them few replicas.
func chooseHeight(extents []span.Range) int {
	height, step := 0, len(extents)/sampleSize+1
	for ; len(extents)>>(height+1) >= minStarts; height++ {
		x, filling := withCells(extents, height), 0
		for i := 0; i < len(extents); i += step {
			first, last := x.leaf(extents[i].Start), x.leaf(extents[i].End-1)
			if width := last - first + 1; bits.OnesCount32(width) == 1 && first%width == 0 {
				filling += step
			}
		}
		if filling>>height <= fewTests {
			break
		}
	}
	return height
}

// withCells returns an empty index whose cells hold equal numbers of the starts.
func withCells(extents []span.Range, height int) *Index {
	x := &Index{height: height, bounds: make([]span.Time, 1<<height-1)}
	for i := range x.bounds {
		x.bounds[i] = extents[int64(i+1)*int64(len(extents))>>height].Start
	}
	return x
}

// build returns nil if the extents would have too many replicas at that height.
func build(extents []span.Range, height int) *Index {
	x := withCells(extents, height)
	if !x.storeIDs(extents) {
		return nil
	}
	start := func(id uint32) span.Time { return extents[id].Start }
	end := func(id uint32) span.Time { return extents[id].End }
	x.originalsIn.starts, x.originalsIn.ends = x.originalsIn.column(start), x.originalsIn.column(end)
	x.originalsAfter.starts = x.originalsAfter.column(start)
	for p := range uint32(2) << height {
		slices.SortFunc(x.replicasIn.of(p), func(a, b uint32) int { return cmp.Compare(end(a), end(b)) })
	}
	x.replicasIn.ends = x.replicasIn.column(end)
	return x
}

// storeIDs fills the tables with ids by a counting sort, which keeps each partition
// in order of start. It reports false if there would be too many.
func (x *Index) storeIDs(extents []span.Range) bool {
	// The size of p is counted in offsets[p+2], so that summing leaves its beginning
	// in offsets[p+1]. Adding ids advances that to p's end, which is where p+1 begins.
	for _, t := range x.tables() {
		t.offsets = make([]uint32, 2<<x.height+2)
	}
	leaves, entries := make([]struct{ first, last uint32 }, len(extents)), int64(0)
	for i, e := range extents {
		leaves[i].first, leaves[i].last = x.leaf(e.Start), x.leaf(e.End-1)
		x.cover(leaves[i].first, leaves[i].last, func(t *table, p uint32) {
			t.offsets[p+2]++
			entries++
		})
	}
	if entries > maxEntries*int64(len(extents)) {
		return false
	}
	for _, t := range x.tables() {
		for p := 1; p < len(t.offsets); p++ {
			t.offsets[p] += t.offsets[p-1]
		}
		t.ids = make([]uint32, t.offsets[len(t.offsets)-1])
	}
	for id, l := range leaves {
		x.cover(l.first, l.last, func(t *table, p uint32) {
			t.ids[t.offsets[p+1]] = uint32(id)
			t.offsets[p+1]++
			x.used |= 1 << x.heightOf(p)
		})
	}
	return true
}

// cover calls store with the fewest partitions that cover the leaves from first to
// last, and with the subdivision of each where an extent of those leaves belongs.
func (x *Index) cover(first, last uint32, store func(t *table, p uint32)) {
	tables := x.tables()
	storeAt := func(p uint32, height int) {
		replica, after := p<<height != first, (p+1)<<height-1 != last
		store(tables[2*branchless.OneIf(replica)+branchless.OneIf(after)], p)
	}
	// A right child at the left edge, or a left child at the right one, has a parent
	// that reaches too far. The partitions between the edges are covered a level higher.
	for a, b, height := first, last, 0; a <= b; a, b, height = (a+1)/2, (b-1)/2, height+1 {
		if a%2 == 1 {
			storeAt(a, height)
		}
		if b%2 == 0 {
			storeAt(b, height)
		}
	}
}

// column returns a time for each entry.
func (t *table) column(of func(id uint32) span.Time) []span.Time {
	times := make([]span.Time, len(t.ids))
	for i, id := range t.ids {
		times[i] = of(id)
	}
	return times
}
