package read

import (
	"cmp"
	"context"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

// Group returns the groups of the records that [Scan] would give.
func Group(ctx context.Context, v *layout.View, request Request, spec *agg.Spec) (*agg.Groups, Stats, error) {
	ctx = quota.WithPool(ctx)
	groups := agg.NewGroups(ctx, spec)
	if len(request.Windows) > maxCalls || request.needsScan(v) {
		request.AddColumns(spec.Columns())
		rows, err := Scan(ctx, v, request)
		if err != nil {
			return nil, Stats{}, err
		}
		err = shardstore.AddToGroups(groups, rows)
		return groups, rows.Stats(), err
	}
	var refused error
	b := batch[agg.Partial]{call: aggregateApart, rows: countOf, merge: func(_ int, p agg.Partial) {
		refused = cmp.Or(refused, groups.Merge(p.Groups))
		p.Groups.Release()
	}}
	stats, err := b.run(ctx, v, &request, shardstore.Request{Where: request.Where, Group: spec})
	return groups, stats, cmp.Or(err, refused)
}
