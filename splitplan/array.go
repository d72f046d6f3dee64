package splitplan

import (
	"iter"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

// columns are the starts and the ends of extents, each to be sorted by itself.
// Which end goes with which start makes no difference to any bucket's size.
type columns struct {
	starts  []span.Time
	ends    []span.Time // but for open ones; empty while all extents are points
	lengthy bool        // some extent is not a point
	spare   []span.Time // space to sort in
}

// sortedColumns returns the columns of extents.
func sortedColumns(extents []span.Range) *columns {
	c := &columns{starts: make([]span.Time, 0, len(extents))}
	for _, e := range extents {
		c.add(e)
	}
	c.sort()
	return c
}

// add takes an extent, for which there must be room in starts.
func (c *columns) add(e span.Range) {
	if !c.lengthy && (e.End-1 != e.Start || e.End == span.Max) {
		c.lengthy, c.ends = true, grow(c.ends, cap(c.starts))
		for _, start := range c.starts {
			c.ends = append(c.ends, start+1)
		}
	}
	c.starts = append(c.starts, e.Start)
	if c.lengthy && e.End != span.Max {
		c.ends = append(c.ends, e.End)
	}
}

// grow makes room for n extents in all.
func (c *columns) grow(n int) {
	if c.starts = grow(c.starts, n); c.lengthy {
		c.ends = grow(c.ends, n)
	}
}

// clear drops the extents, and keeps their space.
func (c *columns) clear() { c.starts, c.ends, c.lengthy = c.starts[:0], c.ends[:0], false }

func (c *columns) sort() {
	c.starts, c.spare = sorted(c.starts, c.spare)
	c.ends, c.spare = sorted(c.ends, c.spare)
}

// array builds the stabbing-count array in one sweep. An end that equals a start
// comes first, because ends are exclusive.
func (c *columns) array() array {
	if !c.lengthy {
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
func (c *columns) steps() iter.Seq[step] {
	return func(yield func(step) bool) {
		starts, ends, lag := c.starts, c.ends, span.Time(0)
		if !c.lengthy {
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

func newTable(c *columns) *table { return &table{c.array(), c.ends} }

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
