package splitplan

import "github.com/timesplice/timesplice/catalog/span"

// A cut is an instant, with the number of extents that start before it and the number that have
// ended by then. The difference is the number that cross it. The zero cut is the beginning of time.
type cut struct {
	at             span.Time
	started, ended int
}

// size returns the number of extents in the bucket between two cuts.
func size(left, right cut) int { return right.started - left.ended }

// A set is the queries that the search for splitters makes on the extents. A position is an
// extent's rank by start, from 0. The search needs nothing else for weights, or for a choice of
// cuts: an extent of weight w is w equal extents, and each starts at the last allowed cut up to its
// true start.
type set interface {
	len() int
	// cutAtOrBefore returns the cut at the start of the extent at position i.
	cutAtOrBefore(i int) cut
	// startedBy returns the number of extents that start at or before t.
	startedBy(t span.Time) int
	// peak returns the most extents that overlap at any start after the given
	// time, and the first such start.
	peak(after span.Time) (most int, at span.Time)
	// lanes returns how many limits to test at once, when planning k buckets.
	lanes(k int) int
}

// A planner searches a set for splitters that lie after from.
type planner struct {
	set    set
	n      int // extents
	copies int // of those, how many are stored elsewhere too
	from   span.Time
	first  int // the position of the earliest cut after from
	// next returns the first allowed cut after a time. It is nil if every instant is allowed.
	next func(span.Time) span.Time
}

func newPlanner(s set, from span.Time) planner {
	return planner{set: s, n: s.len(), from: from, first: s.startedBy(from)}
}

// rest returns the number of extents in the bucket from a cut to the end of time.
func (p planner) rest(left cut) int { return p.n - left.ended }

// floor returns the least limit that can be met, and the instant that forces it.
func (p planner) floor() (limit int, at span.Time) {
	if limit, at = p.set.peak(p.from); limit > p.first {
		return limit, at
	}
	return p.first, p.from
}

// jump returns the latest cut that keeps the bucket after left within limit, or left and false if
// there is none. More than limit extents must remain after left.
func (p planner) jump(left cut, limit int) (cut, bool) {
	if limit <= left.started-left.ended {
		return left, false
	}
	right := p.set.cutAtOrBefore(left.ended + limit)
	if right.started <= left.started || right.started < p.first {
		return left, false
	}
	return right, true
}

// fill is the t-jump: it returns the greedy cuts after left, and whether they
// meet the limit.
func (p planner) fill(left cut, limit int) (cuts []cut, ok bool) {
	for p.rest(left) > limit {
		if left, ok = p.jump(left, limit); !ok {
			return nil, false
		}
		cuts = append(cuts, left)
	}
	return cuts, true
}

// even returns the best plan of at most k buckets.
func (p planner) even(k int) Plan {
	k = max(k, 1)
	// Cutting by equal numbers of starts gives an upper bound, which is usually close.
	cuts, _ := p.fill(cut{}, p.leastLimit(cut{}, k, p.equalStarts(k)))
	if p.next != nil {
		return p.plan(p.balanced(cuts))
	}
	// Greedy cuts leave all the slack to the last bucket, which may get a single extent. So even
	// out the last two buckets.
	if n := len(cuts); n >= 2 {
		last, _ := p.fill(cuts[n-2], p.leastLimit(cuts[n-2], 2, p.rest(cuts[n-2])))
		cuts = append(cuts[:n-1], last...)
	}
	return p.plan(cuts)
}

// equalStarts returns the largest of k buckets that share the starts equally.
func (p planner) equalStarts(k int) (largest int) {
	var left cut
	for i, k := 1, min(k, p.n); i < k; i++ {
		right := p.set.cutAtOrBefore(int(share(uint64(p.n), i, k)))
		if right.started >= p.first {
			largest, left = max(largest, size(left, right)), right
		}
	}
	return max(largest, p.rest(left))
}

// A lane is a t-jump in progress, for one limit.
type lane struct {
	limit    int
	left     cut
	cutsLeft int // cuts that it may still make
}

// leastLimit returns the least limit that k buckets after left can meet, given that they can meet
// the limit enough. Each round spreads its lanes over the remaining range of limits, so with one
// lane it is a binary search.
func (p planner) leastLimit(left cut, k, enough int) int {
	lanes := make([]lane, p.set.lanes(k))
	low, high := p.rest(left)/k, enough
	for low < high {
		lanes = lanes[:min(len(lanes), high-low)]
		for i := range lanes {
			limit := low + int(share(uint64(high-low), i+1, len(lanes)+1))
			lanes[i] = lane{limit: limit, left: left, cutsLeft: k - 1}
		}
		failed := p.concurrentJump(lanes)
		if failed > 0 {
			low = lanes[failed-1].limit + 1
		}
		if failed < len(lanes) {
			high = lanes[failed].limit
		}
	}
	return high
}

// concurrentJump is the concurrent t-jump. It runs lanes with ascending limits, and returns how
// many fail. The lane that is furthest behind always jumps next, so that together they read the set
// once, from front to back.
func (p planner) concurrentJump(lanes []lane) (failed int) {
	q := make(minHeap, len(lanes))
	for i, l := range lanes {
		q[i] = heapItem{key: int64(l.left.ended + l.limit), id: i}
	}
	// If a lane fails, so do all lower limits. If it succeeds, so do all higher ones.
	for succeeded := len(lanes); failed < succeeded; {
		i := q[0].id
		switch l := &lanes[i]; {
		case i < failed || i >= succeeded:
			q.pop()
		case p.rest(l.left) <= l.limit:
			succeeded = i
		case l.cutsLeft > 0 && p.advance(l):
			q.replaceKey(int64(l.left.ended + l.limit))
		default:
			failed = i + 1
		}
	}
	return failed
}

// advance makes a lane's next jump, and reports whether there is one.
func (p planner) advance(l *lane) (ok bool) {
	l.left, ok = p.jump(l.left, l.limit)
	l.cutsLeft--
	return ok
}

func (p planner) plan(cuts []cut) Plan {
	plan := Plan{Splitters: make([]span.Time, len(cuts)), Sizes: make([]int, len(cuts)+1)}
	var left cut
	for i, right := range cuts {
		plan.Splitters[i], plan.Sizes[i] = right.at, size(left, right)
		left = right
	}
	plan.Sizes[len(cuts)] = p.rest(left)
	return plan
}
