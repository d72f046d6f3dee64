package query

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Check returns the notices about the uses of columns in a request, or an error if a column's
// values have two readings.
func Check(ctx context.Context, v *layout.View, request read.Request, uses []expr.Use) ([]string, error) {
	b, stats := bound{view: v}, read.Stats{}
	err := b.addUses(uses...)
	if err == nil {
		_, err = b.noteMisfits(ctx, request, &stats)
	}
	return append(b.notices, stats.Notices...), err
}

// noteMisfits adds a notice to stats for each used column with values that don't fit. It counts
// them in the request's time, whatever its conditions on ids and fields. Those reads don't show in
// stats or in the trace. Complete is false if a partial count has lacked a shard.
func (b *bound) noteMisfits(ctx context.Context, request read.Request, stats *read.Stats) (complete bool, _ error) {
	if len(b.uses) == 0 {
		return true, nil
	}
	ctx, complete = trace.With(ctx, nil), true
	onTimes := slices.DeleteFunc(slices.Clone(request.Where), func(c shardstore.Condition) bool {
		need, _ := shardstore.Filter{c}.Needs()
		return need != shardstore.NeedTimes
	})
	misfits := read.Request{Partial: request.Partial, Table: request.Table, Cache: request.Cache, Ends: request.Ends}
	misfits.Windows = request.Windows
	for _, use := range b.uses {
		misfits.Where = slices.Concat(onTimes, shardstore.NewFilter(use.Misfits))
		n, counted, err := read.Total(ctx, b.view, misfits)
		if err != nil {
			return false, err
		}
		if complete = complete && len(counted.Missing) == 0; n == 0 {
			continue
		}
		example, err := firstMisfit(ctx, b.view, misfits, use)
		if err != nil {
			return false, err
		}
		count := strconv.FormatInt(n, 10)
		if len(counted.Missing) > 0 {
			count = "at least " + count
		}
		problem := fmt.Sprintf("has values that don't fit the type %s, and count as null", use.As)
		if use.As != use.Column.Type {
			problem = "is compared with a number, but has cells that are no numbers and don't match"
		}
		stats.AddNotices([]string{fmt.Sprintf("the field %.200q %s: %s in this time%s", use.Column.Name, problem, count, example)})
	}
	return complete, nil
}

// firstMisfit returns the end of a notice that shows the first misfit. It is empty if a foreign
// store has lost its misfits since they were counted.
func firstMisfit(ctx context.Context, v *layout.View, misfits read.Request, use expr.Use) (string, error) {
	c := use.Column
	misfits.Fields, misfits.Limit = c.Stored, 1
	rows, err := read.Scan(ctx, v, misfits)
	if err != nil {
		return "", err
	}
	defer rows.Close()
	r := rows.Next()
	for i := 0; r != nil && i < len(c.Stored); i++ {
		f, ok := r.Field(c.Stored[i])
		// Among text that is read as numbers, the words for null are misfits too.
		if ok && !f.Cell().IsNull() && (use.As != c.Type || c.Read(f.Cell(), new(expr.Value)) == expr.Misfits) {
			return fmt.Sprintf(", such as %.60q", f.Value), nil
		}
	}
	return "", rows.Err()
}
