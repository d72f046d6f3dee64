package native

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

// misses reports whether the manifest shows that q matches nothing.
func (s *Shard) misses(q *shardstore.Query) bool {
	reach := s.database.manifest.Reach
	return reach.Empty() || q.StartsBefore <= max(reach.Start, q.From.Start) || reach.End <= max(q.EndsAfter, q.From.Start)
}

// stab returns the blocks [lo, hi) that may hold matches of q.
func (c *cursor) stab(q *shardstore.Query) (lo, hi int, err error) {
	if err := c.ctx.Err(); err != nil || c.shard.misses(q) {
		return 0, 0, err
	}
	if err := c.loadIndex(); err != nil {
		return 0, 0, err
	}
	lo, hi = c.index.Stab(q)
	return lo, hi, nil
}

// bounds returns the rows [lo, hi) whose keys lie within q's bounds.
func (c *cursor) bounds(q *shardstore.Query) (lo, hi int, err error) {
	if c.summary.KeysInside(q) {
		return 0, c.summary.Rows, c.loadTimes()
	}
	if lo, _, err = c.search(q.From); err != nil {
		return 0, 0, err
	}
	return lo, max(lo, c.times.Rank(q.StartsBefore)), nil
}

// count returns how many rows of the block q matches.
func (c *cursor) count(q *shardstore.Query) (int, error) {
	if len(q.Where) == 1 && c.summary.Inside(q) {
		if leaf := q.Where[0].Expr(); leaf.IsLeaf() && leaf.Part == expr.Field && leaf.Op != expr.IsNull {
			column, err := c.fieldNamed(leaf.Field)
			if column == nil || err != nil {
				return 0, err
			}
			return column.Count(leaf), c.ctx.Err()
		}
	}
	if len(q.Where) > 0 {
		rows, err := c.match(q)
		return len(rows), err
	}
	if n, ok := c.summary.CountEndingAfter(q.EndsAfter); ok && (n == 0 || c.summary.KeysInside(q)) {
		return n, nil
	}
	lo, hi, err := c.bounds(q)
	if err != nil {
		return 0, err
	}
	return c.times.CountEndingAfter(lo, hi, q.EndsAfter), nil
}

// match returns the rows of the block that q matches. They are valid until the
// next call.
func (c *cursor) match(q *shardstore.Query) (rows []uint16, err error) {
	if c.summary.TopEnd <= q.EndsAfter {
		return nil, nil
	}
	if err := c.ctx.Err(); err != nil {
		return nil, err
	}
	if c.summary.Inside(q) {
		c.rows = block.Sequence(c.rows, 0, c.summary.Rows)
	} else {
		lo, hi, err := c.bounds(q)
		if err != nil {
			return nil, err
		}
		c.rows = c.times.EndingAfter(c.rows, lo, hi, q.EndsAfter)
	}
	return c.filter(c.rows, q.Where)
}

// matchWithTimes is match, and also loads the block's times if there are matches.
func (c *cursor) matchWithTimes(q *shardstore.Query) ([]uint16, error) {
	rows, err := c.match(q)
	if err == nil && len(rows) > 0 {
		err = c.loadTimes()
	}
	return rows, err
}

// filter narrows rows to those that where matches.
func (c *cursor) filter(rows []uint16, where shardstore.Filter) (_ []uint16, err error) {
	for i := 0; i < len(where) && len(rows) > 0 && err == nil; i++ {
		rows, err = c.keep(rows, where[i].Expr())
	}
	return rows, err
}

// keep narrows rows to those for which e holds.
func (c *cursor) keep(rows []uint16, e *expr.Expr) (_ []uint16, err error) {
	switch e.Op {
	case expr.OpAnd:
		for i := 0; i < len(e.Args()) && len(rows) > 0 && err == nil; i++ {
			rows, err = c.keep(rows, e.Args()[i])
		}
		return rows, err
	case expr.OpOr:
		failing, passing := slices.Clone(rows), []uint16(nil)
		for i := 0; i < len(e.Args()) && len(failing) > 0 && err == nil; i++ {
			passing, err = c.keep(append(passing[:0], failing...), e.Args()[i])
			failing = without(failing, passing)
		}
		return without(rows, failing), err
	case expr.IsNull: // also holds where a column has no value
		opposite := *e
		opposite.Op = expr.NotNull
		present, err := c.keepLeaf(slices.Clone(rows), &opposite)
		return without(rows, present), err
	}
	return c.keepLeaf(rows, e)
}

func (c *cursor) keepLeaf(rows []uint16, leaf *expr.Expr) (_ []uint16, err error) {
	if leaf.Part == expr.Start || leaf.Part == expr.End {
		return c.keepTimes(rows, leaf)
	}
	var column *block.Column
	if leaf.Part != expr.ID {
		if column, err = c.fieldNamed(leaf.Field); err != nil || leaf.Part == expr.Field {
			return column.Keep(rows, leaf), err
		}
	}
	if err := c.loadIDs(); err != nil {
		return nil, err
	}
	lacking := slices.DeleteFunc(slices.Clone(rows), column.Has)
	rows = append(column.Keep(rows, leaf), c.ids.Keep(lacking, leaf)...)
	slices.Sort(rows)
	return rows, nil
}

// keepTimes is keepLeaf for the start or the end. It reads no times if the summary decides for all rows.
func (c *cursor) keepTimes(rows []uint16, leaf *expr.Expr) ([]uint16, error) {
	least, greatest, constant := c.summary.First.Start, c.summary.LastStart, span.Time(leaf.Value.Int)
	if leaf.Part == expr.End {
		least, greatest = c.summary.LeastEnd-1, c.summary.TopEnd // a point ends before its extent does
	}
	if greatest != span.Max && (leaf.Op == expr.NotNull || leaf.Op.Compares() && (constant < least || constant > greatest)) {
		if leaf.AcceptsTime(least) {
			return rows, nil
		}
		return rows[:0], nil
	}
	if err := c.loadTimes(); err != nil {
		return nil, err
	}
	times := c.times.Starts
	if leaf.Part == expr.End {
		times = c.times.Ends
	}
	return slices.DeleteFunc(rows, func(row uint16) bool { return !leaf.AcceptsTime(times[row]) }), nil
}

// without removes some of the rows. Both lists ascend.
func without(rows, some []uint16) []uint16 {
	return slices.DeleteFunc(rows, func(row uint16) bool {
		found := len(some) > 0 && some[0] == row
		if found {
			some = some[1:]
		}
		return found
	})
}
