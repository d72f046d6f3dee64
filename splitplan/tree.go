package splitplan

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

// Tree plans for a set of extents that changes. It is not safe for concurrent use.
type Tree struct{ extents []span.Range }

// NewTree returns a tree of extents, given in any order.
func NewTree(extents []span.Range) *Tree { return &Tree{slices.Clone(extents)} }

// Insert adds an extent.
func (t *Tree) Insert(e span.Range) { t.extents = append(t.extents, e) }

// Delete removes an extent that was added.
func (t *Tree) Delete(e span.Range) bool {
	i := slices.Index(t.extents, e)
	if i >= 0 {
		t.extents = slices.Delete(t.extents, i, i+1)
	}
	return i >= 0
}

// Len returns the number of extents.
func (t *Tree) Len() int { return len(t.extents) }

// Report plans for a goal.
func (t *Tree) Report(g Goal) Report { return report(newTable(t.extents), span.Min, g) }
