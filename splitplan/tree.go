package splitplan

import (
	"iter"
	"math/bits"

	"github.com/timesplice/timesplice/catalog/span"
)

// Tree plans for a set of fewer than 2³² extents that changes. It is the
// stabbing-count tree: a B+ tree of all starts and ends whose nodes count those
// below them. An update takes O(log n) time, and so does each jump of a search.
// It takes about 20 bytes per extent, and is not safe for concurrent use.
type Tree struct{ root node }

// NewTree returns a tree of extents, given in any order. It neither keeps nor
// changes the slice.
func NewTree(extents []span.Range) *Tree {
	c := sortedColumns(extents)
	count := len(c.starts) + len(c.ends)
	if !c.lengthy {
		count *= 2
	}
	level := pack(count, func(yield func(event, node) bool) {
		for s := range c.steps() {
			for i := range s.ends + s.starts {
				if !yield(event{s.at, i >= s.ends}, node{}) {
					return
				}
			}
		}
	})
	for len(level) > 1 {
		level = pack(len(level), func(yield func(event, node) bool) {
			for _, kid := range level {
				if !yield(kid.last(), kid) {
					return
				}
			}
		})
	}
	level[0].findPeak()
	return &Tree{level[0]}
}

// pack deals count entries evenly to new nodes: at least one, and none full.
func pack(count int, entries iter.Seq2[event, node]) []node {
	nodes := make([]node, max((count+packed-1)/packed, 1))
	for i := range nodes {
		nodes[i].row = new(row)
	}
	i, quota := 0, count/len(nodes)
	for e, kid := range entries {
		nodes[i].push(e, kid)
		if n := nodes[i].n; n > quota || n == quota && i >= count%len(nodes) {
			i++
		}
	}
	return nodes
}

// Len returns the number of extents.
func (t *Tree) Len() int { return int(t.root.starts) }

// Insert adds an extent.
func (t *Tree) Insert(e span.Range) {
	t.insert(event{e.Start, true})
	if e.End != span.Max {
		t.insert(event{e.End, false})
	}
}

// Delete removes an extent, which must have been added: the tree keeps starts and
// ends apart, and can't tell which belong together. If no extent has that start,
// or none has that end, Delete changes nothing and reports false.
func (t *Tree) Delete(e span.Range) bool {
	open := e.End == span.Max
	if e.Empty() || open && t.root.starts == t.root.ends || !t.remove(event{e.Start, true}) {
		return false
	}
	if !open && !t.remove(event{e.End, false}) {
		t.insert(event{e.Start, true})
		return false
	}
	return true
}

// Report plans for a goal that has passed [Goal.Check], in O(log² n) time per
// bucket. An impossible limit also costs a look at the nodes that have changed
// since the last one.
func (t *Tree) Report(g Goal) Report { return report(&t.root, span.Min, g) }

func (t *Tree) insert(e event) {
	if t.root.insert(e); t.root.n == width {
		full := t.root
		t.root = node{row: new(row)}
		t.root.push(full.last(), full)
		t.root.relieve(0)
	}
}

func (t *Tree) remove(e event) bool {
	found := t.root.remove(e)
	if t.root.kids != nil && t.root.n == 1 {
		t.root = t.root.kids[0]
	}
	return found
}

// The rest of this file makes a root node the [census] of its tree.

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
