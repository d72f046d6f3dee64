package read

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// Collect returns the records of each window, in the request's order. It counts first, so that a
// request for more than [MaxRecords] is refused before any record is kept.
func Collect(ctx context.Context, v *layout.View, request Request) ([][]shardstore.Record, Stats, error) {
	if err := checkSize(ctx, v, request); err != nil {
		return nil, Stats{}, err
	}
	c := collector{distinct: v.Settings.Dedup && NeedsDedup(v, request.Pieces(v))}
	results, stats, err := c.run(ctx, v, &request)
	if err != nil {
		return nil, Stats{}, err
	}
	byKey := func(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) }
	for i, records := range results {
		if !slices.IsSortedFunc(records, byKey) {
			slices.SortStableFunc(records, byKey) // equal keys stay in the order of their origins
		}
		if c.distinct {
			duplicate := newDeduplicator(request.Table)
			records = slices.DeleteFunc(records, func(r shardstore.Record) bool { return duplicate(&r) || !c.deferred.Matches(&r) })
			for j := 0; j < len(records) && request.Keep != nil; j++ {
				records[j].Fields = request.trim(nil, records[j].Fields)
			}
		}
		if results[i] = records; request.Descending {
			slices.Reverse(records)
		}
	}
	return results, stats, nil
}

// checkSize refuses a request that would keep too many records, repeats of other origins included.
func checkSize(ctx context.Context, v *layout.View, request Request) (err error) {
	var counts []int64
	if request.Rest != nil || request.Ends != nil {
		counts, _, err = Count(ctx, v, request)
	} else {
		counts, _, err = addCounts(ctx, v, &request, aggregate, nil)
	}
	var total int64
	for _, n := range counts {
		total += n
	}
	if err == nil && total > MaxRecords {
		return tooLarge("the reply would hold %d records, and the limit is %d: send fewer or shorter ranges, or ask for counts", total, MaxRecords)
	}
	return err
}

// collector keeps the records of a batch, up to [MaxBytes].
type collector struct {
	distinct bool // the records are kept whole, to be compared
	request  *Request
	deferred shardstore.Filter // as in [Request.forShards]
	bytes    atomic.Int64
	mu       sync.Mutex // held to call the request's rest
}

// run returns the records of each window, origin after origin.
func (c *collector) run(ctx context.Context, v *layout.View, request *Request) ([][]shardstore.Record, Stats, error) {
	sent, deferred := request.forShards(c.distinct)
	sent.Need, c.request, c.deferred = min(sent.Need, shardstore.NeedKeys), request, deferred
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
				c.bytes.Add(-int64(RecordBytes(&records[i])))
			}
		},
	}
	stats, err := b.run(ctx, v, request, sent)
	return results, stats, err
}

func (c *collector) call(ctx context.Context, shard shardstore.Executor, p *part[[]shardstore.Record]) ([][]shardstore.Record, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	rows, err := shard.Select(ctx, p.request)
	if err != nil {
		return nil, err
	}
	answers := make([][]shardstore.Record, len(p.indexes))
	err = shardstore.Each(rows, func(i int, r *shardstore.Record) { // concurrent for different windows
		ok, err := c.accepts(p.indexes[i], r)
		if ok && err == nil {
			kept := c.copyOf(r)
			if err = c.charge(ctx, int64(RecordBytes(&kept))); err == nil {
				answers[i] = append(answers[i], kept)
			}
		}
		if err != nil {
			cancel(fanout.RequestError(err))
		}
	})
	return answers, cmp.Or(context.Cause(ctx), err)
}

// accepts checks what the shards don't.
func (c *collector) accepts(window int, r *shardstore.Record) (bool, error) {
	if c.request.Ends != nil && !c.request.Ends[window].Contains(r.End) {
		return false, nil
	}
	if c.request.Rest == nil {
		return true, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.request.Rest.Accepts(r)
}

func (c *collector) copyOf(r *shardstore.Record) shardstore.Record {
	kept := shardstore.Record{ID: r.ID, Start: r.Start, End: r.End}
	switch {
	case c.distinct || c.request.Need == shardstore.NeedAll && c.request.Keep == nil:
		kept.Fields = slices.Clone(r.Fields)
	case c.request.Need == shardstore.NeedAll:
		kept.Fields = c.request.trim(nil, r.Fields)
	}
	return kept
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
