package read

import (
	"iter"

	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// chain is the rule for crossing records. It follows one window through the pieces of one
// origin, in time order. A piece reports its records from the least key that no earlier piece
// has covered. So a crossing record comes from the first of its pieces that answers. A pruned
// piece counts as having answered.
type chain struct {
	from   shardstore.Key
	pruner *pruner
}

// narrow returns the part of w for which p answers, and the id of the least key.
func (c *chain) narrow(w shardstore.Window, p *layout.Piece) (_ shardstore.Window, fromID string) {
	if pruned := c.pruner.lastPruned(p, max(c.from.Start, w.EndsAfter)); pruned != nil {
		c.answered(pruned)
	}
	from := c.from
	if p.Info.External && from.Start < p.Start { // the range of a foreign store selects records by their start
		from = shardstore.Key{Start: p.Start}
	}
	return shardstore.Window{From: from.Start, StartsBefore: min(w.StartsBefore, p.End), EndsAfter: max(w.EndsAfter, p.Start)}, from.ID
}

// answered moves past a piece that has reported all its records.
func (c *chain) answered(p *layout.Piece) { c.from = shardstore.Key{Start: p.End} }

// failedAfter moves past the last record that a piece reported before it failed.
func (c *chain) failedAfter(last shardstore.Key) {
	c.from = shardstore.Key{Start: last.Start, ID: last.ID + "\x00"}
}

// byOrigin yields the pieces of each origin from sorted pieces.
func byOrigin(pieces []*layout.Piece) iter.Seq[[]*layout.Piece] {
	return func(yield func([]*layout.Piece) bool) {
		for begin, i := 0, 1; i <= len(pieces); i++ {
			if i == len(pieces) || pieces[i].Info.Origin != pieces[begin].Info.Origin {
				if !yield(pieces[begin:i]) {
					return
				}
				begin = i
			}
		}
	}
}
