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
func (x *Index) Roll(limit int, horizon span.Time) Plan {
	p := x.planner()
	due := x.startedBy(horizon)
	if due == 0 {
		return p.plan(nil)
	}
	lastCut := x.cutAtOrBefore(due - 1).started

	var cuts []cut
	for left := (cut{}); p.rest(left) > limit; {
		earliest := x.earliestWorthwhile(left)
		latest, _ := p.jump(left, limit)
		wanted := max(latest.started, earliest)
		right := x.cutAtOrBefore(min(wanted, lastCut))
		if right.started < earliest || right.started < wanted && size(left, right) < limit/2 {
			break
		}
		cuts, left = append(cuts, right), right
	}
	return p.plan(cuts)
}

// earliestWorthwhile returns the position of the earliest cut for which at least one extent
// starts in the bucket after left, and at least as many as that bucket has copies. It
// returns len(x.starts) if there is no such cut.
func (x *Index) earliestWorthwhile(left cut) int {
	firstNew, copies := left.started, left.started-left.ended
	if left.started == 0 {
		firstNew = countBefore(x.starts, x.from)
		copies = firstNew
	}
	lastNeeded := firstNew + max(copies, 1) - 1
	if lastNeeded >= len(x.starts) {
		return len(x.starts)
	}
	return x.startedBy(x.starts[lastNeeded])
}
