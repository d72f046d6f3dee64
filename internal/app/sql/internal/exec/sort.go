//go:build gms_pure_go

package exec

import (
	"cmp"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
)

// sorter is a stable sort that computes each key once. The engine's does so for each comparison.
type sorter struct{ *plan.Sort }

func (s sorter) WithChildren(_ *gms.Context, children ...gms.Node) (gms.Node, error) {
	return sorter{plan.NewSort(s.SortConditions, children[0])}, nil
}

func (s sorter) BuildRowIter(ctx *gms.Context, b gms.NodeExecBuilder, outer gms.Row) (gms.RowIter, error) {
	rows, err := b.Build(ctx, s.Child, outer)
	return &sortIter{RowIter: rows, by: s.SortConditions}, err
}

type sortIter struct {
	gms.RowIter
	by   gms.SortConditions
	read bool
	rows []keyed[gms.Row] // those that are yet to be given
}

func (it *sortIter) Next(ctx *gms.Context) (row gms.Row, _ error) {
	if !it.read {
		it.read = true
		if err := it.readAll(ctx); err != nil {
			return nil, err
		}
	}
	if len(it.rows) == 0 {
		return nil, io.EOF
	}
	row, it.rows = it.rows[0].item, it.rows[1:]
	return row, nil
}

func (it *sortIter) readAll(ctx *gms.Context) error {
	for {
		row, err := it.RowIter.Next(ctx)
		if err == io.EOF { //nolint:errorlint // an error that wraps EOF is a failure
			return sortByKeys(ctx, it.rows, it.by)
		} else if err != nil {
			return err
		}
		keys := make([]any, len(it.by))
		for i, by := range it.by {
			if keys[i], err = by.Expr.Eval(ctx, row); err != nil {
				return err
			}
		}
		it.rows = append(it.rows, keyed[gms.Row]{keys, row, len(it.rows)})
	}
}

// keyed is an item with the values by which it is sorted. Its position settles ties.
type keyed[T any] struct {
	keys     []any
	item     T
	position int
}

// sortByKeys takes NULL for the least value. It stops early if the statement does.
func sortByKeys[T any](ctx *gms.Context, list []keyed[T], by gms.SortConditions) (err error) {
	types, bytewise := make([]gms.Type, len(by)), make([]bool, len(by))
	for i := range by {
		types[i] = by[i].Expr.Type(ctx)
		text, ok := types[i].(gms.StringType)
		bytewise[i] = ok && text.Collation() == gms.Collation_utf8mb4_0900_bin
	}
	slices.SortFunc(list, func(a, b keyed[T]) int {
		if err == nil && a.position%1024 == 0 {
			err = ctx.Err()
		}
		for i := 0; i < len(by) && err == nil; i++ {
			c, ok := comparePlain(a.keys[i], b.keys[i], bytewise[i])
			if !ok {
				c, err = types[i].Compare(ctx, a.keys[i], b.keys[i])
			}
			if c != 0 && by[i].Order == gms.Descending {
				return -c
			} else if c != 0 {
				return c
			}
		}
		return a.position - b.position
	})
	return err
}

// comparePlain compares two values that need no conversion.
func comparePlain(a, b any, bytewise bool) (_ int, ok bool) {
	switch {
	case a == nil && b == nil:
		return 0, true
	case a == nil:
		return -1, true
	case b == nil:
		return 1, true
	}
	switch a := a.(type) {
	case string:
		b, ok := b.(string)
		return strings.Compare(a, b), ok && bytewise
	case int64:
		b, ok := b.(int64)
		return cmp.Compare(a, b), ok
	case float64:
		b, ok := b.(float64)
		return cmp.Compare(a, b), ok
	case time.Time:
		b, ok := b.(time.Time)
		return a.Compare(b), ok
	case *apd.Decimal:
		if b, ok := b.(*apd.Decimal); ok {
			return a.Cmp(b), true
		}
	}
	return 0, false
}
