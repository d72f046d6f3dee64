package native

import (
	"context"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/native/internal/ranks"
)

// Aggregate counts or groups the records of each window. Without a filter, a hot shard counts by rank,
// and a large batch makes the shard hot at once. Otherwise all windows are counted in one sweep over the
// blocks.
func (s *Shard) Aggregate(ctx context.Context, r shardstore.Request) ([]agg.Partial, error) {
	if r.Group != nil {
		return s.group(ctx, &r)
	}
	c, hull := cursor{ctx: ctx, shard: s}, r.Hull()
	if len(r.Windows) == 1 {
		n, err := s.Count(ctx, hull)
		return []agg.Partial{{Count: n}}, err
	}
	lo, hi, err := c.stab(&hull)
	if err != nil || lo >= hi {
		return make([]agg.Partial, len(r.Windows)), err
	}
	var ranked *ranks.Run
	if len(r.Where) == 0 {
		if ranked, err = s.ranks.forBatch(&c, &r); err != nil {
			return nil, err
		}
	}
	if ranked == nil {
		return c.sweep(&r)
	}
	partials := make([]agg.Partial, len(r.Windows))
	for i, w := range r.Windows {
		n, ok := ranked.Count(w)
		if !ok {
			if n, err = s.Count(ctx, r.Query(w)); err != nil {
				return nil, err
			}
		}
		partials[i].Count = n
	}
	return partials, nil
}

// Count returns how many records q matches. A hot shard counts by rank. Otherwise Count reads the times
// of the blocks whose summaries don't give the answer, and the columns that q.Where names.
func (s *Shard) Count(ctx context.Context, q shardstore.Query) (total int64, err error) {
	if err := ctx.Err(); err != nil || s.misses(&q) {
		return 0, err
	}
	byRank := len(q.Where) == 0 && q.From.ID == ""
	ranked, hot := s.ranks.cached()
	if hot && byRank {
		if n, ok := ranked.Count(q.Window()); ok {
			return n, nil
		}
	}
	c, read := cursor{ctx: ctx, shard: s}, 0
	lo, hi, err := c.stab(&q)
	for i := lo; i < hi && err == nil; i++ {
		var n int
		c.moveTo(i)
		n, err = c.count(&q)
		if total += int64(n); c.times != nil {
			read++
		}
	}
	if err == nil && byRank && !hot {
		_, err = s.ranks.addHeat(ctx, read)
	}
	if err != nil {
		return 0, err
	}
	return total, nil
}

func (s *Shard) buildRanks(ctx context.Context) (*ranks.Run, error) {
	b := ranks.NewBuilder(s.database.manifest.Records)
	if err := s.allExtents(ctx, b.Add); err != nil {
		return nil, err
	}
	return b.Run(), nil
}

// sweep counts all windows in one pass over the blocks that any window stabs.
func (c *cursor) sweep(b *shardstore.Request) ([]agg.Partial, error) {
	// Bounds that exclude no record are dropped, as they can make the tally slow.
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
		rows, err := c.matchWithTimes(&hull)
		if err != nil {
			return nil, err
		}
		for _, row := range rows {
			tally.Add(c.times.Extent(int(row)), 1)
		}
	}
	return agg.FromCounts(tally.Counts()), nil
}

// stabs returns, for each block, how many windows stab it.
func (c *cursor) stabs(b *shardstore.Request) []int {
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
