package splitplan

import (
	"math/bits"

	"github.com/timesplice/timesplice/catalog/span"
)

// A root node is the [census] of its tree. A question descends to one leaf, and adds
// up the starts and ends of the kids that it passes on the way.

func (n *node) len() int { return int(n.starts) }

func (n *node) lanes(int) int { return 1 }

func (n *node) cutAt(t span.Time) cut {
	c, e := cut{at: t}, event{t, true}
	for n.kids != nil {
		i := n.kidFor(e)
		for _, kid := range n.kids[:i] {
			c.started, c.ended = c.started+int(kid.starts), c.ended+int(kid.ends)
		}
		n = &n.kids[i]
		n.touch()
	}
	return n.finish(c)
}

func (n *node) cutAtOrBefore(i int) cut {
	var c cut
	leaf := n
	for leaf.kids != nil {
		kids := leaf.kids[:]
		for ; c.started+int(kids[0].starts) <= i; kids = kids[1:] {
			c.started, c.ended = c.started+int(kids[0].starts), c.ended+int(kids[0].ends)
		}
		leaf = &kids[0]
	}
	leaf.touch()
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

// peak looks at all of time, since a tree is never planned from a later one.
func (n *node) peak(span.Time) (most int, at span.Time) {
	n.findPeak()
	return n.rise, n.riseAt
}

// findPeak works out the rise wherever it is unknown.
func (n *node) findPeak() {
	if n.rise != unknownRise {
		return
	}
	n.rise = 0
	level := 0
	for i := range n.n {
		rise, at, change := 0, n.times[i], -1
		if n.kids != nil {
			kid := &n.kids[i]
			kid.findPeak()
			rise, at, change = kid.rise, kid.riseAt, int(kid.starts)-int(kid.ends)
		} else if n.event(i).start {
			rise, change = 1, 1
		}
		if level+rise > n.rise {
			n.rise, n.riseAt = level+rise, at
		}
		level += change
	}
}
