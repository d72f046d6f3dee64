package native

import (
	"context"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
	"github.com/timesplice/timesplice/shardstore/native/internal/ranks"
)

// Count returns how many records q matches. A hot shard counts by rank. Otherwise
// it reads the times of the blocks that the index can't answer for, and the
// columns that q.Where names.
func (s *Shard) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	if err := ctx.Err(); err != nil || s.misses(&q) {
		return 0, err
	}
	plain := len(q.Where) == 0 && q.From.ID == ""
	r, hot := s.ranks.cached()
	if hot && plain {
		if n, ok := r.Count(shardstore.Window{From: q.From.Start, StartsBefore: q.StartsBefore, EndsAfter: q.EndsAfter}); ok {
			return n, nil
		}
	}
	n, read, err := s.countBlocks(ctx, &q)
	if err == nil && plain && !hot {
		_, err = s.ranks.earn(ctx, read)
	}
	if err != nil {
		return 0, err
	}
	return n, nil
}

func (s *Shard) buildRanks(ctx context.Context) (*ranks.Run, error) {
	b := ranks.NewBuilder(s.database.manifest.Records)
	err := s.allTimes(ctx, func(t *block.Times) {
		for row := range t.Starts {
			b.Add(t.Extent(row))
		}
	})
	if err != nil {
		return nil, err
	}
	return b.Run(), nil
}

// countBlocks also returns of how many blocks it read the times.
func (s *Shard) countBlocks(ctx context.Context, q *shardstore.Query) (total int64, read int, err error) {
	c := cursor{ctx: ctx, shard: s}
	lo, hi, err := c.stab(q)
	if err != nil {
		return 0, 0, err
	}
	for i := lo; i < hi; i++ {
		c.moveTo(i)
		n, err := c.count(q)
		if err != nil {
			return 0, 0, err
		}
		total += int64(n)
		if c.times != nil {
			read++
		}
	}
	return total, read, nil
}

// CountEach returns the count for each window: by rank if there is no filter and
// the shard is hot, as a large batch makes it at once, and else in one sweep.
func (s *Shard) CountEach(ctx context.Context, b shardstore.Batch) ([]int64, error) {
	c, hull := cursor{ctx: ctx, shard: s}, b.Hull()
	if lo, hi, err := c.stab(&hull); err != nil {
		return nil, err
	} else if lo >= hi {
		return make([]int64, len(b.Windows)), nil
	}
	if len(b.Where) > 0 {
		return c.sweep(&b)
	}
	r, err := s.ranks.forBatch(&c, &b)
	if err != nil {
		return nil, err
	}
	if r == nil {
		return c.sweep(&b)
	}
	counts := make([]int64, len(b.Windows))
	for i, w := range b.Windows {
		n, ok := r.Count(w)
		if !ok {
			if n, _, err = s.countBlocks(ctx, new(b.Query(w))); err != nil {
				return nil, err
			}
		}
		counts[i] = n
	}
	return counts, nil
}

// sweep tallies the matches in each block that some window stabs.
func (c *cursor) sweep(b *shardstore.Batch) ([]int64, error) {
	// Bounds that rule out no record are dropped, as the tally is slow with some.
	first, last := c.index.Blocks[0].First.Start, c.index.Blocks[len(c.index.Blocks)-1].LastStart
	windows := make([]shardstore.Window, len(b.Windows))
	for i, w := range b.Windows {
		if w.From <= first {
			w.From = span.Min
		}
		if w.StartsBefore > last {
			w.StartsBefore = span.Max
		}
		windows[i] = w
	}
	tally, hull := shardstore.NewTally(windows), b.Hull()
	for i, stabs := range c.stabs(b) {
		if stabs == 0 {
			continue
		}
		c.moveTo(i)
		rows, err := c.match(&hull)
		if err == nil && len(rows) > 0 {
			err = c.loadTimes()
		}
		if err != nil {
			return nil, err
		}
		for _, row := range rows {
			tally.Add(c.times.Extent(int(row)), 1)
		}
	}
	return tally.Counts(), nil
}

// stabs returns, for each block, how many windows stab it.
func (c *cursor) stabs(b *shardstore.Batch) []int {
	stabs := make([]int, len(c.index.Blocks)+1)
	for _, w := range b.Windows {
		q := b.Query(w)
		if lo, hi := c.index.Stab(&q); lo < hi {
			stabs[lo]++
			stabs[hi]--
		}
	}
	for i := 1; i < len(stabs); i++ {
		stabs[i] += stabs[i-1]
	}
	return stabs[:len(c.index.Blocks)]
}
