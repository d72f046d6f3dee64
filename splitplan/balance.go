package splitplan

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

// balanced evens out the cuts of a t-jump, without growing the largest bucket. Where few cuts are
// allowed, one large period may set the limit, and the t-jump leaves all the slack to a few buckets.
//
// A bucket's share is what starts in it, so copies don't make it look full. First the least share of
// the plan is made as great as it can be. Since one bucket may have to stay small, the same is then
// done for each pair of neighbours.
func (p planner) balanced(cuts []cut) []cut {
	limit := p.plan(cuts).Largest()
	edges := slices.Concat([]cut{{}}, cuts, []cut{{span.Max, p.n, p.n}})
	if p.from > span.Min {
		edges[0].started = p.set.startedBy(p.from - 1)
	}
	p.maximin(edges, limit)
	for i := len(cuts); i > 0; i-- {
		p.maximin(edges[i-1:i+2], limit)
	}
	return edges[1 : len(edges)-1]
}

// maximin moves the inner edges back so that the least share is greatest, by binary search on it.
func (p planner) maximin(edges []cut, limit int) {
	buckets, trial := len(edges)-1, slices.Clone(edges)
	low, high := 0, (edges[buckets].started-edges[0].started)/buckets
	for low < high {
		least := high - (high-low)/2
		if copy(trial, edges); p.relax(trial, least, limit) {
			copy(edges, trial)
			low = least
		} else {
			high = least - 1
		}
	}
}

// relax moves the inner edges back until each bucket has a share of at least least and a size of at
// most limit, and reports whether that is possible. These are difference constraints, solved as by
// Bellman and Ford: each move is forced, so the edges stop at the latest solution. It takes O(1)
// steps per bucket and per move, and no edge passes an allowed cut twice.
func (p planner) relax(edges []cut, least, limit int) bool {
	last := len(edges) - 1
	moveBack := func(i, position int) bool {
		if i == 0 || i == last || position < p.first {
			return false
		}
		edges[i] = p.set.cutAtOrBefore(position)
		return edges[i].started > edges[0].started
	}
	for i, ok := last, true; i > 0; {
		switch left, right := edges[i-1], edges[i]; {
		case right.started-left.started < least:
			ok = moveBack(i-1, right.started-least)
		case size(left, right) > limit:
			ok = moveBack(i, left.ended+limit)
			i++ // the next bucket has grown
		default:
			i--
		}
		if !ok {
			return false
		}
	}
	return true
}
