package splitplan

import "github.com/timesplice/timesplice/catalog/span"

// Roll cuts buckets off the front of a set that is still growing, for as long as
// the last bucket, which stays open, exceeds the limit. Each splitter is the
// latest one, not after horizon, that keeps its bucket within the limit.
//
// Two rules keep repeated calls from making a run of tiny buckets:
//
//   - At least one extent must start in a bucket, and no fewer than it carries
//     in as copies. If no cut within the limit gives that, Roll takes the
//     earliest that does, and the bucket is oversized.
//   - A bucket that the horizon keeps under half the limit isn't cut yet.
//
// Where no cut is left, Roll stops, and the last bucket still exceeds the limit.
func (x *Index) Roll(limit int, horizon span.Time) Plan { return x.planner().roll(limit, horizon) }

// Roll is [Index.Roll]. The raise tells whether more than limit extents can't be separated by any cut.
func (b *Builder) Roll(limit int, horizon span.Time) (Plan, Raise, error) {
	r, err := query(b, func(c cutSet) (r Report) {
		p := alignedPlanner(c, b.from, b.grid)
		if raise := p.raise(limit); raise.Raised() {
			r.Raise = raise
		}
		r.Plan = p.roll(limit, horizon)
		return r
	})
	return r.Plan, r.Raise, err
}

func (p planner) roll(limit int, horizon span.Time) Plan {
	due := p.set.startedBy(horizon)
	if due == 0 {
		return p.plan(nil)
	}
	lastCut := p.set.cutAtOrBefore(due - 1).started

	var cuts []cut
	for left := (cut{}); p.rest(left) > limit; {
		earliest := p.earliestWorthwhile(left)
		latest, _ := p.jump(left, limit)
		wanted := max(latest.started, earliest)
		right := p.set.cutAtOrBefore(min(wanted, lastCut))
		if right.started < earliest || right.started < wanted && size(left, right) < limit/2 {
			break
		}
		cuts, left = append(cuts, right), right
	}
	return p.plan(cuts)
}

// earliestWorthwhile returns the position of the earliest cut for which at least one extent
// starts in the bucket after left, and at least as many as that bucket has copies. It
// returns p.n if there is no such cut.
func (p planner) earliestWorthwhile(left cut) int {
	firstNew, copies := left.started, left.started-left.ended
	if left.started == 0 && p.from > span.Min {
		firstNew = p.set.startedBy(p.from - 1)
		copies = firstNew
	}
	lastNeeded := firstNew + max(copies, 1) - 1
	if lastNeeded >= p.n {
		return p.n
	}
	return p.set.startedBy(p.set.cutAtOrBefore(lastNeeded).at)
}
