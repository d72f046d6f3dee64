package parquet

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// selectTop visits the parts in the order of their bounds, and filters each batch by the condition
// that a row beats the N-th record so far. So few rows become records.
func (s *shard) selectTop(ctx context.Context, r shardstore.Request) shardstore.Rows {
	return shardstore.SelectTop(ctx, r, func(q shardstore.Query, first *shardstore.TopHeap) error {
		c := s.newCursor(ctx)
		defer c.close()
		if err := c.loadTable(); err != nil {
			return err
		}
		parts, bounds := c.table.candidates(&q), map[*part]shardstore.Rank{}
		for _, p := range parts {
			bounds[p], _ = first.Bound(c.table.statsOf(p))
		}
		slices.SortStableFunc(parts, func(a, b *part) int { return first.Compare(bounds[a], bounds[b]) })
		fields := c.planRecords(parts, &q)
		for _, p := range parts {
			if !first.Admits(bounds[p]) && (p.known().firstBad == nil || s.kind.settings.SkipBad) {
				continue
			} else if err := c.offerPart(p, &q, fields, r.Top, first); err != nil {
				return err
			}
		}
		return nil
	})
}

// offerPart adds the rows of a part that may be among the first N.
func (c *cursor) offerPart(p *part, q *shardstore.Query, fields []int, top *agg.Top, first *shardstore.TopHeap) error {
	where, verdict, err := c.open(p, q)
	if verdict == expr.None {
		return err
	}
	var record shardstore.Record
	return c.match(q, where, top.ByStart() && top.By[0].Descending, func(base int, rows []uint16) {
		offer := func(row uint16) error {
			record.ID, record.Fields = c.id(base+int(row)), record.Fields[:0]
			if c.read(base+int(row), fields, &record); c.err != nil {
				return c.err
			}
			return first.Add(&record, 0)
		}
		keep := func(rows []uint16, e *expr.Expr) ([]uint16, error) { return c.keep(base, rows, e), nil }
		if err := first.OfferRows(c.keep(base, rows, first.Condition()), offer, keep); err != nil {
			c.err = err
		}
	})
}
