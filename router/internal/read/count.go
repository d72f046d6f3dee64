package read

import (
	"context"

	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

// Count returns the number of records in each window.
func Count(ctx context.Context, v *layout.View, request Request) ([]int64, Stats, error) {
	if !request.needsScan(v) {
		return addCounts(ctx, v, &request, aggregate, countOf)
	}
	windows, extentOf := request.Windows, (*shardstore.Record).Extent
	if request.Ends != nil {
		windows, extentOf = ByStart.Windows(request.Ends), EndOf
	}
	tally := shardstore.NewTally(windows)
	stats, err := ScanTimes(ctx, v, request, func(r *shardstore.Record) { tally.Add(extentOf(r), 1) })
	return tally.Counts(), stats, err
}

// Total returns the number of records that [Scan] would give.
func Total(ctx context.Context, v *layout.View, request Request) (total int64, stats Stats, err error) {
	if len(request.Windows) > 1 {
		request.Windows = shardstore.Union(request.Windows)
	}
	needsScan := request.needsScan(v)
	if len(request.Windows) <= maxCalls && request.canPushDown() && (needsScan || len(request.Where) > 0 && request.Cache.serves(ctx)) {
		p, stats, err := aggregateCells(ctx, v, request)
		return p.Count, stats, err
	}
	if len(request.Windows) > maxCalls || needsScan {
		var n int64
		stats, err = ScanTimes(ctx, v, request, func(*shardstore.Record) { n++ })
		return n, stats, err
	}
	counts, stats, err := addCounts(ctx, v, &request, aggregateApart, countOf)
	for _, n := range counts {
		total += n
	}
	return total, stats, err
}

// canPushDown reports whether r is strict, and the shards can check all its conditions.
func (r *Request) canPushDown() bool { return !r.Partial && r.Rest == nil && r.Ends == nil }

// needsScan reports whether the shards' own counts would include records that r doesn't select.
func (r *Request) needsScan(v *layout.View) bool {
	return r.Rest != nil || r.Ends != nil || v.Settings.Dedup && NeedsDedup(v, r.Pieces(v))
}

// ScanTimes calls visit with each record of a scan, which may lack all but its times.
func ScanTimes(ctx context.Context, v *layout.View, request Request, visit func(*shardstore.Record)) (Stats, error) {
	request.Need, request.Limit, request.Top, request.Descending, request.Keep = shardstore.NeedTimes, 0, nil, false, nil
	rows, err := Scan(ctx, v, request)
	if err != nil {
		return Stats{}, err
	}
	defer rows.Close()
	for r := rows.Next(); r != nil; r = rows.Next() {
		visit(r)
	}
	return rows.Stats(), rows.Err()
}

// addCounts adds up the counts of the pieces. Call and rows are as in [batch].
func addCounts(ctx context.Context, v *layout.View, request *Request, call callFunc[agg.Partial], rows func(agg.Partial) int64) ([]int64, Stats, error) {
	totals := make([]agg.Partial, len(request.Windows))
	b := batch[agg.Partial]{call: call, merge: func(i int, p agg.Partial) { totals[i].Merge(p) }, rows: rows}
	stats, err := b.run(ctx, v, request, shardstore.Request{Where: request.Where})
	return agg.Counts(totals), stats, err
}

func countOf(p agg.Partial) int64 { return p.Count }

func aggregate(ctx context.Context, shard shardstore.Executor, p *part[agg.Partial]) ([]agg.Partial, error) {
	return shard.Aggregate(ctx, p.request)
}

// aggregateApart counts each window in a call of its own. In one call, some kinds would read all that
// lies between them.
func aggregateApart(ctx context.Context, shard shardstore.Executor, p *part[agg.Partial]) (partials []agg.Partial, _ error) {
	request := p.request
	if len(request.Windows) == 1 {
		return shard.Aggregate(ctx, request)
	}
	for i := range p.request.Windows {
		request.Windows = p.request.Windows[i : i+1]
		one, err := shard.Aggregate(ctx, request)
		if err != nil {
			return nil, err
		}
		partials = append(partials, one[0])
	}
	return partials, nil
}
