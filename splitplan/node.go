package splitplan

import (
	"runtime"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
)

const (
	maxEntries  = 60             // the most entries in a node: a row is 512 bytes
	fillEntries = maxEntries - 4 // the most entries in a new or merged node, to leave room for inserts
	minEntries  = maxEntries / 3 // a node with fewer entries takes some from a sibling
)

// An event is a start or an end. At the same instant, ends come first. Open ends are left out,
// since they come after every cut.
type event struct {
	at    span.Time
	start bool
}

// A row is the ascending events of one node. It has no pointers, so the garbage collector never scans it.
type row struct {
	n       int
	isStart uint64 // a bit for each event
	times   [maxEntries]span.Time

	// rise is the greatest prefix sum of starts minus ends in this subtree, and riseAt is where it
	// is first reached. An update only marks it unknown, since few plans need it.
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
		i += (n - n/2) & -branchless.OneIf(times[i+n/2] < e.at)
	}
	for e.start && i < len(times) && r.event(i) == (event{e.at, false}) {
		i++
	}
	return i
}

// prefetch loads r into the CPU cache by reading each cache line, since Go has no prefetch instruction.
func (r *row) prefetch() {
	t := &r.times
	runtime.KeepAlive(t[0] | t[8] | t[16] | t[24] | t[32] | t[40] | t[48] | t[56])
}

// A node is a node of the B+ tree. A leaf's row holds events, and an inner node's row holds the
// last event of each child. Equal events may span many leaves. Between updates no node is full, and
// an inner node has at least two children.
type node struct {
	*row
	children     *[maxEntries]node
	starts, ends uint32 // in all leaves below
}

// childFor returns the first child that can hold e.
func (n *node) childFor(e event) int { return min(n.rank(e), n.n-1) }

// count adds delta to the node's starts or ends, according to e.
func (n *node) count(e event, delta int) {
	if e.start {
		n.starts += uint32(delta)
	} else {
		n.ends += uint32(delta)
	}
}

// push appends an entry: the event e if child is the zero node, or else child, whose last event is e.
func (n *node) push(e event, child node) {
	n.set(n.n, e)
	if child.row == nil {
		n.count(e, 1)
	} else {
		if n.children == nil {
			n.children = new([maxEntries]node)
		}
		n.children[n.n], n.starts, n.ends = child, n.starts+child.starts, n.ends+child.ends
	}
	n.n++
}

// open makes a gap for an entry at i.
func (n *node) open(i int) {
	copy(n.times[i+1:], n.times[i:n.n])
	n.isStart = n.isStart&below(i) | n.isStart&^below(i)<<1
	if n.children != nil {
		copy(n.children[i+1:], n.children[i:n.n])
	}
	n.n++
}

// drop removes the entry at i.
func (n *node) drop(i int) {
	copy(n.times[i:], n.times[i+1:n.n])
	n.isStart = n.isStart&below(i) | n.isStart>>1&^below(i)
	if n.children != nil {
		_ = slices.Delete(n.children[:n.n], i, i+1)
	}
	n.n, n.rise = n.n-1, unknownRise
}

// insert adds e to the subtree. It may leave n full, for the parent to split.
func (n *node) insert(e event) {
	n.count(e, 1)
	if n.children == nil {
		i := n.rank(e)
		n.open(i)
		n.set(i, e)
		return
	}
	i := n.childFor(e)
	child := &n.children[i]
	child.insert(e)
	n.set(i, child.last())
	if child.n == maxEntries {
		n.split(i)
	}
}

// remove removes one e from the subtree, and reports whether it found one. It may leave n with too
// few entries, for the parent to rebalance.
func (n *node) remove(e event) bool {
	switch i := n.rank(e); {
	case i == n.n:
		return false
	case n.children == nil:
		if n.event(i) != e {
			return false
		}
		n.drop(i)
	default:
		child := &n.children[i]
		if !child.remove(e) {
			return false
		}
		n.set(i, child.last())
		if child.n < minEntries {
			n.rebalance(max(i-1, 0), fillEntries)
		}
	}
	n.count(e, -1)
	return true
}

// split moves entries out of the full child i. It prefers a sibling to a new node, which keeps
// nodes nearly full when events arrive in time order.
func (n *node) split(i int) {
	switch {
	case i > 0 && n.children[i-1].n < fillEntries:
		i--
	case i+1 == n.n || n.children[i+1].n >= fillEntries:
		n.open(i + 1)
		n.children[i+1] = node{row: new(row)}
	}
	n.rebalance(i, 0)
}

// rebalance shares the entries of children i and i+1 evenly between them, or merges the two if they
// have at most mergeUpTo.
func (n *node) rebalance(i, mergeUpTo int) {
	var events [2 * maxEntries]event
	var children [2 * maxEntries]node
	total := 0
	for k := i; k <= i+1; k++ {
		child := &n.children[k]
		for j := range child.n {
			events[total+j] = child.event(j)
		}
		if child.children != nil {
			copy(children[total:], child.children[:child.n])
			clear(child.children[:])
		}
		total += child.n
		child.n, child.isStart, child.starts, child.ends = 0, 0, 0, 0
	}
	parts := 2
	if total <= mergeUpTo {
		parts = 1
		n.drop(i + 1)
	}
	for part := range parts {
		child := &n.children[i+part]
		for j := total * part / parts; j < total*(part+1)/parts; j++ {
			child.push(events[j], children[j])
		}
		n.set(i+part, child.last())
	}
}
