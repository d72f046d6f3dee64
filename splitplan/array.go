package splitplan

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/parallel"
)

// An array is the [set] in memory.
type array struct {
	starts []span.Time // ascending
	// crossing is the stabbing-count array: at the first position of each distinct start, the
	// number of extents that start before it and end after it.
	crossing []uint32
}

// newArray builds the stabbing-count array in one sweep. An end that equals a start
// comes first, because ends are exclusive.
func newArray(c *columns) array {
	starts, ends := c.starts, c.ends
	crossing, workers := make([]uint32, len(starts)), parallel.Workers(len(starts))
	parallel.Run(workers, func(w int) {
		from, to := parallel.Share(len(starts), w, workers)
		for i, ended := from, 0; i < to; i++ {
			if i == from {
				ended = countUpTo(ends, starts[i])
			}
			for ended < len(ends) && ends[ended] <= starts[i] {
				ended++
			}
			crossing[i] = uint32(i - ended)
		}
	})
	return array{starts, crossing}
}

func (a *array) len() int { return len(a.starts) }

func (a *array) lanes(int) int { return 1 }

func (a *array) startedBy(t span.Time) int { return countUpTo(a.starts, t) }

func (a *array) cutAtOrBefore(i int) cut {
	if i > 0 && a.starts[i-1] == a.starts[i] {
		i = countBefore(a.starts[:i], a.starts[i])
	}
	return cut{at: a.starts[i], started: i, ended: i - int(a.crossing[i])}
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
	return cut{t, countBefore(a.starts, t), countUpTo(a.ends, t)}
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
