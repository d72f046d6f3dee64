package schema

import (
	"context"
	"fmt"
	"slices"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Check returns the notices about the uses of columns in a request, or an error if a column's
// values have two readings. It counts the misfits in the request's time, whatever its other conditions.
func Check(ctx context.Context, v *layout.View, request read.Request, uses []expr.Use) (notices []string, _ error) {
	for i, use := range uses {
		c := use.Column
		if c == nil || slices.ContainsFunc(uses[:i], func(o expr.Use) bool { return o.Column == c && o.As == use.As }) {
			continue
		}
		if c.Doubt != nil {
			return nil, classed.Errorf(classed.ErrInvalid, "%w", c.Doubt)
		}
		if c.Notice != "" {
			notices = append(notices, c.Notice)
		}
		if use.Misfits == nil {
			continue
		}
		misfits, n, example := read.Request{Partial: request.Partial}, 0, ""
		misfits.Windows, misfits.Where = request.Windows, shardstore.NewFilter(use.Misfits)
		err := read.ForEach(ctx, v, misfits, func(r *shardstore.Record) error {
			for _, name := range c.Stored {
				if f, ok := r.Field(name); ok && n == 0 && !f.Cell().IsNull() {
					example = f.Value
				}
			}
			n++
			return nil
		})
		if err != nil {
			return nil, err
		}
		if n > 0 {
			notices = append(notices, fmt.Sprintf("the field %q has values that don't fit the type %s, and count as null: %d in this time, such as %.60q", c.Name, use.As, n, example))
		}
	}
	return notices, nil
}
