package splitplan

import (
	"math"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
)

// Plan cuts time into buckets. Bucket i runs from Splitters[i-1] to Splitters[i];
// the first and the last are unbounded on their outer sides.
type Plan struct {
	Splitters []span.Time // strictly ascending
	Sizes     []int       // the extents that overlap each bucket: len(Splitters)+1 counts
}

// Largest returns the size of the largest bucket.
func (p Plan) Largest() int {
	largest := 0
	for _, size := range p.Sizes {
		largest = max(largest, size)
	}
	return largest
}

// Stored returns the sum of the sizes: every extent and every copy of one.
func (p Plan) Stored() int {
	sum := 0
	for _, size := range p.Sizes {
		sum += size
	}
	return sum
}

// Fill returns the plan with the fewest buckets of at most limit extents, with
// each splitter as late as it can be. It reports false if limit is below the
// [Index.Floor]. It takes O(log n) time per bucket, or O(1) where starts differ.
func (x *Index) Fill(limit int) (Plan, bool) {
	cuts, ok := x.fill(nil, 0, limit, math.MaxInt)
	if !ok {
		return Plan{}, false
	}
	return x.plan(cuts), true
}

// Even returns a plan of at most k buckets whose largest is as small as it can
// be, with the fewest buckets that achieve that. A k below 1 counts as 1. It
// costs log n times as much as [Index.Fill].
func (x *Index) Even(k int) Plan {
	cuts := x.even(0, max(k, 1))
	// Greedy cuts leave all the slack to the last bucket, which may end up with
	// a single extent. Share it with the one before.
	if n := len(cuts); n >= 2 {
		cuts = append(cuts[:n-1], x.even(cuts[n-2], 2)...)
	}
	return x.plan(cuts)
}

// Floor returns the least limit that a plan can meet, and the first instant at
// which that many extents overlap. It takes O(n) time.
func (x *Index) Floor() (limit int, at span.Time) {
	limit, at = x.firstCut, x.from
	cut := x.firstCut
	for i := cut; i < len(x.starts); i++ {
		if x.starts[i] != x.starts[cut] {
			cut = i
		}
		if size := x.size(cut, i+1); size > limit {
			limit, at = size, x.starts[cut]
		}
	}
	return limit, at
}

// jump returns the latest cut that keeps the bucket after left within limit, or
// left if there is none. What remains after left must exceed the limit.
func (x *Index) jump(left, limit int) int {
	if limit <= x.copies(left) {
		return left
	}
	right := x.cutAtOrBefore(left + limit - x.copies(left))
	if right < x.firstCut {
		return left
	}
	return right
}

// fill is the t-jump: it appends the greedy cuts after left, and reports whether
// they meet the limit with at most k buckets.
func (x *Index) fill(cuts []int, left, limit, k int) ([]int, bool) {
	for ; x.rest(left) > limit; k-- {
		right := x.jump(left, limit)
		if right == left || k == 1 {
			return cuts, false
		}
		cuts, left = append(cuts, right), right
	}
	return cuts, true
}

// even returns the greedy cuts after left for the least limit that k buckets meet.
func (x *Index) even(left, k int) []int {
	var cuts []int
	limit := sort.Search(x.rest(left), func(limit int) (ok bool) {
		cuts, ok = x.fill(cuts[:0], left, limit, k)
		return ok
	})
	cuts, _ = x.fill(cuts[:0], left, limit, k)
	return cuts
}

func (x *Index) plan(cuts []int) Plan {
	p := Plan{Splitters: make([]span.Time, len(cuts)), Sizes: make([]int, len(cuts)+1)}
	left := 0
	for i, right := range cuts {
		p.Splitters[i], p.Sizes[i] = x.starts[right], x.size(left, right)
		left = right
	}
	p.Sizes[len(cuts)] = x.rest(left)
	return p
}
