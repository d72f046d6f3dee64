package splitplan

import (
	"iter"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/internal/base/timesort"
)

// An array is the [set] in memory.
type array struct {
	starts []span.Time // ascending
	// crossing is the stabbing-count array: at the first position of each distinct start, the
	// number of extents that start before it and end after it. It is nil if all are points.
	crossing []uint32
}

// newArray builds the stabbing-count array in one sweep. An end that equals a start
// comes first, because ends are exclusive.
func newArray(c *columns) array {
	if !c.hasIntervals {
		return array{starts: c.starts}
	}
	crossing := make([]uint32, len(c.starts))
	workers := parallel.Workers(len(c.starts))
	parallel.Run(workers, func(w int) {
		from, to := parallel.Share(len(c.starts), w, workers)
		starts, ends := c.starts, c.ends
		ended := countUpTo(ends, starts[from])
		for i := from; i < to; i++ {
			for ended < len(ends) && ends[ended] <= starts[i] {
				ended++
			}
			crossing[i] = uint32(i - ended)
		}
	})
	return array{c.starts, crossing}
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

// A table is the [cutSet] in memory: an array that also keeps the ends.
type table struct {
	array
	ends []span.Time
}

func newTable(c *columns) *table { return &table{newArray(c), c.ends} }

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

// columns are the starts and the ends of extents, sorted separately. Which end belongs to which
// start makes no difference to any bucket's size.
type columns struct {
	starts       []span.Time
	ends         []span.Time // without open ends; empty while all extents are points
	hasIntervals bool        // some extent is not a point
	spare        []span.Time // space to sort in
}

// sortedColumns returns the columns of extents.
func sortedColumns(extents []span.Range) *columns {
	n := len(extents)
	starts := timesort.Source{Len: n, Read: func(from, to int, buf []span.Time) []span.Time {
		for _, e := range extents[from:to] {
			buf = append(buf, e.Start)
		}
		return buf
	}}
	ends := timesort.Source{Len: n, Read: func(from, to int, buf []span.Time) []span.Time {
		for _, e := range extents[from:to] {
			if e.End != span.Max {
				buf = append(buf, e.End)
			}
		}
		return buf
	}}
	c := &columns{starts: starts.Sorted(), hasIntervals: slices.ContainsFunc(extents, isInterval)}
	if c.hasIntervals {
		c.ends = ends.Sorted()
	}
	return c
}

func isInterval(e span.Range) bool { return e.End-1 != e.Start || e.End == span.Max }

// add takes an extent, for which there must be room in starts.
func (c *columns) add(e span.Range) {
	if !c.hasIntervals && isInterval(e) {
		c.hasIntervals, c.ends = true, timesort.Grow(c.ends, cap(c.starts))
		for _, start := range c.starts {
			c.ends = append(c.ends, start+1)
		}
	}
	c.starts = append(c.starts, e.Start)
	if c.hasIntervals && e.End != span.Max {
		c.ends = append(c.ends, e.End)
	}
}

// grow makes room for n extents in all.
func (c *columns) grow(n int) {
	c.starts = timesort.Grow(c.starts, n)
	if c.hasIntervals {
		c.ends = timesort.Grow(c.ends, n)
	}
}

// clear drops the extents, and keeps their space.
func (c *columns) clear() { c.starts, c.ends, c.hasIntervals = c.starts[:0], c.ends[:0], false }

func (c *columns) sort() {
	c.starts, c.spare = timesort.Sorted(c.starts, c.spare)
	c.ends, c.spare = timesort.Sorted(c.ends, c.spare)
}

// A step is an instant at which extents start or end, and how many do.
type step struct {
	at           span.Time
	starts, ends int
}

// steps merges the sorted columns into one ascending sequence.
func (c *columns) steps() iter.Seq[step] {
	return func(yield func(step) bool) {
		starts, ends, lag := c.starts, c.ends, span.Time(0)
		if !c.hasIntervals {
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
