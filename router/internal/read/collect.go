package read

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// Collect returns the records of each window, in key order. It counts first, so that a
// request for more than [MaxRecords] is refused before any record is read.
func Collect(ctx context.Context, v *layout.View, request Request) ([][]shardstore.Record, Stats, error) {
	counting := request
	counting.Need = shardstore.NeedAll // the default, as in any other count
	counts, _, err := addCounts(ctx, v, &counting, nil)
	if err != nil {
		return nil, Stats{}, err
	}
	var total int64
	for _, n := range counts {
		total += n
	}
	if total > MaxRecords {
		return nil, Stats{}, tooLarge("the reply would hold %d records, and the limit is %d: send fewer or shorter ranges, or ask for counts", total, MaxRecords)
	}
	distinct := v.Settings.Dedup && request.Origin == ""
	if distinct {
		request.Need = shardstore.NeedAll
	}
	results, stats, err := new(collector).run(ctx, v, &request)
	if err != nil {
		return nil, Stats{}, err
	}
	byKey := func(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) }
	for i, records := range results {
		if !slices.IsSortedFunc(records, byKey) {
			slices.SortStableFunc(records, byKey) // equal keys stay in the order of their origins
		}
		if distinct {
			duplicate := newDeduplicator()
			results[i] = slices.DeleteFunc(records, func(r shardstore.Record) bool { return duplicate(&r) })
		}
	}
	return results, stats, nil
}

// collector keeps the records of a batch, up to [MaxBytes].
type collector struct{ bytes atomic.Int64 }

// run returns the records of each window, origin after origin.
func (c *collector) run(ctx context.Context, v *layout.View, request *Request) ([][]shardstore.Record, Stats, error) {
	results := make([][]shardstore.Record, len(request.Windows))
	b := batch[[]shardstore.Record]{
		call: c.call,
		merge: func(i int, records []shardstore.Record) {
			if results[i] == nil {
				results[i] = records
			} else {
				results[i] = append(results[i], records...)
			}
		},
		rows: func(records []shardstore.Record) int64 { return int64(len(records)) },
		drop: func(records []shardstore.Record) {
			for i := range records {
				c.bytes.Add(-int64(recordBytes(&records[i])))
			}
		},
	}
	stats, err := b.run(ctx, v, request)
	return results, stats, err
}

func (c *collector) call(ctx context.Context, shard shardstore.Executor, request shardstore.Request) ([][]shardstore.Record, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	request.Need = min(request.Need, shardstore.NeedKeys)
	rows, err := shard.Select(ctx, request)
	if err != nil {
		return nil, err
	}
	answers := make([][]shardstore.Record, len(request.Windows))
	err = shardstore.Each(rows, func(i int, r *shardstore.Record) { // concurrent for different windows
		kept := shardstore.Record{ID: r.ID, Start: r.Start, End: r.End}
		if request.Need == shardstore.NeedAll {
			kept = r.Clone()
		}
		if err := c.charge(ctx, int64(recordBytes(&kept))); err != nil {
			cancel(err)
			return
		}
		answers[i] = append(answers[i], kept)
	})
	return answers, cmp.Or(context.Cause(ctx), err)
}

// charge counts n more bytes of records, and charges the request's quota a step at a time.
func (c *collector) charge(ctx context.Context, n int64) error {
	const step, withSlack = 8 << 10, 12 << 10 // the slack is for the growing slices
	total := c.bytes.Add(n)
	if total > MaxBytes {
		return tooLarge("the reply would be over the limit of %d MiB: send fewer or shorter ranges", MaxBytes>>20)
	}
	if steps := total/step - (total-n)/step; steps > 0 {
		return quota.From(ctx).Hold(steps * withSlack)
	}
	return nil
}
