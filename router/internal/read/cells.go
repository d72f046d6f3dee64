package read

import (
	"math"
	"math/bits"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// segment is the part of a window for which one piece answers. If the piece is nil, origins overlap
// there, and their records must be compared.
type segment struct {
	window shardstore.Window
	piece  *layout.Piece
	// Work is estimated as if it were spread evenly over the starts. Its unit is a record that is read
	// from columns. A segment without work is never cut.
	starts span.Range
	work   float64
	most   float64 // the most work that one call should do
}

// workIn returns the share of the work that falls on the starts in r.
func (s *segment) workIn(r span.Range) float64 {
	if r = r.Intersect(s.starts); r.Empty() {
		return 0
	}
	return s.work * float64(uint64(r.End-r.Start)) / float64(uint64(s.starts.End-s.starts.Start))
}

// cell is the records of a window in consecutive segments of one origin, or in a part of one segment.
// Cells are halved at round times, so they are the nodes of a segment tree that doesn't depend on
// the query. O(log n) cells cover a range of starts, and nearly the same cells cover that range
// after a short move.
type cell struct {
	window   shardstore.Window
	segments []segment
}

func cellOf(segments []segment) cell {
	w := segments[0].window
	w.StartsBefore = segments[len(segments)-1].window.StartsBefore
	return cell{w, segments}
}

// ownStarts returns the starts of w whose records it holds however they end.
func ownStarts(w shardstore.Window) span.Range {
	return span.Range{Start: max(w.From, w.EndsAfter), End: w.StartsBefore}
}

// exceeds reports whether c has several segments, or more than that much work and room for a cut.
func (c cell) exceeds(work float64) bool {
	if len(c.segments) > 1 {
		return true
	}
	starts := ownStarts(c.window).Intersect(c.segments[0].starts)
	return c.segments[0].workIn(starts) > work && starts.End-1 > starts.Start
}

// halves cuts a cell that exceeds some work: between pieces if it has several, or else after the
// records that cross into it, or else at its roundest time.
func (c cell) halves() (left, right cell) {
	if n := len(c.segments); n > 1 {
		at := roundest(c.segments[0].piece.Start, c.segments[n-1].piece.Start+1)
		i := sort.Search(n, func(i int) bool { return c.segments[i].piece.Start >= at })
		return cellOf(c.segments[:i]), cellOf(c.segments[i:])
	}
	at := c.window.EndsAfter
	if c.window.From >= at {
		starts := ownStarts(c.window).Intersect(c.segments[0].starts)
		at = roundest(starts.Start, starts.End)
	}
	left, right = c, c
	left.window.StartsBefore, right.window.From, right.window.EndsAfter = at, at, at
	return left, right
}

// roundest returns the multiple of the greatest power of two that lies strictly between a and b.
func roundest(a, b span.Time) span.Time {
	const sign = math.MaxInt64 + 1
	first, last := uint64(a)^sign, uint64(b-1)^sign
	zeros := bits.Len64(first^last) - 1
	return span.Time(last>>zeros<<zeros ^ sign)
}

// cover appends the cells that make up c. Towards a side that is expected to move, they get smaller
// until they have no more than the finest work.
func (c cell) cover(cells []cell, leftMoves, rightMoves bool, finest float64) []cell {
	if !leftMoves && !rightMoves || !c.exceeds(finest) {
		return append(cells, c)
	}
	left, right := c.halves()
	cells = left.cover(cells, leftMoves, false, finest)
	return right.cover(cells, leftMoves && ownStarts(left.window).Empty(), rightMoves, finest)
}
