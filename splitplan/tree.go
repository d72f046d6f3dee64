package splitplan

import (
	"iter"
	"math/bits"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

// Tree plans for a changing set of fewer than 2³² extents. It is the stabbing-count tree: a B+ tree
// of all starts and ends, in which each node counts those in its subtree. An update takes O(log n)
// time, and so does each jump of a search. It takes about 20 bytes per extent, and is not safe for
// concurrent use.
type Tree struct{ root node }

// NewTree returns a tree of extents, given in any order. It neither keeps nor
// changes the slice.
func NewTree(extents []span.Range) *Tree {
	c := sortedColumns(extents)
	count := len(c.starts) + len(c.ends)
	if !c.hasIntervals {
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
			for _, child := range level {
				if !yield(child.last(), child) {
					return
				}
			}
		})
	}
	level[0].findPeak()
	return &Tree{level[0]}
}

// pack distributes count entries evenly over new nodes. It returns at least one node, and none is full.
func pack(count int, entries iter.Seq2[event, node]) []node {
	nodes := make([]node, max((count+fillEntries-1)/fillEntries, 1))
	for i := range nodes {
		nodes[i].row = new(row)
	}
	i, quota := 0, count/len(nodes)
	for e, child := range entries {
		nodes[i].push(e, child)
		if n := nodes[i].n; n > quota || n == quota && i >= count%len(nodes) {
			i++
		}
	}
	return nodes
}

// Len returns the number of extents.
func (t *Tree) Len() int { return int(t.root.starts) }

// Insert adds extents. One call with many extents is faster than a call for each.
func (t *Tree) Insert(extents ...span.Range) {
	for e := range t.prefetched(extents) {
		t.insert(event{e.Start, true})
		if e.End != span.Max {
			t.insert(event{e.End, false})
		}
	}
}

// Delete removes extents, which must have been inserted: the tree stores starts and ends
// separately, and can't tell which belong together. It skips an extent whose start or end is
// missing, and returns how many it removed.
func (t *Tree) Delete(extents ...span.Range) (removed int) {
	for e := range t.prefetched(extents) {
		switch open := e.End == span.Max; {
		case e.Empty() || open && t.root.starts == t.root.ends || !t.remove(event{e.Start, true}):
		case open || t.remove(event{e.End, false}):
			removed++
		default:
			t.insert(event{e.Start, true})
		}
	}
	return removed
}

// prefetched yields each extent after loading its nodes into the CPU cache. An update mostly waits
// for a cache miss at each level. Descending with a group of extents together overlaps those
// misses, which saves about 40% of the time.
func (t *Tree) prefetched(extents []span.Range) iter.Seq[span.Range] {
	const groupSize = 16
	return func(yield func(span.Range) bool) {
		for group := range slices.Chunk(extents, groupSize) {
			events, nodes := make([]event, 0, 2*groupSize), make([]*node, 0, 2*groupSize)
			for _, e := range group {
				events, nodes = append(events, event{e.Start, true}, event{e.End, false}), append(nodes, &t.root, &t.root)
			}
			for nodes[0].children != nil {
				for i, n := range nodes {
					nodes[i] = &n.children[n.childFor(events[i])]
				}
				for _, n := range nodes {
					n.prefetch()
				}
			}
			for _, e := range group {
				if !yield(e) {
					return
				}
			}
		}
	}
}

// Report plans for a goal that has passed [Goal.Check], in O(log² n) time per bucket. An impossible
// limit also visits the nodes that have changed since the last impossible limit, or with an alignment
// or a range, each period or start. A tree knows no bytes, so MaxBytes must be zero.
func (t *Tree) Report(g Goal) Report {
	if g.MaxBytes > 0 {
		panic("splitplan: a tree can't plan by bytes")
	}
	return report(&t.root, nil, span.Min, g)
}

// Counts counts the extents at ascending instants.
func (t *Tree) Counts(at []span.Time) Counts { return countsAt(&t.root, at) }

func (t *Tree) insert(e event) {
	t.root.insert(e)
	if t.root.n == maxEntries {
		full := t.root
		t.root = node{row: new(row)}
		t.root.push(full.last(), full)
		t.root.split(0)
	}
}

func (t *Tree) remove(e event) bool {
	found := t.root.remove(e)
	if t.root.children != nil && t.root.n == 1 {
		t.root = t.root.children[0]
	}
	return found
}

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
