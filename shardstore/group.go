package shardstore

import (
	"context"

	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// GroupByScan answers a request that has a Group from the records that e selects. It is the
// definition that every other way must agree with.
func GroupByScan(ctx context.Context, e Executor, r Request) ([]agg.Partial, error) {
	spec, windows := r.Group, r.Windows
	r.Group, r.Top, r.Need, r.Fields, r.Limit = nil, nil, NeedTimes, nil, 0
	r.AddColumns(spec.Columns())
	partials := make([]agg.Partial, len(windows))
	for i := range windows {
		r.Windows = windows[i : i+1] // some kinds would hold the records of several in memory
		rows, err := e.Select(ctx, r)
		if err != nil {
			return nil, err
		}
		groups := agg.NewGroups(ctx, spec)
		if err := AddToGroups(groups, rows); err != nil {
			return nil, err
		}
		partials[i] = groups.Partial()
	}
	return partials, nil
}

// AddToGroups adds the records of an iterator, and closes it.
func AddToGroups(groups *agg.Groups, records Iterator) (err error) {
	defer records.Close()
	terms, keys := groups.Spec().Terms(), len(groups.Spec().Keys)
	values := make([]agg.Value, len(terms))
	var v expr.Value
	for r := records.Next(); r != nil; r = records.Next() {
		for i, term := range terms {
			if values[i], err = term.Value(&v, r.Read(term.Column, &v)); err != nil {
				return err
			}
		}
		group := groups.AddRecords(values[:keys], 1)
		for i, value := range values[keys:] {
			groups.Add(group, i, value, 1)
		}
		if err := groups.Charge(); err != nil {
			return err
		}
	}
	return records.Err()
}
