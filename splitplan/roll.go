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
	due := x.startedBy(horizon)
	if due == 0 {
		return x.plan(nil)
	}
	lastCut := x.cutAtOrBefore(due - 1)

	var cuts []int
	for left := 0; x.rest(left) > limit; {
		earliest := x.earliestWorthwhile(left)
		wanted := max(x.jump(left, limit), earliest)
		right := min(wanted, lastCut)
		if right < earliest || right < wanted && x.size(left, right) < limit/2 {
			break
		}
		cuts, left = append(cuts, right), right
	}
	return x.plan(cuts)
}

// earliestWorthwhile returns the earliest cut for which the bucket after left has
// a fresh extent, and one for each copy. It is len(x.starts) if there is none.
func (x *Index) earliestWorthwhile(left int) int {
	firstFresh, copies := left, x.copies(left)
	if left == 0 {
		firstFresh, copies = x.carried, x.carried
	}
	lastNeeded := firstFresh + max(copies, 1) - 1
	if lastNeeded >= len(x.starts) {
		return len(x.starts)
	}
	return x.startedBy(x.starts[lastNeeded])
}
