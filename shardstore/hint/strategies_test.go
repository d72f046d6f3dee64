package hint

import (
	"math/bits"

	"github.com/timesplice/timesplice/catalog/span"
)

type strategy struct {
	name  string
	batch func(x *Index, ranges []span.Range, visit func(query int, ids []uint32))
}

// strategies returns the ways to answer a batch, the baseline first. They share
// the index and all that is done within a partition, and differ in order alone.
func strategies() []strategy {
	return []strategy{{"serial", serial}, {"query", queryBased}, {"level", levelBased}, {"partition", (*Index).Batch}}
}

// serial answers one range after another, as they come.
func serial(x *Index, ranges []span.Range, visit func(int, []uint32)) {
	s := search{Index: x, visit: visit}
	for i, r := range ranges {
		if !r.Empty() {
			s.climb(&query{r, x.leaf(r.Start), x.leaf(r.End - 1), i})
		}
	}
}

// queryBased answers one range after another, in the order of their starts.
func queryBased(x *Index, ranges []span.Range, visit func(int, []uint32)) {
	s, queries := search{Index: x, visit: visit}, x.sorted(ranges)
	for i := range queries {
		s.climb(&queries[i])
	}
}

// levelBased takes all the sorted ranges through a level before the next.
func levelBased(x *Index, ranges []span.Range, visit func(int, []uint32)) {
	s, queries := search{Index: x, visit: visit}, x.sorted(ranges)
	for used := x.used; used != 0; used &= used - 1 {
		for i := range queries {
			s.level(&queries[i], bits.TrailingZeros32(used))
		}
	}
}

func (s *search) climb(q *query) {
	for used := s.used; used != 0; used &= used - 1 {
		s.level(q, bits.TrailingZeros32(used))
	}
}

func (s *search) level(q *query, height int) {
	p := q.first >> height
	s.report(q, s.replicasAfter.of(p))
	if q.testsEnds(height) {
		s.report(q, s.replicasIn.endingAfter(p, q.Start))
	} else {
		s.report(q, s.replicasIn.of(p))
	}
	s.originals(&s.originalsIn, q, height)
	s.originals(&s.originalsAfter, q, height)
}
