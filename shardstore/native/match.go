package native

import (
	"slices"

	"github.com/timesplice/timesplice/shardstore"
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
	if len(q.Where) == 1 && !shardstore.FallsBackToID(q.Where[0].Field()) && c.summary.Inside(q) {
		column, err := c.fieldNamed(q.Where[0].Field())
		if column == nil || err != nil {
			return 0, err
		}
		return column.Count(&q.Where[0]), c.ctx.Err()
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
		rows, err = c.keep(rows, &where[i])
	}
	return rows, err
}

// keep narrows rows to those for which cond holds.
func (c *cursor) keep(rows []uint16, cond *shardstore.Condition) ([]uint16, error) {
	column, err := c.fieldNamed(cond.Field())
	if err != nil {
		return nil, err
	}
	if !shardstore.FallsBackToID(cond.Field()) {
		return column.Keep(rows, cond), nil
	}
	if err := c.loadIDs(); err != nil {
		return nil, err
	}
	without := slices.DeleteFunc(slices.Clone(rows), column.Has)
	rows = append(column.Keep(rows, cond), c.ids.Keep(without, cond)...)
	slices.Sort(rows)
	return rows, nil
}
