package read

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
)

// plan adds the cached cells of a run to the total, and lists the calls for the others. A later query
// may move the run's lower bound into any cell. So if the run has that bound, no cell's work exceeds most.
func (a *aggregator) plan(r *run, most float64) error {
	prefix := a.cache.prefix(r)
	if prefix == "" || !r.native() {
		for rest, n := r.segments, 0; len(rest) > 0; rest = rest[n:] {
			if n = a.joinable(rest); n > 1 {
				a.calls = append(a.calls, call{cell: cellOf(rest[:n]), into: &a.total})
			} else if err := a.need(cellOf(rest[:1]), prefix, &a.total, false); err != nil {
				return err
			}
		}
		return nil
	}
	leftMoves := ownStarts(r.window).Start != span.Min
	rightMoves := r.window.StartsBefore != span.Max || slices.ContainsFunc(r.pieces, func(p *layout.Piece) bool { return p.Role == layout.Active })
	for i := range r.segments {
		s := &r.segments[i]
		if leftMoves {
			s.most = min(s.most, most)
		}
		// The key must not depend on a bound that excludes none of the piece's records.
		if w := &s.window; s.piece != nil && w.From < w.EndsAfter && w.EndsAfter <= reachOf(a.view, s.piece).Start {
			w.From = w.EndsAfter
		} else if s.piece != nil && w.From < w.EndsAfter && w.From <= reachOf(a.view, s.piece).Start {
			w.From = span.Min
		}
	}
	cells := cellOf(r.segments).cover(nil, leftMoves, rightMoves, a.finest)

	// The cells between the two outermost are also cached as one sum. After a short move of the range, only
	// three results need merging.
	first, end := 0, len(cells)
	for leftMoves && first < end && (first == 0 || ownStarts(cells[first-1].window).Empty()) {
		first++
	}
	if rightMoves {
		end--
	}
	if end-first > 1 {
		inner := cell{window: cells[first].window}
		inner.window.StartsBefore = cells[end-1].window.StartsBefore
		if err := a.needSum(inner, cells[first:end], prefix, &a.total, true); err != nil {
			return err
		}
		cells = slices.Delete(cells, first, end)
	}
	return a.needEach(cells, prefix, &a.total, true)
}

// need plans how a cell gets into a sum: from the cache, by a call, or as two halves that are planned
// in turn. If keep is set, the sum of the halves is cached too.
func (a *aggregator) need(c cell, prefix string, into *sum, keep bool) error {
	key := cellKey(prefix, c.window)
	if p, ok := a.cache.get(key); ok {
		return a.add(into, p)
	}
	if c.exceeds(c.segments[0].most) || a.beginsCached(c, prefix) {
		left, right := c.halves()
		if keep {
			return a.needSum(c, []cell{left, right}, prefix, into, false)
		}
		return a.needEach([]cell{left, right}, prefix, into, false)
	}
	if into.pending++; c.segments[0].piece == nil {
		a.scans = append(a.scans, call{c, key, into})
	} else {
		a.calls = append(a.calls, call{c, key, into})
	}
	return nil
}

func (a *aggregator) needEach(cells []cell, prefix string, into *sum, keep bool) (err error) {
	for i := 0; i < len(cells) && err == nil; i++ {
		err = a.need(cells[i], prefix, into, keep)
	}
	return err
}

// needSum is need for a cell that consists of parts, and is to be cached.
func (a *aggregator) needSum(c cell, parts []cell, prefix string, into *sum, keepParts bool) error {
	key := cellKey(prefix, c.window)
	if p, ok := a.cache.get(key); ok {
		return a.add(into, p)
	}
	s := &sum{cell: cell{window: c.window}, key: key, parent: into, pending: 1}
	into.pending++
	if err := a.needEach(parts, prefix, s, keepParts); err != nil {
		return err
	}
	return a.countDown(s)
}

// beginsCached reports whether a first part of c is cached, as it is after an upper bound has passed over c.
func (a *aggregator) beginsCached(c cell, prefix string) (found bool) {
	for !found && prefix != "" && c.exceeds(a.finest) {
		c, _ = c.halves()
		_, found = a.cache.get(cellKey(prefix, c.window))
	}
	return found
}
