package native

import (
	"slices"
	"sync"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

// blockGrouper adds blocks to a table of groups: from their statistics if those are enough, and
// else a column at a time. It makes no records.
type blockGrouper struct {
	cursor
	groups *agg.Groups
	terms  []*agg.Term
	*termMemory
}

// termMemory holds the reusable memory of a blockGrouper: the cursor's buffers, and an element per term
// in each slice.
type termMemory struct {
	lent    buffers
	stats   []*expr.Stats
	times   []expr.Stats
	vectors []agg.Vector
	makers  []block.Vectors
}

var termMemories = sync.Pool{New: func() any { return new(termMemory) }}

func newBlockGrouper(c cursor, spec *agg.Spec) *blockGrouper {
	b := &blockGrouper{c, agg.NewGroups(c.ctx, spec), spec.Terms(), termMemories.Get().(*termMemory)}
	if n := len(b.terms); len(b.makers) < n {
		*b.termMemory = termMemory{b.lent, make([]*expr.Stats, n), make([]expr.Stats, n), make([]agg.Vector, n), make([]block.Vectors, n)}
	}
	b.buffers = b.lent
	return b
}

func (b *blockGrouper) close() {
	b.lent = b.buffers
	termMemories.Put(b.termMemory)
}

// add adds the rows of the i-th block that q matches.
func (b *blockGrouper) add(i int, q *shardstore.Query) error {
	b.moveTo(i)
	rows, err := b.match(q)
	if len(rows) == 0 || err != nil {
		return err
	}
	if err := b.loadTermStats(); err != nil {
		return err
	}
	if len(rows) == b.summary.Rows && b.groups.AddStats(int64(len(rows)), b.stats) {
		return b.groups.Charge()
	}
	for i := range b.terms {
		if b.vectors[i], err = b.vector(i, rows); err != nil {
			return err
		}
	}
	return b.groups.AddBatch(rows, b.vectors)
}

// loadTermStats sets b.stats to the block's statistics of each term's column, or to nil.
func (b *blockGrouper) loadTermStats() error {
	for i, term := range b.terms {
		if b.stats[i] = term.Column.Stats(b.blockStats); b.stats[i] == &b.ofTimes { // the next term may overwrite b.ofTimes
			b.termMemory.times[i] = b.ofTimes
			b.stats[i] = &b.termMemory.times[i]
		}
	}
	return b.statsErr
}

// vector returns the values of the i-th term in the rows.
func (b *blockGrouper) vector(i int, rows []uint16) (_ agg.Vector, err error) {
	term, maker := b.terms[i], &b.makers[i]
	if same := slices.IndexFunc(b.terms[:i], func(t *agg.Term) bool { return *t == *term }); same >= 0 {
		return b.vectors[same], nil
	}
	if v, ok := term.ColumnConstant(b.stats[i], b.summary.Rows); ok {
		return maker.Constant(v), nil
	}
	var found *block.Column
	switch c := term.Column; {
	case c.Part == expr.ID:
		err = b.loadIDs()
		found = b.ids
	case c.Part != expr.Field:
		if err := b.loadTimes(); err != nil {
			return agg.Vector{}, err
		} else if c.Part == expr.Start {
			return maker.Times(b.cursor.times.Starts, false), nil
		}
		return maker.Times(b.cursor.times.Ends, b.summary.TopEnd == span.Max), nil
	}
	for j := 0; j < len(term.Column.Stored) && err == nil; j++ {
		var column *block.Column
		if column, err = b.fieldNamed(term.Column.Stored[j]); column != nil && found != nil {
			return maker.Rows(rows, b.summary.Rows, b.readerOf(term))
		} else if column != nil {
			found = column
		}
	}
	if found == nil || err != nil {
		return maker.Constant(agg.Value{}), err
	}
	return maker.Column(found, term, rows, b.summary.Rows)
}

// readerOf returns a function that reads a term whose column has several stored names in the block.
func (b *blockGrouper) readerOf(term *agg.Term) func(row int) (agg.Value, error) {
	var r shardstore.Record
	var v expr.Value
	return func(row int) (agg.Value, error) {
		if err := b.readFields(row, &r); err != nil {
			return agg.Value{}, err
		}
		return term.ColumnValue(&v, r.Read(term.Column, &v))
	}
}
