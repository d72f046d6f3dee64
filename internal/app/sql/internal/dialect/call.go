//go:build gms_pure_go

package dialect

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
)

// operand is an expression whose values are taken as those of its type's kind.
type operand struct {
	gms.Expression
	kind kind
}

func operandsOf(ctx *gms.Context, list ...gms.Expression) []operand {
	operands := make([]operand, len(list))
	for i, e := range list {
		operands[i] = operand{e, kindOf(e.Type(ctx))}
	}
	return operands
}

// value returns the operand's value in a row, which may be nil or an error.
func (o operand) value(ctx *gms.Context, row gms.Row) any {
	v, err := o.Eval(ctx, row)
	if err != nil {
		return err
	}
	return convert(ctx, canonical(v), o.kind)
}

// unrounded is like value, but a quotient keeps the digits that its type doesn't show. So 1/3*3 is 1.0000.
func (o operand) unrounded(ctx *gms.Context, row gms.Row) any {
	if c, ok := o.Expression.(*call); ok && o.kind == decimal {
		return c.unrounded(ctx, row)
	}
	return o.value(ctx, row)
}

// values are the arguments of a function, each of the kind that the function asked for.
type values []any

func (v values) int(i int) int64            { return v[i].(int64) }
func (v values) decimal(i int) *apd.Decimal { return v[i].(*apd.Decimal) }
func (v values) float(i int) float64        { return v[i].(float64) }
func (v values) text(i int) string          { return v[i].(string) }
func (v values) time(i int) time.Time       { return v[i].(time.Time) }

// intOr returns an optional argument.
func (v values) intOr(i int, absent int64) int64 {
	if i < len(v) {
		return v.int(i)
	}
	return absent
}

// body computes a function's value, which may be nil or an error.
type body func(ctx *gms.Context, args []operand, row gms.Row) any

// strict returns the body of a function that is NULL if any argument is.
func strict(f func(ctx *gms.Context, v values) any) body {
	return func(ctx *gms.Context, args []operand, row gms.Row) any {
		v := make(values, len(args))
		for i, arg := range args {
			if v[i] = arg.unrounded(ctx, row); absent(v[i]) {
				return v[i]
			}
		}
		return f(ctx, v)
	}
}

// absent reports whether v is NULL or an error, which most functions pass on.
func absent(v any) bool { return v == nil || failed(v) }

func failed(v any) bool {
	_, is := v.(error)
	return is
}

// call is the expression of every operator and scalar function that this package computes.
type call struct {
	name  string
	args  []operand
	typ   gms.Type
	kind  kind
	scale int
	body  body

	// A call of constants is computed once. It doesn't become a literal, since the engine tells
	// expressions apart by their text.
	constant bool
	value    any
}

func newCall(ctx *gms.Context, name string, typ gms.Type, body body, args ...gms.Expression) *call {
	c := &call{name: name, args: operandsOf(ctx, args...), typ: typ, kind: kindOf(typ), scale: scaleOf(typ), body: body}
	if ctx.Err() == nil && !slices.ContainsFunc(args, isVariable) {
		c.value = c.unrounded(ctx, nil)
		s, _ := c.value.(string)
		if c.constant = !failed(c.value) && len(s) < 1<<10; !c.constant {
			c.value = nil
		}
	}
	return c
}

func isVariable(e gms.Expression) bool {
	switch e := e.(type) {
	case *expression.Literal:
		return false
	case *call:
		return !e.constant
	}
	return true
}

// constantOf returns the value of e, or nil if that is NULL or depends on the row.
func constantOf(ctx *gms.Context, e gms.Expression) any {
	if isVariable(e) {
		return nil
	}
	return operandsOf(ctx, e)[0].value(ctx, nil)
}

// Constant returns the value of e if that is a constant of the type T, with all the digits that an
// operator would see, and else the zero value. A decimal without a fraction counts as an integer.
func Constant[T string | int64](ctx *gms.Context, e gms.Expression) T {
	var v any
	if !isVariable(e) {
		v = operandsOf(ctx, e)[0].unrounded(ctx, nil)
	}
	if d, ok := v.(*apd.Decimal); ok {
		v = result(d.Int64())
	}
	value, _ := v.(T)
	return value
}

func (c *call) unrounded(ctx *gms.Context, row gms.Row) any {
	if c.constant {
		return c.value
	}
	v := convert(ctx, canonical(c.body(ctx, c.args, row)), c.kind)
	switch x := v.(type) {
	case rangeError:
		return x.in(c.String())
	case float64:
		if math.IsNaN(x) {
			return nil
		} else if math.IsInf(x, 0) {
			return errInfinite.in(c.String())
		}
	case *apd.Decimal:
		if (x.Exponent > 0 || x.Coeff.BitLen() > 3*maxDigits) && x.NumDigits()+int64(x.Exponent) > maxDigits {
			return errDigits.in(c.String())
		} else if x.Exponent < -2*maxScale {
			return rescale(x, 2*maxScale, apd.RoundDown)
		}
	case time.Time:
		if year := x.Year(); year < 1 || year > 9999 {
			return warn(ctx, x.Format(time.DateOnly), "day in the years 1 to 9999")
		}
	}
	return v
}

// forEngine returns a value as the engine takes it, a decimal with the digits of its type.
func forEngine(v any, scale int) (any, error) {
	switch x := v.(type) {
	case error:
		return nil, x
	case *apd.Decimal:
		return rescale(x, scale, apd.RoundHalfUp), nil
	}
	return v, nil
}

func (c *call) Eval(ctx *gms.Context, row gms.Row) (any, error) {
	return forEngine(c.unrounded(ctx, row), c.scale)
}

func (c *call) FunctionName() string       { return c.name }
func (c *call) Description() string        { return c.name }
func (c *call) Type(*gms.Context) gms.Type { return c.typ }
func (c *call) Children() []gms.Expression { return expressionsOf(c.args) }
func (*call) IsNullable(*gms.Context) bool { return true }
func (*call) Resolved() bool               { return true }

func (*call) CollationCoercibility(*gms.Context) (gms.CollationID, byte) {
	return gms.Collation_utf8mb4_0900_bin, 4 // that of a literal
}

func (c *call) WithChildren(_ *gms.Context, children ...gms.Expression) (gms.Expression, error) {
	changed := *c
	changed.args = withExpressions(c.args, children)
	return &changed, nil
}

func (c *call) String() string {
	switch {
	case c.name == compared && c.kind != float, c.name == "":
		return c.args[0].String()
	case len(c.args) == 2 && len(c.name) == 1:
		return fmt.Sprintf("(%s %s %s)", c.args[0], c.name, c.args[1])
	}
	return c.name + "(" + listOf(c.args) + ")"
}

func listOf(operands []operand) string {
	list := make([]string, len(operands))
	for i, o := range operands {
		list[i] = o.String()
	}
	return strings.Join(list, ", ")
}

func expressionsOf(operands []operand) []gms.Expression {
	list := make([]gms.Expression, len(operands))
	for i, o := range operands {
		list[i] = o.Expression
	}
	return list
}

func withExpressions(operands []operand, list []gms.Expression) []operand {
	operands = slices.Clone(operands)
	for i, e := range list {
		operands[i].Expression = e
	}
	return operands
}
