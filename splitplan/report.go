package splitplan

import (
	"errors"
	"math/bits"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
)

// loadSteps is the resolution of [Report.Load].
const loadSteps = 240

// Goal says what a plan is for. Exactly one of its fields is positive.
type Goal struct {
	Shards     int // the most buckets
	MaxRecords int // the most extents in a bucket
}

// Check returns an error unless one field is positive and the other is zero.
func (g Goal) Check() error {
	switch {
	case g.Shards < 0:
		return errors.New("the number of shards must be positive")
	case g.MaxRecords < 0:
		return errors.New("the most records in a shard must be positive")
	case g.Shards > 0 && g.MaxRecords > 0:
		return errors.New("a plan takes a number of shards or the most records in a shard, not both")
	case g.Shards == 0 && g.MaxRecords == 0:
		return errors.New("a plan needs a number of shards or the most records in a shard")
	}
	return nil
}

// Report is the plan for a [Goal], with figures to judge it by.
type Report struct {
	// Plan is [Index.Even] for Shards. For MaxRecords it is [Index.Fit] without
	// the rule on copies.
	Plan
	Records int        // the extents; the rest of Stored is copies
	Span    span.Range // from the first start to just after the last; empty without extents
	Raise   Raise      // for an impossible MaxRecords, the least possible one

	// The largest bucket if Span were cut by equal time, or by equal numbers of
	// starts, into Shards buckets, or else into as many as the plan has.
	EqualWidths, EqualStarts int

	Load []int // the extents that overlap each of up to 240 equal steps of Span

	Notices []string // set by the caller, about extents that may be missing
}

// A cutSet is a set that can also be cut at any instant, not only at a start.
type cutSet interface {
	set
	cutAt(t span.Time) cut
}

// report plans for a goal, with splitters after from.
func report(c cutSet, from span.Time, g Goal) Report {
	p := newPlanner(c, from)
	r := Report{Records: p.n}
	k := max(g.Shards, 1)
	if g.MaxRecords > 0 {
		r.Plan, r.Raise = p.within(g.MaxRecords)
		k = len(r.Sizes)
	} else {
		r.Plan = p.even(k)
	}
	if p.n == 0 {
		return r
	}
	from = min(from, span.Max-1)
	r.Span.Start = max(c.cutAtOrBefore(0).at, from)
	r.Span.End = max(c.cutAtOrBefore(p.n-1).at, from) + 1
	r.EqualWidths = equalWidths(c, newGrid(r.Span, k))
	r.EqualStarts = p.equalStarts(k)
	r.Load = load(c, newGrid(r.Span, loadSteps))
	return r
}

// A grid divides a range into steps that differ by at most a microsecond.
type grid struct {
	start span.Time
	width uint64
	steps int
}

func newGrid(r span.Range, most int) grid {
	width := uint64(r.End - r.Start)
	return grid{r.Start, width, int(min(uint64(most), width))}
}

// edge returns where step i begins.
func (g grid) edge(i int) span.Time { return g.start + span.Time(share(g.width, i, g.steps)) }

// share returns total·i/of, rounded down, for i up to of.
func share(total uint64, i, of int) uint64 {
	hi, lo := bits.Mul64(total, uint64(i))
	quotient, _ := bits.Div64(hi, lo, uint64(of))
	return quotient
}

// equalWidths returns the size of the grid's largest step. It visits only the steps in which an
// extent starts, since any other step is no larger than the previous one. So the cost doesn't grow
// with the number of empty steps.
func equalWidths(c cutSet, g grid) int {
	right := c.cutAt(g.edge(1))
	largest := right.started
	for next := 0; next < right.started && right.started < c.len(); {
		next = right.started
		start := c.cutAtOrBefore(next).at
		i := sort.Search(g.steps-1, func(i int) bool { return g.edge(i+1) > start })
		left := c.cutAt(g.edge(i))
		right = c.cutAt(g.edge(i + 1))
		largest = max(largest, size(left, right))
	}
	return largest
}

// load returns how many extents overlap each step.
func load(c cutSet, g grid) []int {
	counts := make([]int, g.steps)
	left := c.cutAt(g.start)
	for i := range counts {
		right := c.cutAt(g.edge(i + 1))
		counts[i], left = size(left, right), right
	}
	return counts
}
