package query

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Filter binds a SQL condition to a table's columns. Package router documents it.
type Filter func(context.Context, *expr.Table) (BoundFilter, error)

// BoundFilter is the result of a [Filter]. Package router documents its fields.
type BoundFilter struct {
	Where *expr.Expr
	Rest  func(*shardstore.Record) (bool, error)
	Uses  []expr.Use
}

// ConditionError refuses one of the conditions in a parameter. It wraps [classed.ErrInvalid].
type ConditionError struct{ Parameter, Reason string }

func (e *ConditionError) Error() string { return e.Parameter + ": " + e.Reason }
func (e *ConditionError) Unwrap() error { return classed.ErrInvalid }

// Types is the table of a view, as package schema resolves it.
type Types struct {
	*expr.Table
	Notices    []string
	Unreadable error
}

// Blame turns the refusal of a request that doesn't fit the table into the error of a shard whose fields
// are unknown, if there is one. The request may be right, and fit that shard.
func (t *Types) Blame(err error) error {
	if t.Unreadable == nil || !errors.Is(err, classed.ErrInvalid) {
		return err
	}
	return fmt.Errorf("%w. Without that shard's fields: %s", t.Unreadable, err.Error())
}

// bind prepares q for v. It resolves the types only if the answer can depend on them.
func (d *Reader) bind(ctx context.Context, v *layout.View, q *Query) (b bound, err error) {
	b = bound{query: *q, view: v}
	b.base.Need, b.base.Partial, b.base.Descending = q.Need, q.Partial, q.Descending
	distinct := read.NeedsDedup(v, v.Pieces)
	if len(q.Where) == 0 && q.Filter == nil && q.Select == nil && !distinct {
		return b, nil
	}
	types, err := d.Types(ctx, v)
	if err != nil {
		return b, err
	}
	table := types.Table
	if b.notices = slices.Clip(types.Notices); distinct {
		b.base.Table = table
	}
	for i := 0; i < len(q.Where) && err == nil; i++ {
		err = b.addCondition(d, table, &q.Where[i])
	}
	if q.Filter != nil && err == nil {
		err = b.addFilter(ctx, table)
	}
	if q.Select != nil && err == nil {
		err = b.selectFields(table)
	}
	return b, types.Blame(err)
}

func (b *bound) addCondition(d *Reader, table *expr.Table, c *shardstore.Condition) error {
	if !c.IsPlain() {
		b.base.Where = append(b.base.Where, *c)
		return nil
	}
	tree, use, err := table.Bind(c.Expr(), d.Now())
	if err != nil && use.Column == nil {
		return &ConditionError{cmp.Or(b.query.parameter, "where"), explainMisfit(table, c, err)}
	}
	b.addTree(tree)
	return b.addUses(use)
}

// explainMisfit adds advice to the error of a constant that doesn't fit its field's type, if the
// condition looks like a common mistake.
func explainMisfit(table *expr.Table, c *shardstore.Condition, err error) string {
	written := suggest.Condition{Field: c.Field(), Op: c.Operator(), Value: c.Value()}
	slip, ok := suggest.FindSlip(written, func(name string) bool { return table.Field(name) != nil || shardstore.FallsBackToID(name) })
	if !ok {
		return err.Error()
	}
	return fmt.Sprintf("%.200q %s (%v)", written, slip.Advice, err)
}

func (b *bound) addTree(tree *expr.Expr) {
	if conditions := shardstore.NewFilter(tree); b.base.Where == nil {
		b.base.Where = conditions
	} else {
		b.base.Where = append(b.base.Where, conditions...)
	}
}

func (b *bound) addFilter(ctx context.Context, table *expr.Table) error {
	filter, err := b.query.Filter(ctx, table)
	if err != nil {
		return err
	}
	if b.addTree(filter.Where); filter.Rest != nil {
		b.base.Rest = &read.Rest{Accepts: filter.Rest}
		for _, use := range filter.Uses {
			if use.Column != nil {
				b.base.Rest.Reads = append(b.base.Rest.Reads, use.Column)
			}
		}
	}
	return b.addUses(filter.Uses...)
}

// addUses notes what the reply must say about columns whose values the query compares. It fails if
// those have two readings.
func (b *bound) addUses(uses ...expr.Use) error {
	for _, use := range uses {
		c := use.Column
		if c == nil {
			continue
		}
		if c.Doubt != nil {
			return classed.Errorf(classed.ErrInvalid, "%w", c.Doubt)
		}
		if c.Notice != "" && !slices.Contains(b.notices, c.Notice) {
			b.notices = append(b.notices, c.Notice)
		}
		if use.Misfits != nil && !slices.ContainsFunc(b.uses, func(o expr.Use) bool { return o.Column == c && o.As == use.As }) {
			b.uses = append(b.uses, use)
		}
	}
	return nil
}

func (b *bound) selectFields(table *expr.Table) error {
	for _, name := range b.query.Select {
		c := table.Column(name)
		if c == nil || c.Part == expr.Field { // a stored name tells apart fields that differ only in letter case
			c = cmp.Or(table.Field(name), c)
		}
		if c == nil {
			return unknownField(table, name)
		}
		if c.Part == expr.Field && !slices.Contains(b.base.Selected, c) {
			b.base.Selected = append(b.base.Selected, c)
		}
	}
	b.base.Keep = []string{}
	for _, c := range b.base.Selected {
		b.base.Keep = append(b.base.Keep, c.Stored...)
	}
	if b.base.Need == shardstore.NeedAll {
		b.base.Need = shardstore.NeedKeys
		b.base.AddColumns(b.base.Selected)
	}
	return nil
}

func unknownField(table *expr.Table, name string) error {
	var known []string
	for _, c := range table.Columns {
		known = append(append(known, c.Name), c.Aliases...)
	}
	advice := ""
	if near := suggest.Nearest(name, known); near != "" {
		advice = ": did you mean " + near + "?"
	}
	return classed.Errorf(classed.ErrInvalid, "select: the dataset has no field %.200q%s", name, advice)
}
