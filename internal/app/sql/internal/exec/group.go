//go:build gms_pure_go

package exec

import (
	"io"
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/expression/function/aggregation"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// groupBy runs aggregates over groups, which it gives in the order of their keys. So the result
// is the same whether its rows are records, or groups from the shards.
type groupBy struct {
	*plan.GroupBy
	usage usage
}

func newGroupBy(ctx *gms.Context, n *plan.GroupBy) gms.Node {
	return &groupBy{n, newUsage(ctx)}
}

func (g *groupBy) WithChildren(ctx *gms.Context, children ...gms.Node) (gms.Node, error) {
	n, err := g.GroupBy.WithChildren(ctx, children...)
	if err != nil {
		return nil, err
	}
	return &groupBy{n.(*plan.GroupBy), g.usage}, nil
}

func (g *groupBy) BuildRowIter(ctx *gms.Context, b gms.NodeExecBuilder, outer gms.Row) (gms.RowIter, error) {
	rows, err := b.Build(ctx, g.Child, outer)
	it := &groupIter{RowIter: rows, usage: g.usage}
	for _, e := range g.GroupByExprs {
		it.by = append(it.by, gms.SortCondition{Expr: e, Order: gms.Ascending})
	}
	for _, e := range g.SelectDeps {
		it.aggregates = append(it.aggregates, newAggregate(ctx, e))
	}
	return it, err
}

// aggregate is one result of a group.
type aggregate struct {
	gms.Aggregation
	texts []gms.Expression // the arguments whose values may be large
}

func newAggregate(ctx *gms.Context, e gms.Expression) (a aggregate) {
	var ok bool
	if a.Aggregation, ok = e.(gms.Aggregation); !ok {
		a.Aggregation = aggregation.NewFirst(e)
	}
	for _, arg := range a.Children() {
		if _, star := arg.(*expression.Star); !star && (types.IsText(arg.Type(ctx)) || types.IsJSON(arg.Type(ctx))) {
			a.texts = append(a.texts, arg)
		}
	}
	return a
}

// rowsKept returns of how many rows a buffer holds values. The engine's count and first have a fixed size.
func rowsKept(buffer gms.AggregationBuffer) int {
	if b, ok := buffer.(interface{ Kept() int }); ok {
		return b.Kept()
	}
	return 0
}

// update adds a row to a buffer, and returns by about how many bytes that grew.
func (a *aggregate) update(ctx *gms.Context, buffer gms.AggregationBuffer, row gms.Row, first bool) (size int64, _ error) {
	before := rowsKept(buffer)
	if err := buffer.Update(ctx, row); err != nil || !first && rowsKept(buffer) == before {
		return 0, err
	}
	for _, arg := range a.texts {
		v, _ := arg.Eval(ctx, row) // Update would have reported an error
		size += sizeOf(v)
	}
	return size + int64(entryBytes*len(a.Children())), nil
}

type groupIter struct {
	gms.RowIter
	by         gms.SortConditions
	aggregates []aggregate
	usage      usage

	read   bool
	groups []keyed[[]gms.AggregationBuffer] // those that are yet to be given
}

func (it *groupIter) Next(ctx *gms.Context) (row gms.Row, err error) {
	if !it.read {
		it.read = true
		if err := it.readAll(ctx); err != nil {
			return nil, err
		}
	}
	if len(it.groups) == 0 {
		return nil, io.EOF
	}
	row = make(gms.Row, len(it.aggregates))
	for i, buffer := range it.groups[0].item {
		if row[i], err = buffer.Eval(ctx); err != nil {
			return nil, err
		}
		buffer.Dispose(ctx)
	}
	clear(it.groups[:1])
	it.groups = it.groups[1:]
	return row, ctx.Err()
}

func (it *groupIter) readAll(ctx *gms.Context) error {
	var keyTypes []gms.Type
	for _, by := range it.by {
		keyTypes = append(keyTypes, by.Expr.Type(ctx))
	}
	byKey := map[string][]gms.AggregationBuffer{}
	var key []byte
	values := make([]any, len(it.by))
	for {
		row, err := it.RowIter.Next(ctx)
		if err == io.EOF { //nolint:errorlint // an error that wraps EOF is a failure
			break
		} else if err != nil {
			return err
		}
		key = key[:0]
		for i, by := range it.by {
			if values[i], err = by.Expr.Eval(ctx, row); err == nil {
				key, err = appendKey(ctx, key, keyTypes[i], values[i])
			}
			if err != nil {
				return err
			}
		}
		var grown int64
		buffers, known := byKey[string(key)]
		if !known {
			if buffers, err = it.newGroup(ctx, slices.Clone(values)); err != nil {
				return err
			}
			byKey[string(key)], grown = buffers, int64(len(key)+entryBytes*(2+len(buffers)))+sizeOfRow(values)
		}
		for i, buffer := range buffers {
			size, err := it.aggregates[i].update(ctx, buffer, row, !known)
			if grown += size; err != nil {
				return err
			}
		}
		if err := it.usage.add(grown); err != nil {
			return err
		}
	}
	if len(it.by) == 0 && len(it.groups) == 0 {
		_, err := it.newGroup(ctx, nil)
		return err
	}
	return sortByKeys(ctx, it.groups, it.by)
}

func (it *groupIter) newGroup(ctx *gms.Context, keys []any) (buffers []gms.AggregationBuffer, err error) {
	buffers = make([]gms.AggregationBuffer, len(it.aggregates))
	for i := range buffers {
		if buffers[i], err = it.aggregates[i].NewBuffer(ctx); err != nil {
			return nil, err
		}
	}
	it.groups = append(it.groups, keyed[[]gms.AggregationBuffer]{keys, buffers, len(it.groups)})
	return buffers, nil
}
