package native

import (
	"cmp"
	"context"
	"slices"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

// columnStats are the statistics of the ids or of a field, for all blocks.
type columnStats struct {
	*block.ColumnStats // nil if the shard has none
	part               expr.Part
	field              string
	chunk              int

	probed *block.Summary // the block that filter belongs to
	filter block.Bloom
}

// blockStats returns the block's statistics of the id, the start, the end or a stored field. They are nil if the
// shard has none. Those of the start and the end are valid until the next call. It leaves a failure in c.statsErr.
func (c *cursor) blockStats(part expr.Part, field string) *expr.Stats {
	if part == expr.Start || part == expr.End {
		c.ofTimes = c.summary.StatsOf(part)
		return &c.ofTimes
	}
	if column := c.loadStats(part, field); column.ColumnStats != nil {
		return &column.Blocks[c.block]
	}
	return nil
}

func (c *cursor) loadStats(part expr.Part, field string) *columnStats {
	for i := range c.columns {
		if known := &c.columns[i]; known.part == part && (part == expr.ID || known.field == field) {
			return known
		}
	}
	column, number := columnStats{part: part, field: field, chunk: block.IDChunk}, 0
	if part != expr.ID {
		number = slices.Index(c.names(), field)
		column.chunk = block.FirstField + number
	}
	var err error
	switch {
	case c.shard.database.manifest.Stats == "" || number >= block.MaxStatsFields:
	case number < 0: // no block has the field
		column.ColumnStats, err = c.decodeStats(nil)
	default:
		column.ColumnStats, err = load(c, address{indexBlock, uint32(column.chunk)}, true, c.decodeStats)
	}
	c.columns, c.statsErr = append(c.columns, column), cmp.Or(c.statsErr, err)
	return &c.columns[len(c.columns)-1]
}

func (c *cursor) decodeStats(data []byte) (*block.ColumnStats, error) {
	return block.DecodeStats(data, c.index)
}

// bloom returns the block's Bloom filter for a column, or nil. It leaves a failure in c.statsErr.
func (c *cursor) bloom(column *columnStats) block.Bloom {
	if column.ColumnStats == nil || !column.Filtered[c.block] {
		return nil
	}
	bloom, err := load(c, address{c.block, uint32(block.BloomOf + column.chunk)}, !c.streaming, block.DecodeBloom)
	c.statsErr = cmp.Or(c.statsErr, err)
	return bloom
}

func (c *cursor) mayHold(part expr.Part, field string, key uint64) bool {
	column := c.loadStats(part, field)
	if column.probed != c.summary { // IN probes the same filter many times, so keep it
		column.filter, column.probed = c.bloom(column), c.summary
	}
	return column.filter == nil || column.filter.MayHold(key)
}

// decide returns the verdict of the block's statistics and Bloom filters on where.
func (c *cursor) decide(where shardstore.Filter) (expr.Verdict, error) {
	verdict := where.Decide(c.blockStats, c.mayHold)
	return verdict, c.statsErr
}

// Pruned returns how many blocks q's times select. Of those, none counts the blocks whose statistics
// show that no record matches q.Where, and all counts those where every record does. If spec isn't nil,
// all counts only the blocks whose groups follow from their statistics. Pruned reads no records.
func (s *Shard) Pruned(ctx context.Context, q shardstore.Query, spec *agg.Spec) (blocks, none, all int, _ error) {
	b := newBlockGrouper(cursor{ctx: ctx, shard: s}, cmp.Or(spec, new(agg.Spec)))
	defer b.close()
	defer b.groups.Release()
	lo, hi, err := b.stab(&q)
	var verdicts [expr.All + 1]int
	for i := lo; i < hi && err == nil; i++ {
		if b.moveTo(i); b.summary.TopEnd <= q.EndsAfter {
			continue
		}
		var verdict expr.Verdict
		if verdict, err = b.decide(q.Where); verdict == expr.All && err == nil {
			err = b.loadTermStats()
		}
		if spec != nil && verdict == expr.All && err == nil && (!b.summary.Inside(&q) || !b.groups.AddStats(int64(b.summary.Rows), b.stats)) {
			verdict = expr.Maybe
		}
		blocks, verdicts[verdict] = blocks+1, verdicts[verdict]+1
	}
	return blocks, verdicts[expr.None], verdicts[expr.All], err
}

// VerifyStats reads all columns, and compares them with the statistics and the equality filters.
func (s *Shard) VerifyStats(ctx context.Context) error {
	info, c := s.Info(), cursor{ctx: ctx, shard: s, streaming: true}
	if err := c.loadIndex(); err != nil || info.Stats == "" {
		return err
	}
	err := c.verifyStats(&info, expr.ID, "id")
	for i := 0; i < min(len(info.Fields), block.MaxStatsFields) && err == nil; i++ {
		err = c.verifyStats(&info, expr.Field, info.Fields[i])
	}
	return err
}

func (c *cursor) verifyStats(info *shardstore.Info, part expr.Part, field string) (err error) {
	var total, stated expr.Stats
	c.columns = c.columns[:0]
	stored := c.loadStats(part, field)
	for i := range c.index.Blocks {
		var column *block.Column
		if c.moveTo(i); part == expr.ID {
			column, err = c.column(block.IDChunk)
		} else {
			column, err = c.fieldNamed(field)
		}
		bloom := c.bloom(stored)
		if err = cmp.Or(err, c.statsErr, c.ctx.Err()); err != nil {
			return err
		}
		found := column.Stats(c.summary.Rows)
		if !found.Agrees(&stored.Blocks[i]) || bloom != nil && column != nil && !bloom.Covers(column) {
			return damaged("the statistics of %.200q in block %d don't match its values", field, i)
		}
		total.Merge(&stored.Blocks[i])
	}
	if !info.StatsOf(part, field, &stated) || !total.Agrees(&stated) {
		return damaged("the statistics of %.200q in %s don't match its values", field, manifestName)
	}
	return c.statsErr
}
