//go:build gms_pure_go

package pushdown

import (
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// translator turns the engine's conditions on one table into trees for the shards.
type translator struct {
	ctx *gms.Context
	// column returns the table's column that e is, or nil.
	column func(e gms.Expression) *expr.Column
	used   []*expr.Column
	err    error // a constant that makes no sense
}

// tree returns a condition that holds wherever e has the wanted truth value, and whether it holds
// nowhere else. NULL is neither true nor false.
func (t *translator) tree(e gms.Expression, want bool) (_ *expr.Expr, exact bool) {
	switch e := e.(type) {
	case *expression.Not:
		return t.tree(e.Child, !want)
	case *expression.And:
		return t.join(expr.OpAnd, want, e.LeftChild, e.RightChild)
	case *expression.Or:
		return t.join(expr.OpOr, want, e.LeftChild, e.RightChild)
	case *expression.Between:
		return t.join(expr.OpAnd, want, expression.NewGreaterThanOrEqual(e.Val, e.Lower), expression.NewLessThanOrEqual(e.Val, e.Upper))
	}
	if tree := t.test(e, want); tree != nil {
		return tree, true
	}
	return t.nearUnixTime(e, want), false
}

func (t *translator) join(op expr.Op, want bool, left, right gms.Expression) (*expr.Expr, bool) {
	a, aExact := t.tree(left, want)
	b, bExact := t.tree(right, want)
	return expr.Join(wanted(op, want), a, b), aExact && bExact
}

func wanted(op expr.Op, want bool) expr.Op {
	if want {
		return op
	}
	return op.Opposite()
}

// test translates a condition that is no AND, OR or NOT. It returns nil unless it can do so exactly.
func (t *translator) test(e gms.Expression, want bool) *expr.Expr {
	if op, left, right := comparisonOf(e); left != nil {
		return t.compare(wanted(op, want), left, right)
	}
	switch e := e.(type) {
	case *expression.NullSafeEquals:
		return t.nullSafeEquals(e.Left(), e.Right(), want)
	case gms.FunctionExpression:
		if args := e.Children(); e.FunctionName() == dialect.In {
			return t.in(dialect.Compared(args[0]), args[1:], want)
		}
	case *expression.Like:
		return t.like(e, want)
	case *expression.IsNull:
		return t.isNull(e.Child, want)
	case *expression.GetField:
		if c := t.use(e); c != nil && (c.Type == expr.Boolean || c.Type.Numeric()) {
			return t.compare(wanted(expr.Ne, want), e, expression.NewLiteral(int8(0), types.Int8))
		}
	}
	if v, ok := t.evaluate(e); ok {
		if v == nil {
			return expr.Or()
		} else if truth, err := gms.ConvertToBool(t.ctx, v); err == nil {
			return expr.Join(wanted(expr.OpAnd, truth == want))
		}
	}
	return nil
}

// comparisonOf returns the parts of a comparison. The sides are nil if e is none.
func comparisonOf(e gms.Expression) (op expr.Op, left, right gms.Expression) {
	switch e.(type) {
	case *expression.Equals:
		op = expr.Eq
	case *expression.LessThan:
		op = expr.Lt
	case *expression.LessThanOrEqual:
		op = expr.Le
	case *expression.GreaterThan:
		op = expr.Gt
	case *expression.GreaterThanOrEqual:
		op = expr.Ge
	default:
		return op, nil, nil
	}
	return op, e.Children()[0], e.Children()[1]
}

func (t *translator) use(e gms.Expression) *expr.Column {
	c := t.column(dialect.Compared(e))
	if c != nil {
		t.used = append(t.used, c)
	}
	return c
}

var mirrored = map[expr.Op]expr.Op{expr.Eq: expr.Eq, expr.Ne: expr.Ne, expr.Lt: expr.Gt, expr.Gt: expr.Lt, expr.Le: expr.Ge, expr.Ge: expr.Le}

func (t *translator) compare(op expr.Op, left, right gms.Expression) *expr.Expr {
	if isConstant(t.ctx, left) {
		op, left, right = mirrored[op], right, left
	}
	v, ok := t.evaluate(right)
	if !ok {
		return nil
	} else if v == nil {
		return expr.Or()
	}
	c := t.use(left)
	if c == nil {
		return t.comparePeriod(op, left, v)
	}
	if value, ok := t.constant(c, v); ok {
		return c.Test(op, value)
	}
	return nil
}

func (t *translator) nullSafeEquals(left, right gms.Expression, want bool) *expr.Expr {
	if isConstant(t.ctx, left) {
		left, right = right, left
	}
	if v, ok := t.evaluate(right); ok && v == nil {
		return t.isNull(left, want)
	}
	compared, null := t.compare(wanted(expr.Eq, want), left, right), t.isNull(left, true)
	if want || compared == nil {
		return compared
	} else if null == nil {
		return nil
	}
	return expr.Or(compared, null)
}

func (t *translator) isNull(e gms.Expression, want bool) *expr.Expr {
	if c := t.use(e); c != nil {
		return c.Test(wanted(expr.IsNull, want))
	}
	return nil
}

func (t *translator) in(left gms.Expression, list []gms.Expression, want bool) *expr.Expr {
	c := t.use(left)
	var values []expr.Value
	var tests []*expr.Expr
	for _, item := range list {
		if v, ok := t.evaluate(item); ok && v != nil && c != nil {
			if value, ok := t.constant(c, v); ok {
				values = append(values, value)
				continue
			}
		}
		test := t.compare(wanted(expr.Eq, want), left, item)
		if test == nil {
			return nil
		}
		tests = append(tests, test)
	}
	if len(values) > 0 {
		tests = append(tests, c.Test(wanted(expr.In, want), values...))
	}
	return expr.Join(wanted(expr.OpOr, want), tests...)
}

func (t *translator) like(e *expression.Like, want bool) *expr.Expr {
	c := t.use(e.LeftChild)
	v, _ := t.evaluate(e.RightChild)
	if pattern, ok := v.(string); ok && c != nil && c.Type == expr.Text && e.Escape == nil {
		if value, ok := t.constant(c, pattern); ok {
			return c.Test(wanted(expr.Like, want), value)
		}
	}
	return nil
}
