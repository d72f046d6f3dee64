// Package ritree is the arithmetic of the static relational interval tree
// (Kriegel, Pötke and Seidl; Martin), which finds the ranges that contain an
// instant with nothing but ordered indexes.
//
// The tree is never stored. Every instant is a node of one perfect binary
// search tree, and its level is the number of zeros that end it in binary. A
// range is stored under its [Fork], the highest node that it contains, in two
// indexes that the caller keeps: one by (node, start) and one by (node, end).
//
// To find the ranges that contain t, visit the nodes of [Path]. All ranges under
// a node contain the node's own instant, so one comparison decides:
//
//	node.Time() <= t: the hits are those with end > t
//	node.Time() >  t: the hits are those with start <= t
//
// That is one seek for each level in use, 64 at most, and every entry read is a hit.
//
// A tree of 64 levels has a node for every instant except [span.Min]. So a search at
// span.Min finds nothing, and a range that starts there is stored as if it started
// one instant later.
package ritree

import (
	"iter"
	"math/bits"

	"github.com/timesplice/timesplice/catalog/span"
)

// Node identifies a node of the tree. Nodes sort as their instants do, and their
// values never change, so they can be stored.
type Node uint64

const signBit = 1 << 63

func nodeAt(t span.Time) Node { return Node(t) ^ signBit }

// Time returns the instant that every range stored under n contains.
func (n Node) Time() span.Time { return span.Time(n ^ signBit) }

func (n Node) level() int { return bits.TrailingZeros64(uint64(n)) }

// Fork returns the node under which r is stored. The range must not be empty.
func Fork(r span.Range) Node {
	first, last := max(nodeAt(r.Start), 1), max(nodeAt(r.End-1), 1)
	// The highest bit that flips on the way from just before first to last.
	level := bits.Len64(uint64((first-1)^last)|1) - 1
	return last >> level << level
}

// Levels is the set of levels that hold a range; the zero value is empty. A set
// with too many levels only costs seeks, so deleting a range needn't update it.
type Levels uint64

// With returns l with the level of n added.
func (l Levels) With(n Node) Levels { return l | 1<<n.level() }

// Path yields, from the root down, the nodes on the used levels under which a
// range that contains t can be stored.
func Path(t span.Time, used Levels) iter.Seq[Node] {
	return func(yield func(Node) bool) {
		target := nodeAt(t)
		// A range that contains t forks at t or above it.
		rest := uint64(used) >> target.level() << target.level()
		for rest != 0 {
			level := bits.Len64(rest) - 1
			if !yield((target>>level | 1) << level) {
				return
			}
			rest &^= 1 << level
		}
	}
}
