package read

import (
	"cmp"
	"slices"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// maxCalls is how many disjoint windows a piece gets in a call each, so that it doesn't read the
// time between them. More windows than that are joined.
const maxCalls = 64

// pass is one step of a scan: a window, and the pieces that answer for it, by origin and then time.
type pass struct {
	window shardstore.Window
	pieces []*layout.Piece
}

// passesOf appends the passes for disjoint windows, in order. If it has joined windows, loose is true,
// and the passes hold the records between those too.
func passesOf(passes []pass, v *layout.View, windows []shardstore.Window, origin string, pr *pruner) (_ []pass, loose bool) {
	for len(windows) > 0 {
		pieces, n := choose(nil, v, windows[0], origin, pr), 1
		for n < len(windows) && slices.Equal(choose(nil, v, windows[n], origin, pr), pieces) {
			n++
		}
		if len(pieces) > 0 {
			for _, w := range joinNearest(windows[:n]) {
				passes = append(passes, pass{w, pieces})
			}
			loose = loose || n > maxCalls
		}
		windows = windows[n:]
	}
	return passes, loose
}

// joinNearest returns at most maxCalls windows that contain the given ones, and leave out the
// longest gaps between them.
func joinNearest(windows []shardstore.Window) []shardstore.Window {
	if len(windows) <= maxCalls {
		return windows
	}
	cuts := make([]int, len(windows)-1)
	for i := range cuts {
		cuts[i] = i + 1
	}
	gap := func(i int) uint64 { return uint64(windows[i].EndsAfter - windows[i-1].StartsBefore) }
	slices.SortFunc(cuts, func(a, b int) int { return cmp.Compare(gap(b), gap(a)) })
	cuts = append(cuts[:maxCalls-1], 0, len(windows))
	slices.Sort(cuts)
	joined := make([]shardstore.Window, maxCalls)
	for i := range joined {
		hull := (&shardstore.Request{Windows: windows[cuts[i]:cuts[i+1]]}).Hull()
		joined[i] = hull.Window()
	}
	return joined
}

// choose appends the pieces that can hold a record in w and aren't pruned, by origin and then time.
// Every read of records gets its pieces here.
func choose(dst []*layout.Piece, v *layout.View, w shardstore.Window, origin string, pr *pruner) []*layout.Piece {
	if w.From >= w.StartsBefore {
		return dst
	}
	known := len(dst)
	dst = v.Choose(dst, w, origin)
	chosen := dst[known:]
	// The catalog has looked at one instant, so a piece may still lack records that span that long.
	if w.EndsAfter >= min(w.StartsBefore, span.Max-1) {
		chosen = slices.DeleteFunc(chosen, func(p *layout.Piece) bool {
			reach := reachOf(v, p)
			return p.Info.Points && p.Err == nil || reach.Start >= w.StartsBefore || reach.End <= w.EndsAfter
		})
	}
	if pr != nil {
		chosen = slices.DeleteFunc(chosen, pr.prunes)
	}
	if len(chosen) > 1 {
		slices.SortFunc(chosen, layout.ByOrigin)
	}
	return dst[:known+len(chosen)]
}

// reachOf returns a range that is sure to contain the extents of the records that p reports.
func reachOf(v *layout.View, p *layout.Piece) span.Range {
	switch reach := v.Reach(p.Entry); {
	case p.Err != nil:
	case p.Info.External: // the store may have gained a longer record since its last refresh
		return span.Range{Start: p.Start, End: span.Max}
	case !reach.Empty():
		return reach
	case v.Owns(p.Entry):
		return span.Range{Start: span.Max, End: span.Min}
	}
	return span.All()
}

// startingAfter returns those of the disjoint windows that hold a start at or after t.
func startingAfter(windows []shardstore.Window, t span.Time) []shardstore.Window {
	return windows[sort.Search(len(windows), func(i int) bool { return windows[i].StartsBefore > t }):]
}

// anyHolds reports whether one of the disjoint windows holds an extent.
func anyHolds(windows []shardstore.Window, extent span.Range) bool {
	windows = startingAfter(windows, extent.Start)
	return len(windows) > 0 && windows[0].Holds(extent)
}

// trimmedTo returns a window that holds all that both w and one of the disjoint windows hold. If w
// selects by overlap or by start, so does the result, since only those are counted by rank.
func trimmedTo(w shardstore.Window, windows []shardstore.Window) shardstore.Window {
	windows = startingAfter(windows, w.From)
	windows = windows[:sort.Search(len(windows), func(i int) bool { return windows[i].From >= w.StartsBefore })]
	if len(windows) == 0 {
		return layout.Window(span.Range{})
	}
	if w.EndsAfter = max(w.EndsAfter, windows[0].From); w.From != span.Min {
		w.From = w.EndsAfter
	}
	if last := windows[len(windows)-1].StartsBefore; last > w.EndsAfter {
		w.StartsBefore = min(w.StartsBefore, last)
	}
	return w
}
