//go:build gms_pure_go

package pushdown

import (
	"io"

	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
	"github.com/timesplice/timesplice/internal/app/sql/internal/table"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// grouping is the groups that a scan gives in place of its rows.
type grouping struct {
	spec    agg.Spec
	keys    []key
	depth   int                // in the plan, of the node that takes the groups
	results []gms.Expression   // of that node, if it is a GROUP BY
	order   gms.SortConditions // of that node's rows, if it is a DISTINCT
	finer   bool               // the groups may far outnumber that node's rows

	groups  *agg.Groups // nil if the scan gives rows
	current int         // the group of the last row
	records int64       // of that group
	meter   quota.Meter // of merged states
}

// key is a column by which the shards group.
type key struct {
	column   *expr.Column
	position int  // in a row
	grain         // zero for the whole value
	read     bool // by an expression that needs the whole value
	shown    bool // as a key of the result
}

// groupIter gives a row for each group, in which only the keys are set.
type groupIter struct {
	*grouping
	width int
	order []int // nil for any
	next  int
}

func (g *grouping) rows(width int) gms.RowIter {
	it := &groupIter{grouping: g, width: width}
	if g.order != nil {
		it.order = g.groups.Sorted()
	}
	return it
}

func (it *groupIter) Next(ctx *gms.Context) (_ gms.Row, err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	} else if it.next == it.groups.Len() {
		return nil, io.EOF
	}
	if it.current = it.next; it.order != nil {
		it.current = it.order[it.next]
	}
	it.next, it.records = it.next+1, it.groups.Count(it.current)
	row := make(gms.Row, it.width)
	for i := range it.keys {
		k, v := &it.keys[i], it.groups.Key(it.current, i)
		if !k.IsZero() && v.Kind != agg.Null {
			t, ok := k.instant(span.Time(v.Int))
			if v.Int = int64(t); !ok {
				return nil, errNeedsRows
			}
		}
		if row[k.position], err = table.ValueOf(k.column, v); err != nil {
			return nil, err
		}
	}
	return row, nil
}

func (*groupIter) Close(*gms.Context) error { return nil }

// merged is an aggregate whose rows may stand for groups.
type merged struct {
	gms.Aggregation // as it takes rows
	aggregate       dialect.Mergeable
	grouping        *grouping
	// index is that of its function in the spec. Without one it is -1, and each row counts once for each record.
	index int
	only  *dialect.Conditional // if set, the function takes only the groups for which this holds
}

func (m *merged) NewBuffer(ctx *gms.Context) (gms.AggregationBuffer, error) {
	switch {
	case m.grouping.groups == nil:
		return m.Aggregation.NewBuffer(ctx)
	case m.index < 0:
		return m.aggregate.NewWeightedBuffer(&m.grouping.records), nil
	}
	return &stateBuffer{merged: m}, nil
}

// stateBuffer merges the states of the groups that fall together.
type stateBuffer struct {
	*merged
	state *agg.State
	own   bool // or else state is that of the only group, and must not change
}

func (b *stateBuffer) Update(ctx *gms.Context, row gms.Row) error {
	g := b.grouping
	next := g.groups.State(g.current, b.index)
	if b.only != nil {
		if holds, err := b.only.Holds(ctx, row); err != nil || !holds && !b.only.ElseZero {
			return err
		} else if f := &g.spec.Funcs[b.index]; !holds {
			next = new(agg.NewState(f.Op, f.Scale()))
			next.Add(f.Word(0), g.records)
		}
	}
	if b.state == nil {
		b.state = next
		return nil
	}
	var before int64
	if first := b.state; b.own {
		before = b.state.Size()
	} else {
		b.state, b.own = new(agg.State), true
		b.state.Merge(first)
	}
	b.state.Merge(next)
	return g.meter.Add(int(b.state.Size() - before))
}

func (b *stateBuffer) Eval(ctx *gms.Context) (any, error) {
	f := &b.grouping.spec.Funcs[b.index]
	if b.state == nil {
		b.state = new(agg.NewState(f.Op, 0))
	} else if !table.Fits(f, b.state) {
		return nil, errNeedsRows
	}
	return b.aggregate.Finish(ctx, b.state, func(v agg.Value) (any, error) { return table.ValueOf(f.Column, v) })
}

func (*stateBuffer) Dispose(*gms.Context) {}
