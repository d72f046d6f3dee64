package splitplan

import (
	"math/bits"

	"github.com/timesplice/timesplice/catalog/span"
)

// A root node is the [cutSet] of its tree. A query descends to one leaf, and sums the starts and
// ends of the children to the left of its path.

func (n *node) len() int { return int(n.starts) }

func (n *node) lanes(int) int { return 1 }

func (n *node) cutAt(t span.Time) cut {
	c, e := cut{at: t}, event{t, true}
	for n.children != nil {
		i := n.childFor(e)
		for _, child := range n.children[:i] {
			c.started, c.ended = c.started+int(child.starts), c.ended+int(child.ends)
		}
		n = &n.children[i]
		n.prefetch()
	}
	return n.finish(c)
}

func (n *node) cutAtOrBefore(i int) cut {
	var c cut
	leaf := n
	for leaf.children != nil {
		children := leaf.children[:]
		for ; c.started+int(children[0].starts) <= i; children = children[1:] {
			c.started, c.ended = c.started+int(children[0].starts), c.ended+int(children[0].ends)
		}
		leaf = &children[0]
	}
	leaf.prefetch()
	later := leaf.isStart
	for range i - c.started {
		later &= later - 1
	}
	c.at = leaf.times[bits.TrailingZeros64(later)]
	if leaf.event(0) == (event{c.at, true}) {
		return n.cutAt(c.at) // equal starts may begin in an earlier leaf
	}
	return leaf.finish(c)
}

// finish adds to c the events of a leaf that come before it.
func (r *row) finish(c cut) cut {
	i := r.rank(event{c.at, true})
	starts := bits.OnesCount64(r.isStart & below(i))
	return cut{c.at, c.started + starts, c.ended + i - starts}
}

func (n *node) startedBy(t span.Time) int {
	if t == span.Max {
		return n.len()
	}
	return n.cutAt(t + 1).started
}

// peak ignores its argument, since a tree is always planned from the beginning of time.
func (n *node) peak(span.Time) (most int, at span.Time) {
	n.findPeak()
	return n.rise, n.riseAt
}

// findPeak recomputes rise in every node where it is unknown.
func (n *node) findPeak() {
	if n.rise != unknownRise {
		return
	}
	n.rise = 0
	level := 0
	for i := range n.n {
		rise, at, change := 0, n.times[i], -1
		if n.children != nil {
			child := &n.children[i]
			child.findPeak()
			rise, at, change = child.rise, child.riseAt, int(child.starts)-int(child.ends)
		} else if n.event(i).start {
			rise, change = 1, 1
		}
		if level+rise > n.rise {
			n.rise, n.riseAt = level+rise, at
		}
		level += change
	}
}
