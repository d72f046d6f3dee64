package read

import (
	"context"

	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

// Count returns the number of records in each window.
func Count(ctx context.Context, v *layout.View, request Request) ([]int64, Stats, error) {
	if v.Settings.Dedup {
		if hull := request.Hull(); needsDedup(v, v.Choose(nil, hull.Window(), request.Origin)) {
			return countDistinct(ctx, v, request)
		}
	}
	return addCounts(ctx, v, &request, func(p agg.Partial) int64 { return p.Count })
}

// addCounts adds up the counts of the pieces. Rows is as in [batch].
func addCounts(ctx context.Context, v *layout.View, request *Request, rows func(agg.Partial) int64) ([]int64, Stats, error) {
	totals := make([]agg.Partial, len(request.Windows))
	b := batch[agg.Partial]{
		call: func(ctx context.Context, shard shardstore.Executor, r shardstore.Request) ([]agg.Partial, error) {
			return shard.Aggregate(ctx, r)
		},
		merge: func(i int, p agg.Partial) { totals[i].Merge(p) },
		rows:  rows,
	}
	stats, err := b.run(ctx, v, request)
	return agg.Counts(totals), stats, err
}

// countDistinct reads the records, since only they show whether two origins repeat each other.
func countDistinct(ctx context.Context, v *layout.View, request Request) ([]int64, Stats, error) {
	rows, err := Scan(ctx, v, request)
	if err != nil {
		return nil, Stats{}, err
	}
	defer rows.Close()
	tally := shardstore.NewTally(request.Windows)
	for r := rows.Next(); r != nil; r = rows.Next() {
		tally.Add(r.Extent(), 1)
	}
	return tally.Counts(), rows.Stats(), rows.Err()
}
