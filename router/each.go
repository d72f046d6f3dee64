package router

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
)

// RecordsEach returns the records of each range of the batch, in key order. It
// counts first, so a batch past [MaxBatchRecords] is refused before any is read.
func (d *Dataset) RecordsEach(ctx context.Context, b Batch) ([][]shardstore.Record, Effort, error) {
	hull, err := b.check()
	if err != nil {
		return nil, Effort{}, err
	}
	var (
		results [][]shardstore.Record
		effort  Effort
		dedup   bool
	)
	err = d.readFresh(ctx, hull, func(v *view) (err error) {
		dedup = v.settings.Dedup
		results, effort, err = v.collect(ctx, b.asking(), b.IDsOnly && !dedup)
		effort.Notices = v.noticesIn(hull)
		return err
	})
	if err != nil {
		return nil, Effort{}, err
	}
	for i, records := range results {
		// Origins came in order, and a stable sort leaves equal keys so.
		if !slices.IsSortedFunc(records, compareKeys) {
			slices.SortStableFunc(records, compareKeys)
		}
		if dedup {
			var seen twins
			results[i] = slices.DeleteFunc(records, func(r shardstore.Record) bool { return seen.repeats(&r) })
		}
	}
	return results, effort, nil
}

// collect returns the records of each window, origin after origin.
func (v *view) collect(ctx context.Context, b asking, idsOnly bool) ([][]shardstore.Record, Effort, error) {
	sizing := b
	sizing.sizing = true
	counts, _, err := v.countAdded(ctx, sizing)
	if err != nil {
		return nil, Effort{}, err
	}
	var total int64
	for _, n := range counts {
		total += n
	}
	if total > MaxBatchRecords {
		return nil, Effort{}, classed.Errorf(ErrTooLarge, "the reply would hold %d records, and the limit is %d: send fewer or shorter ranges, or ask for counts", total, MaxBatchRecords)
	}

	results := make([][]shardstore.Record, len(b.windows))
	c := collector{where: b.where, idsOnly: idsOnly}
	s := c.scatter(v, b, func(i int, records []shardstore.Record) {
		if results[i] == nil {
			results[i] = records
		} else {
			results[i] = append(results[i], records...)
		}
	})
	effort, err := s.run(ctx)
	if err != nil {
		return nil, Effort{}, err
	}
	return results, effort, nil
}

func compareKeys(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) }

// collector keeps the records of a batch, up to [MaxReplyBytes].
type collector struct {
	where   shardstore.Filter
	idsOnly bool
	bytes   atomic.Int64
}

func (c *collector) scatter(v *view, b asking, gather func(int, []shardstore.Record)) *scatter[[]shardstore.Record] {
	rows := func(records []shardstore.Record) int64 { return int64(len(records)) }
	return &scatter[[]shardstore.Record]{view: v, batch: b, ask: c.collect, drop: c.drop, rows: rows, gather: gather}
}

func (c *collector) collect(ctx context.Context, reader shardstore.Reader, windows []shardstore.Window) ([][]shardstore.Record, error) {
	b := shardstore.Batch{Windows: windows, Where: c.where}
	if c.idsOnly {
		b.Need = shardstore.NeedKeys
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	answers := make([][]shardstore.Record, len(windows))
	err := shardstore.ScanEach(ctx, reader, b, func(i int, r *shardstore.Record) { // windows may be visited side by side
		kept := shardstore.Record{ID: r.ID, Start: r.Start, End: r.End}
		if !c.idsOnly {
			kept = r.Clone()
		}
		if err := c.charge(ctx, int64(recordBytes(&kept))); err != nil {
			cancel(err)
			return
		}
		answers[i] = append(answers[i], kept)
	})
	if refusal := context.Cause(ctx); overLimit(refusal) {
		return nil, refusal
	}
	return answers, cmp.Or(err, ctx.Err())
}

// charge counts n more bytes of records, and tells the quota of them a step at a time.
func (c *collector) charge(ctx context.Context, n int64) error {
	const step, withSlack = 8 << 10, 12 << 10 // the lists of records grow
	total := c.bytes.Add(n)
	if total > MaxReplyBytes {
		return classed.Errorf(ErrTooLarge, "the reply would be over the limit of %d MiB: send fewer or shorter ranges", MaxReplyBytes>>20)
	}
	if steps := total/step - (total-n)/step; steps > 0 {
		return quota.From(ctx).Hold(steps * withSlack)
	}
	return nil
}

func (c *collector) drop(records []shardstore.Record) {
	for i := range records {
		c.bytes.Add(-int64(recordBytes(&records[i])))
	}
}
