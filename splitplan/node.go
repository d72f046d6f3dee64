package splitplan

import (
	"runtime"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

const (
	width  = 60        // the most entries in a node: a row is 512 bytes
	packed = width - 4 // what a new or merged node gets at most, to leave room
	sparse = width / 3 // with fewer, a node takes from a neighbour
)

// An event is a start or an end. Of one instant, ends come first. Open ends are
// left out, since they come after every cut.
type event struct {
	at    span.Time
	start bool
}

// A row is ascending events. It has no pointers, so the collector never scans it.
type row struct {
	n       int
	isStart uint64 // a bit for each event
	times   [width]span.Time

	// The most that starts get ahead of ends below this row, and where they first
	// do. An update only marks it unknown, since few plans need it.
	rise   int
	riseAt span.Time
}

const unknownRise = -1

// below returns a mask of the bits before bit i.
func below(i int) uint64 { return 1<<i - 1 }

func (r *row) event(i int) event { return event{r.times[i], r.isStart>>i&1 == 1} }

func (r *row) last() event { return r.event(r.n - 1) }

func (r *row) set(i int, e event) {
	r.times[i], r.rise = e.at, unknownRise
	r.isStart &^= 1 << i
	if e.start {
		r.isStart |= 1 << i
	}
}

// rank returns the number of events before e. It bisects without a branch, which
// would be mispredicted at every other step.
func (r *row) rank(e event) int {
	times, i := r.times[:r.n], 0
	for n := len(times); n > 0; n /= 2 {
		i += (n - n/2) & -oneIf(times[i+n/2] < e.at)
	}
	for e.start && i < len(times) && r.event(i) == (event{e.at, false}) {
		i++
	}
	return i
}

// touch reads from each cache line of r, for want of an instruction to prefetch.
func (r *row) touch() {
	t := &r.times
	runtime.KeepAlive(t[0] | t[8] | t[16] | t[24] | t[32] | t[40] | t[48] | t[56])
}

// A node is a leaf, whose row holds events, or has kids, and then its row holds the
// last event of each. Equal events may fill many leaves. Between updates no node
// is full, and one with kids has at least two.
type node struct {
	*row
	kids         *[width]node
	starts, ends uint32 // in all leaves below
}

// kidFor returns the first kid that can hold e.
func (n *node) kidFor(e event) int { return min(n.rank(e), n.n-1) }

// count adds delta events like e to the tally.
func (n *node) count(e event, delta int) {
	if e.start {
		n.starts += uint32(delta)
	} else {
		n.ends += uint32(delta)
	}
}

// push appends an entry: e itself if kid is the zero node, or else kid, which ends in e.
func (n *node) push(e event, kid node) {
	n.set(n.n, e)
	if kid.row == nil {
		n.count(e, 1)
	} else {
		if n.kids == nil {
			n.kids = new([width]node)
		}
		n.kids[n.n], n.starts, n.ends = kid, n.starts+kid.starts, n.ends+kid.ends
	}
	n.n++
}

// open makes a gap for an entry at i.
func (n *node) open(i int) {
	copy(n.times[i+1:], n.times[i:n.n])
	n.isStart = n.isStart&below(i) | n.isStart&^below(i)<<1
	if n.kids != nil {
		copy(n.kids[i+1:], n.kids[i:n.n])
	}
	n.n++
}

// drop takes out the entry at i.
func (n *node) drop(i int) {
	copy(n.times[i:], n.times[i+1:n.n])
	n.isStart = n.isStart&below(i) | n.isStart>>1&^below(i)
	if n.kids != nil {
		_ = slices.Delete(n.kids[:n.n], i, i+1)
	}
	n.n, n.rise = n.n-1, unknownRise
}

// insert adds e below n, and may leave n full for its parent to relieve.
func (n *node) insert(e event) {
	n.count(e, 1)
	if n.kids == nil {
		i := n.rank(e)
		n.open(i)
		n.set(i, e)
		return
	}
	i := n.kidFor(e)
	kid := &n.kids[i]
	kid.insert(e)
	n.set(i, kid.last())
	if kid.n == width {
		n.relieve(i)
	}
}

// remove takes one e from below n, and reports whether there was any. It may leave
// n sparse for its parent to fill up.
func (n *node) remove(e event) bool {
	switch i := n.rank(e); {
	case i == n.n:
		return false
	case n.kids == nil:
		if n.event(i) != e {
			return false
		}
		n.drop(i)
	default:
		kid := &n.kids[i]
		if !kid.remove(e) {
			return false
		}
		n.set(i, kid.last())
		if kid.n < sparse {
			n.redeal(max(i-1, 0), packed)
		}
	}
	n.count(e, -1)
	return true
}

// relieve moves entries out of the full kid i. It prefers a neighbour to a new
// node, which keeps nodes nearly full when events arrive in order of time.
func (n *node) relieve(i int) {
	switch {
	case i > 0 && n.kids[i-1].n < packed:
		i--
	case i+1 == n.n || n.kids[i+1].n >= packed:
		n.open(i + 1)
		n.kids[i+1] = node{row: new(row)}
	}
	n.redeal(i, 0)
}

// redeal shares the entries of kids i and i+1 evenly between them, or merges the
// two if they have no more than mergeUpTo.
func (n *node) redeal(i, mergeUpTo int) {
	var events [2 * width]event
	var kids [2 * width]node
	total := 0
	for k := i; k <= i+1; k++ {
		kid := &n.kids[k]
		for j := range kid.n {
			events[total+j] = kid.event(j)
		}
		if kid.kids != nil {
			copy(kids[total:], kid.kids[:kid.n])
			clear(kid.kids[:])
		}
		total += kid.n
		kid.n, kid.isStart, kid.starts, kid.ends = 0, 0, 0, 0
	}
	parts := 2
	if total <= mergeUpTo {
		parts = 1
		n.drop(i + 1)
	}
	for part := range parts {
		kid := &n.kids[i+part]
		for j := total * part / parts; j < total*(part+1)/parts; j++ {
			kid.push(events[j], kids[j])
		}
		n.set(i+part, kid.last())
	}
}

// oneIf compiles to an instruction that doesn't branch.
func oneIf(cond bool) int {
	if cond {
		return 1
	}
	return 0
}
