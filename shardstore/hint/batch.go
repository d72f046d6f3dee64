package hint

import (
	"math/bits"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
)

// tileSize is how many ids fit in the processor's L1 cache while they are passed to
// one query after another.
const tileSize = 4096

// Batch calls visit with the ids of the extents that overlap each of the ranges.
// A range gets each id once, in no order, over any number of calls. The ids are
// valid during the call and must not be changed.
//
// It goes level by level and partition by partition, and serves all queries that
// begin in a partition before it moves on. So the index is read once, in memory
// order. A range takes O(levels + log n) time plus the time for its ids.
func (x *Index) Batch(ranges []span.Range, visit func(query int, ids []uint32)) {
	s, queries := search{Index: x, visit: visit}, x.sorted(ranges)
	for used := x.used; used != 0; used &= used - 1 {
		height := bits.TrailingZeros32(used)
		for rest := queries; len(rest) > 0; {
			p, n := rest[0].first>>height, 1
			for n < len(rest) && rest[n].first>>height == p {
				n++
			}
			s.partition(rest[:n], height)
			rest = rest[n:]
		}
	}
}

// query is a range that is not empty, and the leaves that it overlaps.
type query struct {
	span.Range
	first, last uint32
	number      int // its index in the batch
}

// sorted returns the queries for ranges in the order of their first leaves.
func (x *Index) sorted(ranges []span.Range) []query {
	order := make([]uint64, 0, len(ranges))
	for i, r := range ranges {
		if !r.Empty() {
			order = append(order, uint64(x.leaf(r.Start))<<32|uint64(i))
		}
	}
	slices.Sort(order)
	queries := make([]query, len(order))
	for i, key := range order {
		r := ranges[uint32(key)]
		queries[i] = query{r, uint32(key >> 32), x.leaf(r.End - 1), int(uint32(key))}
	}
	return queries
}

// testsEnds reports whether q starts in the last cell of its first partition at
// that height. Only then can an extent there end too early.
func (q *query) testsEnds(height int) bool { return bits.TrailingZeros32(^q.first) >= height }

// testsStarts reports whether q ends in the first cell of its last partition at
// that height. Only then can an extent there start too late.
func (q *query) testsStarts(height int) bool { return bits.TrailingZeros32(q.last) >= height }

// search holds the state of one batch.
type search struct {
	*Index
	visit func(query int, ids []uint32)
	kept  []uint32 // space for the ids that pass a test
}

// partition serves, on one level, queries that begin in the same partition.
func (s *search) partition(queries []query, height int) {
	p := queries[0].first >> height
	s.replicas(queries, p, height)
	last := p
	for i := range queries {
		last = max(last, queries[i].last>>height)
	}
	for _, t := range [...]*table{&s.originalsIn, &s.originalsAfter} {
		if t.offsets[p] == t.offsets[last+1] { // the partitions of these queries are empty
			continue
		}
		for i := range queries {
			s.originals(t, &queries[i], height)
		}
	}
}

// replicas reports the hits among the replicas in p, where all the queries begin.
// A replica starts before p, so only its end can rule it out.
func (s *search) replicas(queries []query, p uint32, height int) {
	s.share(queries, s.replicasAfter.of(p))
	if ids := s.replicasIn.of(p); len(ids) > 0 {
		// The queries that test ends start in the last cell, and so come last.
		n := len(queries)
		for ; n > 0 && queries[n-1].testsEnds(height); n-- {
			s.report(&queries[n-1], s.replicasIn.endingAfter(p, queries[n-1].Start))
		}
		s.share(queries[:n], ids)
	}
}

// originals reports the hits of q among the originals in t at that height.
func (s *search) originals(t *table, q *query, height int) {
	first, last := q.first>>height, q.last>>height
	lo, hi := t.offsets[first], t.offsets[last+1]
	if q.testsStarts(height) {
		hi = t.offsets[last] + atMost(t.starts[t.offsets[last]:hi], q.End-1)
	}
	if t.ends != nil && q.testsEnds(height) {
		tested := t.ids[lo:min(t.offsets[first+1], hi)]
		s.kept = slices.Grow(s.kept[:0], len(tested))
		kept, ends, n := s.kept[:len(tested)], t.ends[lo:][:len(tested)], 0
		for i, id := range tested {
			kept[n] = id
			n += branchless.OneIf(ends[i] > q.Start)
		}
		s.report(q, kept[:n])
		lo += uint32(len(tested))
	}
	s.report(q, t.ids[lo:hi])
}

// share reports ids to all the queries.
func (s *search) share(queries []query, ids []uint32) {
	for len(ids) > 0 {
		tile := ids[:min(len(ids), tileSize)]
		for i := range queries {
			s.visit(queries[i].number, tile)
		}
		ids = ids[len(tile):]
	}
}

func (s *search) report(q *query, ids []uint32) {
	if len(ids) > 0 {
		s.visit(q.number, ids)
	}
}
