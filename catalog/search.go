package catalog

import (
	"math"
	"math/bits"

	"github.com/timesplice/timesplice/catalog/span"
)

const (
	cellsPerTime = 2  // keeps nearly all cells within the window when gaps are random
	window       = 3  // the most times that two comparisons decide between
	crowd        = 32 // a cell with so many times gets a grid of its own
	maxDepth     = 3  // of grids within grids
)

// bounds is a sorted set of times, prepared for interpolation search.
//
// Interpolating straight into the array misses by √n places when gaps are
// random, and by up to n on skew. So the guess goes to a grid of equally long
// cells, each of which knows where its times lie in the array. A crowded cell is
// interpolated again, within its own times, and bisection finishes the job.
type bounds struct {
	times []span.Time // ascending, then padded with span.Max to fill any window
	grid  grid
}

// A grid divides the stretch from its first time to its last into equal cells.
type grid struct {
	origin span.Time
	scale  uint64  // cells per microsecond, in units of 2⁻⁶⁴
	before []int32 // cell i holds times[before[i]:before[i+1]]
	// inner holds the grids of crowded cells, if any, at [grid.slot].
	inner []*grid
}

// newBounds takes over times, which must be distinct, ascending and less than span.Max.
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
	// Unsigned, the distance between any two times fits. With no more cells than
	// microseconds, so does the scale.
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
		if count >= crowd && depth > 1 {
			if g.inner == nil {
				g.inner = make([]*grid, (to-from)/crowd)
			}
			inner := newGrid(times, first, first+count, depth-1)
			g.inner[g.slot(first)] = &inner
		}
	}
	return g
}

// cell interpolates. A time outside the grid belongs to the nearest cell.
func (g *grid) cell(t span.Time) int {
	i, _ := bits.Mul64(uint64(max(t, g.origin)-g.origin), g.scale)
	return int(min(i, uint64(len(g.before)-2)))
}

// slot returns the place in g.inner for the crowded cell that begins at
// times[first]. Such cells begin at least crowd apart, so no two share one.
func (g *grid) slot(first int) int { return (first - int(g.before[0])) / crowd }

// rank returns how many times lie at or before t, which must be less than
// span.Max. It takes at most maxDepth + log₂ n + 1 probes.
func (b *bounds) rank(t span.Time) (rank, probes int) {
	g, count := &b.grid, 0
	for {
		i := g.cell(t)
		rank, count = int(g.before[i]), int(g.before[i+1]-g.before[i])
		probes++
		if count <= window {
			// Times past the cell's own lie after t, so they do no harm, and a
			// fixed number of steps leaves no branch to mispredict.
			rank += 2 * oneIf(b.times[rank+1] <= t)
			return rank + oneIf(b.times[rank] <= t), probes + 2
		}
		if count < crowd || g.inner == nil {
			break
		}
		g = g.inner[g.slot(rank)]
	}
	for ; count > 0; count /= 2 {
		half := (count + 1) / 2
		rank += half & -oneIf(b.times[rank+half-1] <= t)
		probes++
	}
	return rank, probes
}

// oneIf compiles to an instruction that doesn't branch.
func oneIf(cond bool) int {
	if cond {
		return 1
	}
	return 0
}
