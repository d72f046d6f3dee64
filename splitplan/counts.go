package splitplan

import (
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
)

// Counts describes extents by what starts before, and what has ended by, each of some instants. That
// is enough to plan with cuts at those instants alone, so the extents may be counted elsewhere, or be
// a forecast. The unit may be records, bytes or any other weight.
type Counts struct {
	At      []span.Time // the allowed cuts, strictly ascending
	Started []int       // the weight that starts before each
	Ended   []int       // the weight that has ended by each; nil stands for Started, as with points
	Total   int         // the weight of all extents
}

// Even returns a plan of at most k buckets whose largest is as small as the allowed cuts can make it,
// with the fewest buckets that achieve that. Among such plans, the least weight that starts in a
// bucket is as great as it can be.
func (c Counts) Even(k int) Plan { return c.planner().even(min(k, len(c.At)+1)) }

// Within returns the fewest buckets of at most limit, evened out as by [Counts.Even]. If more than
// that lies between two neighbouring cuts, the limit is raised to the least possible one.
func (c Counts) Within(limit int) (Plan, Raise) { return c.planner().within(limit) }

// Sizes returns the sizes of the buckets that ascending splitters would make. Where a splitter is
// not in At, the period that it divides counts on both sides.
func (c Counts) Sizes(splitters []span.Time) []int { return sizes(&c, splitters) }

func (c *Counts) planner() planner {
	p := newPlanner(c, span.Min)
	p.next = func(t span.Time) span.Time { return c.cut(countUpTo(c.At, t)).at }
	return p
}

// countsAt counts a set at the given instants.
func countsAt(s cutSet, at []span.Time) Counts {
	c := Counts{At: at, Started: make([]int, len(at)), Ended: make([]int, len(at)), Total: s.len()}
	for i, t := range at {
		here := s.cutAt(t)
		c.Started[i], c.Ended[i] = here.started, here.ended
	}
	return c
}

// sizes returns the sizes of a set's buckets.
func sizes(s cutSet, splitters []span.Time) []int {
	cuts := make([]cut, len(splitters))
	for i, t := range splitters {
		cuts[i] = s.cutAt(t)
	}
	return newPlanner(s, span.Min).plan(cuts).Sizes
}

// Counts are a [cutSet] by binary search.

// cut returns the cut at At[i]. Just outside At lie the beginning and the end of time.
func (c *Counts) cut(i int) cut {
	switch {
	case i < 0:
		return cut{at: span.Min}
	case i == len(c.At):
		return cut{span.Max, c.Total, c.Total}
	case c.Ended == nil:
		return cut{c.At[i], c.Started[i], c.Started[i]}
	}
	return cut{c.At[i], c.Started[i], c.Ended[i]}
}

func (c *Counts) len() int { return c.Total }

func (c *Counts) lanes(int) int { return 1 }

func (c *Counts) cutAtOrBefore(i int) cut { return c.cut(sort.SearchInts(c.Started, i+1) - 1) }

func (c *Counts) cutAt(t span.Time) cut {
	return cut{t, c.cut(countBefore(c.At, t)).started, c.cut(countUpTo(c.At, t) - 1).ended}
}

func (c *Counts) startedBy(t span.Time) int { return c.cut(countUpTo(c.At, t)).started }

func (c *Counts) peak(after span.Time) (int, span.Time) { return walkToPeak(c, after) }

// walkToPeak finds a set's peak by visiting each distinct start.
func walkToPeak(s set, after span.Time) (most int, at span.Time) {
	for last, i := -1, s.startedBy(after); last < i && i < s.len(); { // i stalls only if a file fails
		left := s.cutAtOrBefore(i)
		if last, i = i, s.startedBy(left.at); i-left.ended > most {
			most, at = i-left.ended, left.at
		}
	}
	return most, at
}
