package splitplan

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
)

// A model answers by brute force what an index answers by arithmetic.
type model struct {
	extents []span.Range
	from    span.Time
}

// randomModel draws a few extents from so few instants that ties abound.
func randomModel(rng *rand.Rand) model {
	m := model{from: span.Min}
	instants, open, points := 1+rng.IntN(30), rng.IntN(4)*rng.IntN(4), rng.IntN(11)
	if rng.IntN(3) == 0 {
		m.from = span.Time(rng.IntN(instants) - 6)
	}
	for range rng.IntN(34) {
		e := span.At(span.Time(rng.IntN(instants) - 5))
		if rng.IntN(10) < open {
			e.End = span.Max
		} else if rng.IntN(10) >= points {
			e.End += span.Time(rng.IntN(12))
		}
		if e.End > m.from {
			m.extents = append(m.extents, e)
		}
	}
	return m
}

func forRandomModels(t *testing.T, check func(m model, x *Index)) {
	t.Helper()
	rng := rand.New(rand.NewPCG(2, 3))
	for range 400 {
		m := randomModel(rng)
		if check(m, New(m.extents).From(m.from)); t.Failed() {
			t.Fatalf("from %d, extents %d", m.from, m.extents)
		}
	}
}

func (m model) size(left, right span.Time) (n int) {
	for _, e := range m.extents {
		if e.Overlaps(span.Range{Start: left, End: right}) {
			n++
		}
	}
	return n
}

func (m model) fresh(left, right span.Time) (n int) {
	for _, e := range m.extents {
		if left <= e.Start && e.Start < right {
			n++
		}
	}
	return n
}

// startsAfter returns the distinct starts after t, in order.
func (m model) startsAfter(t span.Time) []span.Time {
	var starts []span.Time
	for _, e := range m.extents {
		if e.Start > t {
			starts = append(starts, e.Start)
		}
	}
	slices.Sort(starts)
	return slices.Compact(starts)
}

// optimum is the dynamic program: best[k] is the least largest bucket with at
// most k buckets, for k from 1. It may cut at ends too, to show that starts suffice.
func (m model) optimum() (best []int) {
	edges := []span.Time{m.from, span.Max}
	for _, e := range m.extents {
		edges = append(edges, max(e.Start, m.from), e.End)
	}
	slices.Sort(edges)
	edges = slices.Compact(edges)

	sizes := make([][]int, len(edges))
	cost := make([]int, len(edges)) // of the time before each edge
	for j := range edges {
		for i := range j {
			sizes[j] = append(sizes[j], m.size(edges[i], edges[j]))
		}
		cost[j] = m.size(m.from, edges[j])
	}
	best = []int{-1}
	for range edges {
		best = append(best, cost[len(edges)-1])
		for j := len(edges) - 1; j > 0; j-- {
			for i := range j {
				cost[j] = min(cost[j], max(cost[i], sizes[j][i]))
			}
		}
	}
	return best
}

// fewest returns the least number of buckets within limit, or 0 if there is none.
func fewest(best []int, limit int) int {
	return 1 + slices.IndexFunc(best[1:], func(cost int) bool { return cost <= limit })
}

// verify checks that p cuts at allowed starts only, and counts right.
func (m model) verify(t *testing.T, p Plan) {
	t.Helper()
	var sizes []int
	left := m.from
	for _, right := range p.Splitters {
		if !slices.Contains(m.startsAfter(left), right) {
			t.Errorf("plan %d: %d is no start after %d", p, right, left)
		}
		sizes, left = append(sizes, m.size(left, right)), right
	}
	if sizes = append(sizes, m.size(left, span.Max)); !slices.Equal(p.Sizes, sizes) {
		t.Errorf("plan %d: the true sizes are %d", p, sizes)
	}
}

// points returns n points from first on, step apart.
func points(n int, first, step span.Time) []span.Range {
	extents := make([]span.Range, n)
	for i := range extents {
		extents[i] = span.At(first + span.Time(i)*step)
	}
	return extents
}

func openEnded(extents []span.Range) []span.Range {
	for i := range extents {
		extents[i].End = span.Max
	}
	return extents
}
