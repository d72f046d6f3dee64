package native

import (
	"cmp"
	"slices"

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
	switch verdict, err := c.decide(q.Where); {
	case err != nil || verdict == expr.None:
		return 0, err
	case verdict == expr.Maybe:
		return c.countMatches(q)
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

// countMatches is count for a block in which q.Where must be evaluated.
func (c *cursor) countMatches(q *shardstore.Query) (int, error) {
	leaf := q.Where[0].Expr()
	if len(q.Where) > 1 || !c.summary.Inside(q) || !leaf.IsLeaf() || leaf.Part != expr.Field || leaf.Op == expr.IsNull {
		rows, err := c.match(q)
		return len(rows), err
	}
	column, err := c.fieldNamed(leaf.Field)
	if column == nil || err != nil {
		return 0, err
	}
	return column.Count(leaf), c.ctx.Err()
}

// match returns the rows of the block that q matches. They are valid until the
// next call.
func (c *cursor) match(q *shardstore.Query) (rows []uint16, err error) {
	if c.summary.TopEnd <= q.EndsAfter {
		return nil, nil
	}
	verdict, err := c.decide(q.Where)
	if err = cmp.Or(err, c.ctx.Err()); err != nil || verdict == expr.None {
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
	if verdict == expr.All {
		return c.rows, nil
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

// filter narrows rows to those that match where. A condition that the statistics decide for the whole
// block reads no column.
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
		return c.keepAny(rows, e.Args())
	}
	switch verdict := e.Decide(c.blockStats, c.mayHold); {
	case c.statsErr != nil || verdict == expr.None:
		return rows[:0], c.statsErr
	case verdict == expr.All:
		return rows, nil
	case e.Part == expr.Start || e.Part == expr.End:
		return c.keepTimes(rows, e)
	case e.Op != expr.IsNull:
		return c.keepValues(rows, e)
	}
	opposite := *e // IS NULL also holds where a column has no value
	opposite.Op = expr.NotNull
	some := c.borrow(rows)
	defer c.giveBack(some)
	present, err := c.keepValues(some, &opposite)
	var set block.Set
	set.Add(present)
	return set.Keep(rows, false), err
}

// keepAny narrows rows to those for which one of the conditions holds.
func (c *cursor) keepAny(rows []uint16, conditions []*expr.Expr) ([]uint16, error) {
	var passed block.Set
	some, left := c.borrow(rows), len(rows)
	defer c.giveBack(some)
	for i := 0; i < len(conditions) && left > 0; i++ {
		// Removing the rows that have already passed costs as much as testing them again, so it is done
		// only if they are the majority.
		if some = append(some[:0], rows...); left < len(rows)/2 {
			some = passed.Keep(some, false)
		}
		passing, err := c.keep(some, conditions[i])
		if err != nil {
			return nil, err
		}
		left -= passed.Add(passing)
	}
	return passed.Keep(rows, true), nil
}

// borrow returns a copy of rows, in a buffer that must be given back.
func (c *cursor) borrow(rows []uint16) (buf []uint16) {
	if n := len(c.spare); n > 0 {
		buf, c.spare = c.spare[n-1], c.spare[:n-1]
	}
	return append(buf[:0], rows...)
}

func (c *cursor) giveBack(buf []uint16) { c.spare = append(c.spare, buf) }

// keepValues is keep for a leaf that tests the id or a field, and that is false for null.
func (c *cursor) keepValues(rows []uint16, leaf *expr.Expr) (_ []uint16, err error) {
	var column *block.Column
	if leaf.Part != expr.ID {
		if column, err = c.fieldNamed(leaf.Field); err != nil || leaf.Part == expr.Field {
			return column.Keep(rows, leaf), err
		}
	}
	if err := c.loadIDs(); err != nil {
		return nil, err
	} else if column == nil {
		return c.ids.Keep(rows, leaf), nil
	}
	lacking := c.borrow(rows)
	defer c.giveBack(lacking)
	rows = append(column.Keep(rows, leaf), c.ids.Keep(slices.DeleteFunc(lacking, column.Has), leaf)...)
	slices.Sort(rows)
	return rows, nil
}

// keepTimes is keep for a leaf that tests the start or the end.
func (c *cursor) keepTimes(rows []uint16, leaf *expr.Expr) ([]uint16, error) {
	if err := c.loadTimes(); err != nil {
		return nil, err
	}
	times := c.times.Starts
	if leaf.Part == expr.End {
		times = c.times.Ends
	}
	return slices.DeleteFunc(rows, func(row uint16) bool { return !leaf.AcceptsTime(times[row]) }), nil
}
