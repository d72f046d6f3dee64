package splitplan

import (
	"iter"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

// columns are the starts and the ends of extents, each sorted by itself. Which
// end goes with which start makes no difference to any bucket's size.
type columns struct {
	starts []span.Time
	ends   []span.Time // but for open ones; empty if all extents are points
	points bool
}

// sort replaces the columns with those of extents, and reuses their space.
func (c *columns) sort(extents []span.Range) {
	starts := column{first: span.Max, last: span.Min}
	ends := column{first: span.Max, last: span.Min, ends: true}
	ordered, points := true, true
	for _, e := range extents {
		ordered = ordered && starts.last <= e.Start
		points = points && e.End-1 == e.Start && e.End != span.Max
		starts.first, starts.last = min(starts.first, e.Start), max(starts.last, e.Start)
		if e.End != span.Max {
			ends.first, ends.last = min(ends.first, e.End), max(ends.last, e.End)
		}
	}
	if ordered {
		c.starts = starts.gather(c.starts, extents)
	} else {
		c.starts = starts.sorted(c.starts, extents)
	}
	c.ends, c.points = c.ends[:0], points
	if !points {
		c.ends = ends.sorted(c.ends, extents)
	}
}

// array builds the stabbing-count array in one sweep. An end that equals a start
// comes first, because ends are exclusive.
func (c columns) array() array {
	if c.points {
		return array{starts: c.starts}
	}
	crossing := make([]uint32, len(c.starts))
	ended := 0
	for i, start := range c.starts {
		for ended < len(c.ends) && c.ends[ended] <= start {
			ended++
		}
		crossing[i] = uint32(i - ended)
	}
	return array{c.starts, crossing}
}

// A step is an instant at which extents start or end, and how many do.
type step struct {
	at           span.Time
	starts, ends int
}

// steps merges the columns.
func (c columns) steps() iter.Seq[step] {
	return func(yield func(step) bool) {
		starts, ends, lag := c.starts, c.ends, span.Time(0)
		if c.points {
			ends, lag = c.starts, 1
		}
		for len(starts)+len(ends) > 0 {
			s := step{at: span.Max}
			if len(starts) > 0 {
				s.at = starts[0]
			}
			if len(ends) > 0 {
				s.at = min(s.at, ends[0]+lag)
			}
			for ; len(starts) > 0 && starts[0] == s.at; starts = starts[1:] {
				s.starts++
			}
			for ; len(ends) > 0 && ends[0]+lag == s.at; ends = ends[1:] {
				s.ends++
			}
			if !yield(s) {
				return
			}
		}
	}
}

// An array is the [set] in memory.
type array struct {
	starts []span.Time // ascending
	// crossing is the stabbing-count array: at the first position with each start,
	// the extents that start before it and end after it. It is nil for points.
	crossing []uint32
}

func (a *array) len() int { return len(a.starts) }

func (a *array) lanes(int) int { return 1 }

func (a *array) startedBy(t span.Time) int { return countUpTo(a.starts, t) }

func (a *array) cutAtOrBefore(i int) cut {
	if i > 0 && a.starts[i-1] == a.starts[i] {
		i = countBefore(a.starts[:i], a.starts[i])
	}
	c := cut{at: a.starts[i], started: i, ended: i}
	if a.crossing != nil {
		c.ended -= int(a.crossing[i])
	}
	return c
}

func (a *array) peak(after span.Time) (most int, at span.Time) {
	var left cut
	first := a.startedBy(after)
	for i := first; i < len(a.starts); i++ {
		if i == first || a.starts[i] != left.at {
			left = a.cutAtOrBefore(i)
		}
		if overlap := i + 1 - left.ended; overlap > most {
			most, at = overlap, left.at
		}
	}
	return most, at
}

// A table is the [census] in memory: an array that has kept the ends.
type table struct {
	array
	ends []span.Time
}

func newTable(extents []span.Range) *table {
	var c columns
	c.sort(extents)
	return &table{c.array(), c.ends}
}

func (a *table) cutAt(t span.Time) cut {
	started := countBefore(a.starts, t)
	if a.crossing == nil {
		return cut{t, started, started}
	}
	return cut{t, started, countUpTo(a.ends, t)}
}

func countBefore(sorted []span.Time, t span.Time) int {
	n, _ := slices.BinarySearch(sorted, t)
	return n
}

func countUpTo(sorted []span.Time, t span.Time) int {
	if t == span.Max {
		return len(sorted)
	}
	return countBefore(sorted, t+1)
}
