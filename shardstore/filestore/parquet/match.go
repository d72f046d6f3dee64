package parquet

import (
	"math"
	"slices"
	"sync"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// A batch is at most batchRows consecutive rows of a part, from a base on. A selection lists some of
// them, ascending, by their distance from the base.
const batchRows = agg.MaxRows

type batchMemory struct {
	rows, entries    [batchRows]uint16
	gathered, scaled [batchRows]int64
}

var (
	batchMemories = sync.Pool{New: func() any { return new(batchMemory) }}
	sequence      = func() (rows [batchRows]uint16) {
		for i := range rows {
			rows[i] = uint16(i)
		}
		return rows
	}()
)

// open checks a part. It returns the conditions that its statistics leave open, and which of its good
// rows q selects.
func (c *cursor) open(p *part, q *shardstore.Query) (where []*expr.Expr, v expr.Verdict, _ error) {
	if err := c.check(p); err != nil {
		return nil, expr.None, err
	}
	if x := p.known(); x.shared && x.decide(q) == expr.Maybe {
		if err := c.survey(p); err != nil {
			return nil, expr.None, err
		}
	}
	v, stats := p.known().decide(q), c.table.statsOf(p)
	for i := 0; i < len(q.Where) && v != expr.None; i++ {
		own := q.Where[i].Expr().Decide(stats, nil)
		if own == expr.Maybe && c.lacks(q.Where[i].Expr()) {
			own = expr.None
		}
		if v = min(v, own); own == expr.Maybe {
			where = append(where, q.Where[i].Expr())
		}
	}
	return where, v, nil
}

// match visits the selections of the open part that q and the conditions accept. The visitor may change
// the selection, and lower q.StartsBefore.
func (c *cursor) match(q *shardstore.Query, where []*expr.Expr, backward bool, visit func(base int, rows []uint16)) error {
	if c.batch == nil {
		c.batch = batchMemories.Get().(*batchMemory)
	}
	x, from, to := c.part.known(), 0, c.part.Rows()
	if !x.startsFrom(q) || x.last >= q.StartsBefore {
		if starts := c.starts(); starts != nil && starts.sorted {
			from, _ = slices.BinarySearch(starts.Words, int64(q.From.Start))
			to, _ = slices.BinarySearch(starts.Words, int64(q.StartsBefore))
		}
	}
	for done := 0; from+done < to && c.err == nil; done += batchRows {
		base, size := from+done, min(batchRows, to-from-done)
		if backward {
			base = to - done - size
		}
		rows := c.keepTimes(base, append(c.batch.rows[:0], sequence[:size]...), q)
		for _, e := range where {
			rows = c.keep(base, rows, e)
		}
		if len(rows) > 0 && c.err == nil {
			visit(base, rows)
		}
		if c.err == nil {
			c.err = c.ctx.Err()
		}
	}
	return c.err
}

// keepTimes narrows the selection of a whole batch to the good rows within the bounds of q.
func (c *cursor) keepTimes(base int, rows []uint16, q *shardstore.Query) []uint16 {
	x := c.part.known()
	if !x.startsFrom(q) || x.last >= q.StartsBefore {
		starts := c.starts()
		if starts == nil {
			return nil
		}
		switch words := starts.Words[base:][:len(rows)]; {
		case starts.sorted && span.Time(words[0]) >= q.StartsBefore:
			return nil
		case !starts.sorted || span.Time(words[len(words)-1]) >= q.StartsBefore:
			rows = keepRange(rows, words, int64(q.From.Start), int64(q.StartsBefore-1), true, false)
		}
	}
	if x.needsEnds(q) && len(rows) > 0 {
		starts, ends := c.starts(), c.ends()
		if c.err != nil {
			return nil
		}
		n, after := 0, int64(q.EndsAfter)
		for _, row := range rows {
			end := ends.Words[base+int(row)]
			rows[n] = row
			n += branchless.OneIf(end > after) | branchless.OneIf(end == null) | branchless.OneIf(starts.Words[base+int(row)] >= after)
		}
		rows = rows[:n]
	}
	if x.bad != nil {
		rows = slices.DeleteFunc(rows, func(row uint16) bool {
			_, bad := slices.BinarySearch(x.bad, int32(base)+int32(row))
			return bad
		})
	}
	if !x.startsFrom(q) && q.From.ID != "" {
		starts := c.starts().Words[base:]
		rows = slices.DeleteFunc(rows, func(row uint16) bool {
			return span.Time(starts[row]) == q.From.Start && c.id(base+int(row)) < q.From.ID
		})
	}
	return rows
}

// keepRange keeps the rows whose word is null if nulls is set, and those with another that lies
// inside or outside [lo, hi].
func keepRange(rows []uint16, words []int64, lo, hi int64, inside, nulls bool) []uint16 {
	if lo = max(lo, null+1); hi < lo {
		lo, hi, inside = null+1, math.MaxInt64, !inside
	}
	n, width, flip, flipNull := 0, uint64(hi-lo), branchless.OneIf(!inside), branchless.OneIf(nulls == inside)
	for _, row := range rows {
		word := words[row]
		rows[n] = row
		n += branchless.OneIf(uint64(word-lo) <= width) ^ flip ^ branchless.OneIf(word == null)&flipNull
	}
	return rows[:n]
}

// keep narrows a selection to the rows for which a condition holds.
func (c *cursor) keep(base int, rows []uint16, e *expr.Expr) []uint16 {
	switch {
	case len(rows) == 0 || c.err != nil:
		return nil
	case e.IsLeaf():
		return c.keepLeaf(base, rows, e)
	case e.Op == expr.OpAnd:
		for _, arg := range e.Args() {
			rows = c.keep(base, rows, arg)
		}
		return rows
	}
	var accepted [batchRows]uint8
	others := batchMemories.Get().(*batchMemory)
	defer batchMemories.Put(others)
	for _, arg := range e.Args() {
		for _, row := range c.keep(base, keepMarked(others.rows[:], rows, &accepted, 0), arg) {
			accepted[row%batchRows] = 1
		}
	}
	return keepMarked(rows, rows, &accepted, 1)
}

func keepMarked(dst, rows []uint16, marks *[batchRows]uint8, mark uint8) []uint16 {
	n := 0
	for _, row := range rows {
		dst[n] = row
		n += int(marks[row%batchRows] ^ mark ^ 1)
	}
	return dst[:n]
}
