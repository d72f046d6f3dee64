package hint

import (
	"math/bits"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
)

// Index finds the extents that overlap ranges. [Build] makes one.
//
// Partitions are numbered as in a heap: the root is 1, and the children of p are
// 2p and 2p+1. Height counts levels from the leaves, which are at 0.
type Index struct {
	bounds []span.Time // the start of each cell except the first
	height int         // of the root
	used   uint32      // a bit for each height that holds an extent

	// The subdivisions, named for whether their extents end in the partition or
	// after it. Each has only the columns that a query may have to compare.
	originalsIn    table // starts and ends, sorted by start
	originalsAfter table // starts, sorted
	replicasIn     table // ends, sorted
	replicasAfter  table
}

// table holds one subdivision of all partitions. Adjacent partitions of a level are
// adjacent in memory, so a range of partitions is one slice, even if many are empty.
type table struct {
	offsets      []uint32 // partition p has the entries from offsets[p] up to offsets[p+1]
	ids          []uint32
	starts, ends []span.Time
}

// of returns the ids in partition p.
func (t *table) of(p uint32) []uint32 { return t.ids[t.offsets[p]:t.offsets[p+1]] }

// endingAfter returns the ids in p that end after at. p must be sorted by end.
func (t *table) endingAfter(p uint32, at span.Time) []uint32 {
	return t.of(p)[atMost(t.ends[t.offsets[p]:t.offsets[p+1]], at):]
}

func (x *Index) tables() [4]*table {
	return [...]*table{&x.originalsIn, &x.originalsAfter, &x.replicasIn, &x.replicasAfter}
}

// Size returns about how many bytes x occupies.
func (x *Index) Size() int {
	size := 500 + 8*len(x.bounds)
	for _, t := range x.tables() {
		size += 4*(len(t.offsets)+len(t.ids)) + 8*(len(t.starts)+len(t.ends))
	}
	return size
}

// MaxSize returns an upper bound on [Index.Size] for n extents.
func MaxSize(n int64) int64 {
	const times, partitions = 16, 4 // bytes for each extent
	return 1000 + n*(times+partitions+4*maxEntries)
}

// leaf returns the partition of the cell that holds t.
func (x *Index) leaf(t span.Time) uint32 { return 1<<x.height + atMost(x.bounds, t) }

func (x *Index) heightOf(p uint32) int { return x.height + 1 - bits.Len32(p) }

// atMost returns how many of the sorted times are at most t. It bisects without
// a branch, which would be mispredicted at every other step.
func atMost(times []span.Time, t span.Time) uint32 {
	at := 0
	for n := len(times); n > 0; n /= 2 {
		at += (n - n/2) & -branchless.OneIf(times[at+n/2] <= t)
	}
	return uint32(at)
}
