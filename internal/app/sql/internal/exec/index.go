//go:build gms_pure_go

package exec

import (
	"io"
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/transform"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/mysql"

	"github.com/timesplice/timesplice/internal/app/sql/internal/pushdown"
)

// equality is a condition that compares something of the rows in an index with something of an outer row.
type equality struct {
	inner, outer gms.Expression
	as           gms.Type // values that are equal in SQL are equal as this type
}

// equalities returns the conjuncts of a condition by which rows can be looked up. IsInner tells
// which columns are theirs.
func equalities(ctx *gms.Context, condition gms.Expression, isInner func(*expression.GetField) bool) (found []equality) {
	usesOnly := func(e gms.Expression, inner bool) (only bool) {
		return !transform.InspectExpr(ctx, e, func(_ *gms.Context, e gms.Expression) bool {
			field, isField := e.(*expression.GetField)
			only = only || isField
			return pushdown.IsVolatile(e) || isField && isInner(field) != inner
		}) && only
	}
	for _, conjunct := range expression.SplitConjunction(ctx, condition) {
		if equals, ok := conjunct.(*expression.Equals); ok {
			a, b := equals.Left(), equals.Right()
			if usesOnly(b, true) {
				a, b = b, a
			}
			if as := commonType(ctx, a, b); as != nil && usesOnly(a, true) && usesOnly(b, false) {
				found = append(found, equality{a, b, as})
			}
		}
	}
	return found
}

func commonType(ctx *gms.Context, a, b gms.Expression) gms.Type {
	bytewise := func(e gms.Expression) bool {
		collation, _ := gms.GetCoercibility(ctx, e)
		return types.IsTextOnly(e.Type(ctx)) && collation == gms.Collation_utf8mb4_0900_bin
	}
	switch x, y := a.Type(ctx), b.Type(ctx); {
	case bytewise(a) && bytewise(b):
		return types.LongText
	case types.IsTime(x) && types.IsTime(y):
		return types.DatetimeMaxPrecision
	case (types.IsNumber(x) || bytewise(a)) && (types.IsNumber(y) || bytewise(b)):
		return types.Float64
	}
	return nil
}

// index keeps rows, and finds those that may satisfy its equalities. The caller still tests them.
type index struct {
	equalities []equality
	usage      usage
	byKey      map[string][]gms.Row
	nulls      []gms.Row // those for which an equality is never true or false
	key        []byte
}

// load adds the rows of it, until full says otherwise. The inner expressions read a row of the
// given width after the outer row. It reports whether it got to the end.
func (x *index) load(ctx *gms.Context, it gms.RowIter, outer gms.Row, width int, full func(rows int) bool) (complete bool, _ error) {
	defer it.Close(ctx) //nolint:errcheck // the rows were only read
	x.byKey = map[string][]gms.Row{}
	joined := slices.Concat(outer, make(gms.Row, width))
	for n := 0; !full(n); n++ {
		row, err := it.Next(ctx)
		if err == io.EOF { //nolint:errorlint // an error that wraps EOF is a failure
			return true, nil
		} else if err != nil {
			return false, err
		}
		copy(joined[len(outer):], row[len(row)-width:])
		null, err := x.setKey(ctx, joined, true)
		size := sizeOfRow(row)
		if null {
			x.nulls = append(x.nulls, row)
		} else if x.byKey[string(x.key)] = append(x.byKey[string(x.key)], row); len(x.byKey[string(x.key)]) == 1 {
			size += int64(entryBytes + len(x.key))
		}
		if err == nil {
			err = x.usage.add(size)
		}
		if err != nil {
			return false, err
		}
	}
	return false, nil
}

func (x *index) setKey(ctx *gms.Context, row gms.Row, inner bool) (null bool, _ error) {
	x.key = x.key[:0]
	for _, eq := range x.equalities {
		e := eq.outer
		if inner {
			e = eq.inner
		}
		v, err := e.Eval(ctx, row)
		if v == nil || err != nil {
			return true, err
		}
		if _, isText := v.(string); !isText || eq.as != types.LongText {
			if v, _, err = eq.as.Convert(ctx, v); gms.ErrTruncatedIncorrect.Is(err) {
				ctx.Warn(mysql.ERTruncatedWrongValue, "%s", err)
			} else if err != nil {
				return true, err
			}
		}
		if x.key, err = appendKey(ctx, x.key, eq.as, v); err != nil {
			return true, err
		}
	}
	return false, nil
}

// find returns the rows for which all equalities may be true. With unknown set, it also returns
// those for which they may be NULL.
func (x *index) find(ctx *gms.Context, outer gms.Row, unknown bool) (gms.RowIter, error) {
	null, err := x.setKey(ctx, outer, false)
	var lists [][]gms.Row
	if unknown {
		lists = append(lists, x.nulls)
	}
	if !null {
		lists = append(lists, x.byKey[string(x.key)])
	} else if unknown {
		for _, rows := range x.byKey {
			lists = append(lists, rows)
		}
	}
	return &listIter{lists}, err
}

type listIter struct{ lists [][]gms.Row }

func (it *listIter) Next(*gms.Context) (row gms.Row, _ error) {
	for ; len(it.lists) > 0; it.lists = it.lists[1:] {
		if rows := it.lists[0]; len(rows) > 0 {
			it.lists[0] = rows[1:]
			return rows[0], nil
		}
	}
	return nil, io.EOF
}

func (*listIter) Close(*gms.Context) error { return nil }
