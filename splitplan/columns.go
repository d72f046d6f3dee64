package splitplan

import (
	"iter"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/internal/base/timesort"
)

// columns are the starts and the ends of extents, sorted separately. Which end belongs to which
// start makes no difference to any bucket's size.
type columns struct {
	starts []span.Time
	ends   []span.Time // without open ends
	spare  []span.Time // space to sort in
}

// sortedColumns returns the columns of extents.
func sortedColumns(extents []span.Range) *columns {
	n := len(extents)
	c, workers := &columns{starts: make([]span.Time, n), ends: make([]span.Time, n)}, parallel.Workers(n)
	parallel.Run(workers, func(w int) {
		for i, to := parallel.Share(n, w, workers); i < to; i++ {
			c.starts[i], c.ends[i] = extents[i].Start, extents[i].End
		}
	})
	c.ends = slices.DeleteFunc(c.ends, func(end span.Time) bool { return end == span.Max })
	c.sort()
	return c
}

func (c *columns) add(e span.Range) {
	c.starts = append(c.starts, e.Start)
	if e.End != span.Max {
		c.ends = append(c.ends, e.End)
	}
}

// grow makes room for n extents in all.
func (c *columns) grow(n int) {
	c.starts, c.ends = timesort.Grow(c.starts, n), timesort.Grow(c.ends, n)
}

// clear drops the extents, and keeps their space.
func (c *columns) clear() { c.starts, c.ends = c.starts[:0], c.ends[:0] }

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
		starts, ends := c.starts, c.ends
		for len(starts)+len(ends) > 0 {
			s := step{at: span.Max}
			if len(starts) > 0 {
				s.at = starts[0]
			}
			if len(ends) > 0 {
				s.at = min(s.at, ends[0])
			}
			for ; len(starts) > 0 && starts[0] == s.at; starts = starts[1:] {
				s.starts++
			}
			for ; len(ends) > 0 && ends[0] == s.at; ends = ends[1:] {
				s.ends++
			}
			if !yield(s) {
				return
			}
		}
	}
}
