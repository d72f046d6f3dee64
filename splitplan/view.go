package splitplan

import (
	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
)

// clipped is the part of a set that lies in a range. Every extent that has ended by the range's start
// also starts before it, so leaving those out is one subtraction from each count.
type clipped struct {
	cutSet
	span.Range
	over, n int // the extents that end before the range, and those that overlap it
}

// clip returns the part of c that lies in r, which is not empty.
func clip(c cutSet, r span.Range) cutSet {
	if r == span.All() {
		return c
	}
	over := c.cutAt(r.Start).ended
	return &clipped{c, r, over, c.cutAt(r.End).started - over}
}

func (c *clipped) len() int { return c.n }

func (c *clipped) cutAt(t span.Time) cut { return c.clip(c.cutSet.cutAt(t), t) }

func (c *clipped) cutAtOrBefore(i int) cut {
	whole := c.cutSet.cutAtOrBefore(c.over + i)
	return c.clip(whole, max(whole.at, c.Start))
}

func (c *clipped) clip(whole cut, t span.Time) cut {
	switch {
	case t <= c.Start:
		return cut{at: t}
	case t >= c.End:
		return cut{t, c.n, c.n}
	}
	return cut{t, whole.started - c.over, whole.ended - c.over}
}

func (c *clipped) startedBy(t span.Time) int {
	if t < c.Start {
		return 0
	}
	return min(c.cutSet.startedBy(t)-c.over, c.n)
}

func (c *clipped) peak(after span.Time) (int, span.Time) { return walkToPeak(c, after) }

// periods are those of a grid, except that one also begins at from, where the plan does.
type periods struct {
	grid calendar.Grid
	from span.Time
}

func (p periods) floor(t span.Time) span.Time {
	if t >= p.from {
		return max(p.grid.Floor(t), p.from)
	}
	return p.grid.Floor(t)
}

func (p periods) next(t span.Time) span.Time {
	if t < p.from {
		return min(p.grid.Next(t), p.from)
	}
	return p.grid.Next(t)
}

// aligned is a set in which each extent starts with its period, so that only bounds become cuts. No
// bucket between bounds changes by that. Bounds are computed as the search meets them, so empty
// periods cost nothing.
type aligned struct {
	whole cutSet
	periods
}

// alignedPlanner returns a planner whose splitters are bounds of grid.
func alignedPlanner(c cutSet, from span.Time, grid calendar.Grid) planner {
	if grid.Unit == "" {
		return newPlanner(c, from)
	}
	a := &aligned{c, periods{grid, from}}
	p := newPlanner(a, from)
	p.next = a.next
	return p
}

func (a *aligned) len() int { return a.whole.len() }

// lanes is 1 because each jump steps back to a bound, so lanes would not read in order.
func (a *aligned) lanes(int) int { return 1 }

func (a *aligned) cutAtOrBefore(i int) cut {
	return a.whole.cutAt(a.floor(a.whole.cutAtOrBefore(i).at))
}

func (a *aligned) startedBy(t span.Time) int { return a.whole.cutAt(a.next(t)).started }

func (a *aligned) peak(after span.Time) (int, span.Time) { return walkToPeak(a, after) }
