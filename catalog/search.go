package catalog

import (
	"math"
	"math/bits"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
)

const (
	cellsPerTime = 2  // keeps nearly all cells within the window when gaps are random
	window       = 3  // the most times that two comparisons can search
	denseCell    = 32 // a cell with this many times gets its own grid
	maxDepth     = 3  // of grids within grids
)

// bounds is a sorted set of times, prepared for interpolation search.
//
// Plain interpolation misses by √n places when gaps are random, and by up to n when they are
// skewed. So the search interpolates into a grid of equally long cells, each of which records where
// its times are in the array. A dense cell has an inner grid, and binary search handles what
// remains. That takes O(1) probes for steady times, and O(log n) at worst.
type bounds struct {
	times []span.Time // ascending, then padded with span.Max to fill any window
	grid  grid
}

// A grid divides the range from its first time to its last into equal cells.
type grid struct {
	origin span.Time
	scale  uint64  // cells per microsecond, in units of 2⁻⁶⁴
	before []int32 // cell i holds times[before[i]:before[i+1]]
	// inner holds the grids of dense cells, if any, indexed by [grid.slot].
	inner []*grid
}

// newBounds takes ownership of times, which must be distinct, ascending and less than span.Max.
func newBounds(times []span.Time) bounds {
	from, to := 0, len(times)
	// An unbounded start would squeeze all real times into one cell.
	if to > 0 && times[0] == span.Min {
		from = 1
	}
	for range window {
		times = append(times, span.Max)
	}
	return bounds{times, newGrid(times, from, to, maxDepth)}
}

func newGrid(times []span.Time, from, to, depth int) grid {
	if from == to {
		return grid{before: []int32{int32(from), int32(to)}}
	}
	// The distance between any two times fits in a uint64. So does the scale, as long as there are
	// no more cells than microseconds.
	length := uint64(times[to-1]-times[from]) + 1
	cells := min(uint64(to-from)*cellsPerTime, length)
	g := grid{origin: times[from], scale: math.MaxUint64 / length * cells, before: make([]int32, cells+1)}

	for _, t := range times[from:to] {
		g.before[g.cell(t)+1]++
	}
	g.before[0] = int32(from)
	for i := range cells {
		first, count := int(g.before[i]), int(g.before[i+1])
		g.before[i+1] += g.before[i]
		if count >= denseCell && depth > 1 {
			if g.inner == nil {
				g.inner = make([]*grid, (to-from)/denseCell)
			}
			inner := newGrid(times, first, first+count, depth-1)
			g.inner[g.slot(first)] = &inner
		}
	}
	return g
}

// cell returns the cell of t, or the nearest cell if t is outside the grid.
func (g *grid) cell(t span.Time) int {
	i, _ := bits.Mul64(uint64(max(t, g.origin)-g.origin), g.scale)
	return int(min(i, uint64(len(g.before)-2)))
}

// slot returns the index in g.inner for the dense cell that begins at times[first]. Dense cells
// begin at least denseCell times apart, so their slots differ.
func (g *grid) slot(first int) int { return (first - int(g.before[0])) / denseCell }

// rank returns how many times lie at or before t, which must be less than
// span.Max. It takes at most maxDepth + log₂ n + 1 probes.
func (b *bounds) rank(t span.Time) (rank, probes int) {
	g, count := &b.grid, 0
	for {
		i := g.cell(t)
		rank, count = int(g.before[i]), int(g.before[i+1]-g.before[i])
		probes++
		if count <= window {
			// Times beyond this cell are after t, so comparing them is harmless, and a fixed number
			// of steps leaves no branch to mispredict.
			rank += 2 * branchless.OneIf(b.times[rank+1] <= t)
			return rank + branchless.OneIf(b.times[rank] <= t), probes + 2
		}
		if count < denseCell || g.inner == nil {
			break
		}
		g = g.inner[g.slot(rank)]
	}
	for ; count > 0; count /= 2 {
		half := (count + 1) / 2
		rank += half & -branchless.OneIf(b.times[rank+half-1] <= t)
		probes++
	}
	return rank, probes
}
