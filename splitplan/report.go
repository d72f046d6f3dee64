package splitplan

import (
	"cmp"
	"math"
	"math/bits"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
)

// loadSteps is the resolution of [Report.Load].
const loadSteps = 240

// Report is the plan for a [Goal], with figures to judge it by.
type Report struct {
	// Plan is [Index.Even] for Shards. For a limit it is [Index.Fit] without
	// the rule on copies. Its Sizes count extents, whatever the goal.
	Plan
	Bytes   []int64    // the bytes of each bucket; nil unless the extents have bytes
	Records int        // the extents; the rest of Stored is copies
	Span    span.Range // from the first start to just after the last; empty without extents
	Raise   Raise      // for an impossible limit, the least possible one

	// The largest bucket if Span were cut by equal time, or by equal numbers of starts, into Shards
	// buckets, or else into as many as the plan has. For MaxBytes they count bytes.
	EqualWidths, EqualStarts int
	// Unaligned is the same for the best cuts at any instants, which shows what the alignment
	// costs. It is zero without one.
	Unaligned int

	Load []int // the extents that overlap each of up to 240 equal steps of Span

	Notices []string // set by the caller, about extents that may be missing
}

// A cutSet is a set that can also be cut at any instant, not only at a start.
type cutSet interface {
	set
	cutAt(t span.Time) cut
}

// report plans for a goal, with splitters after from. Bytes is nil if the extents have none.
func report(records, bytes cutSet, from span.Time, g Goal) Report {
	from = max(from, g.bounds().Start)
	records = clip(records, g.bounds())
	if bytes != nil {
		bytes = clip(bytes, g.bounds())
	}
	measure := records
	if g.MaxBytes > 0 {
		measure = bytes
	}

	p := alignedPlanner(measure, from, g.Align)
	r := Report{Records: records.len()}
	k := max(g.Shards, 1)
	if limit := cmp.Or(g.MaxRecords, int(min(g.MaxBytes, math.MaxInt))); limit > 0 {
		r.Plan, r.Raise = p.within(limit)
		k = len(r.Sizes)
	} else {
		r.Plan = p.even(k)
	}
	if !r.Raise.Period.Empty() {
		r.Raise.Period = r.Raise.Period.Intersect(g.bounds())
	}
	if g.MaxBytes > 0 {
		r.Sizes, r.Raise.Bytes = sizes(records, r.Splitters), r.Raise.Raised()
	}
	if bytes != nil {
		for _, size := range sizes(bytes, r.Splitters) {
			r.Bytes = append(r.Bytes, int64(size))
		}
	}
	if r.Records == 0 {
		return r
	}

	unaligned := newPlanner(measure, from)
	from = min(from, span.Max-1)
	r.Span.Start = max(records.cutAtOrBefore(0).at, from)
	r.Span.End = max(records.cutAtOrBefore(r.Records-1).at, from) + 1
	r.EqualWidths = equalWidths(measure, newGrid(r.Span, k))
	r.EqualStarts = unaligned.equalStarts(k)
	if g.Align.Unit != "" {
		r.Unaligned = unaligned.leastLimit(cut{}, k, r.EqualStarts)
	}
	r.Load = load(records, newGrid(r.Span, loadSteps))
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
	for next := -1; next < right.started && right.started < c.len(); {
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
