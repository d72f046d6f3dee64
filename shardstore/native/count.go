package native

import (
	"context"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
	"github.com/timesplice/timesplice/shardstore/native/internal/ranks"
)

// Aggregate counts the records of each window. Without a filter, a hot shard counts
// by rank, and a large batch makes the shard hot at once. Otherwise a single window
// is counted block by block, and several windows in one sweep over the blocks.
func (s *Shard) Aggregate(ctx context.Context, r shardstore.Request) (_ []agg.Partial, err error) {
	c, hull := cursor{ctx: ctx, shard: s}, r.Hull()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if s.misses(&hull) {
		return make([]agg.Partial, len(r.Windows)), nil
	}
	var ranked *ranks.Run
	byRank := len(r.Where) == 0 && r.FromID == ""
	if byRank {
		ranked, _ = s.ranks.cached()
	}
	if ranked == nil && len(r.Windows) > 1 {
		if err = c.loadIndex(); err == nil && byRank {
			ranked, err = s.ranks.forBatch(&c, &r)
		}
		if err != nil {
			return nil, err
		}
		if ranked == nil {
			return c.sweep(&r)
		}
	}
	partials := make([]agg.Partial, len(r.Windows))
	for i, w := range r.Windows {
		var ok bool
		if ranked != nil {
			partials[i].Count, ok = ranked.Count(w)
		}
		if !ok {
			if partials[i].Count, err = s.countBlocks(ctx, r.Query(w), byRank && ranked == nil); err != nil {
				return nil, err
			}
		}
	}
	return partials, nil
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

// countBlocks counts the matches block by block. If ranksWouldHelp, the blocks whose
// times it has to read count towards making the shard hot.
func (s *Shard) countBlocks(ctx context.Context, q shardstore.Query, ranksWouldHelp bool) (total int64, err error) {
	c, read := cursor{ctx: ctx, shard: s}, 0
	lo, hi, err := c.stab(&q)
	if err != nil {
		return 0, err
	}
	for i := lo; i < hi; i++ {
		c.moveTo(i)
		n, err := c.count(&q)
		if err != nil {
			return 0, err
		}
		total += int64(n)
		if c.times != nil {
			read++
		}
	}
	if ranksWouldHelp {
		_, err = s.ranks.addHeat(ctx, read)
	}
	return total, err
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
