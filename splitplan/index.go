package splitplan

import (
	"math"

	"github.com/timesplice/timesplice/catalog/span"
)

// Index is the stabbing-count array of a set of extents. It takes 12 bytes for each, or 8 if all
// are points. It is immutable and safe for concurrent use.
type Index struct {
	array
	from span.Time // splitters lie after it
}

// New indexes fewer than 2³² extents, given in any order. It neither keeps nor
// changes the slice, and needs up to 16 more bytes per extent while it sorts.
func New(extents []span.Range) *Index {
	if uint64(len(extents)) > math.MaxUint32 {
		panic("splitplan: too many extents for an index in memory")
	}
	return &Index{array: newArray(sortedColumns(extents)), from: span.Min}
}

// From returns an index for the time from t on. Its splitters lie after t. Extents that start
// before t are copies from earlier buckets, and all count in the first bucket.
func (x *Index) From(t span.Time) *Index {
	return &Index{array: x.array, from: max(t, x.from)}
}

// Fill returns the plan with the fewest buckets of at most limit extents, with
// each splitter as late as it can be. It reports false if limit is below the
// [Index.Floor]. It takes O(log n) time per bucket, or O(1) where starts differ.
func (x *Index) Fill(limit int) (Plan, bool) {
	p := x.planner()
	cuts, ok := p.fill(cut{}, limit)
	if !ok {
		return Plan{}, false
	}
	return p.plan(cuts), true
}

// Even returns a plan of at most k buckets whose largest is as small as it can
// be, with the fewest buckets that achieve that. A k below 1 counts as 1. It
// costs log n times as much as [Index.Fill].
func (x *Index) Even(k int) Plan { return x.planner().even(k) }

// Floor returns the least limit that a plan can meet, and the first instant at
// which that many extents overlap. It takes O(n) time.
func (x *Index) Floor() (limit int, at span.Time) { return x.planner().floor() }

// Fit returns the plan with the fewest buckets of at most limit extents, evened out. If there is no
// such plan, or it would store more than twice the number of extents, Fit raises the limit until
// neither is so.
func (x *Index) Fit(limit int) (Plan, Raise) { return x.planner().fit(limit) }

func (x *Index) planner() planner { return newPlanner(&x.array, x.from) }
