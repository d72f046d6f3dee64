//go:build gms_pure_go

package dialect

import (
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
)

// choiceFunctions give one of their arguments.
func choiceFunctions() map[string]function {
	return map[string]function{
		"if":       {"aaa", searchedCase},
		"coalesce": {"a*", coalesce},
		"ifnull":   {"aa", coalesce},
		"greatest": {"aa*", extreme(1)},
		"least":    {"aa*", extreme(-1)},
		"nullif":   {"aa", nullIf},
		"isnull": {"a", func(_ *gms.Context, _ string, args []gms.Expression) gms.Expression {
			return expression.NewIsNull(args[0])
		}},
	}
}

// branches returns the arguments WHEN, THEN, ..., ELSE with the results converted to their common type.
func branches(ctx *gms.Context, args []gms.Expression) ([]gms.Expression, gms.Type) {
	isResult := func(i int) bool { return i%2 == 1 || i == len(args)-1 }
	var results []gms.Type
	for i, e := range args {
		if isResult(i) {
			results = append(results, e.Type(ctx))
		}
	}
	t := commonType(results...)
	for i, e := range args {
		if isResult(i) {
			args[i] = as(ctx, t, e)
		}
	}
	return args, t
}

// choose returns the result of the first branch whose WHEN is wanted.
func choose(ctx *gms.Context, args []operand, row gms.Row, wanted func(when any) bool) any {
	for ; len(args) > 1; args = args[2:] {
		if when := args[0].value(ctx, row); failed(when) {
			return when
		} else if when != nil && wanted(when) {
			return args[1].unrounded(ctx, row)
		}
	}
	return args[0].unrounded(ctx, row)
}

func searchedCase(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	args, t := branches(ctx, args)
	for i := 0; i+1 < len(args); i += 2 {
		args[i] = truth(ctx, args[i])
	}
	return newCall(ctx, name, t, func(ctx *gms.Context, args []operand, row gms.Row) any {
		return choose(ctx, args, row, func(when any) bool { return when != int64(0) })
	}, args...)
}

// Conditional is CASE WHEN When THEN Then END, or the same with ELSE 0.
type Conditional struct {
	When, Then gms.Expression
	ElseZero   bool
}

// ConditionalOf returns nil unless e has that form.
func ConditionalOf(ctx *gms.Context, e gms.Expression) *Conditional {
	c, ok := e.(*call)
	if !ok || c.name != "case" && c.name != "if" || len(c.args) != 3 || isVariable(c.args[2].Expression) {
		return nil
	}
	other := c.args[2].unrounded(ctx, nil)
	if other != nil && (!c.kind.numeric() || !isZero(other)) {
		return nil
	}
	return &Conditional{c.args[0].Expression, c.args[1].Expression, other != nil}
}

// Holds reports whether a row takes the first branch.
func (c *Conditional) Holds(ctx *gms.Context, row gms.Row) (bool, error) {
	v, err := forEngine(operand{c.When, integer}.value(ctx, row), 0)
	return v != nil && v != int64(0), err
}

// simpleCase takes the value to look for, and then the arguments of [searchedCase].
func simpleCase(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	_, t := branches(ctx, args[1:])
	sides := args[:1:1]
	for i := 1; i+1 < len(args); i += 2 {
		sides = append(sides, args[i])
	}
	for i, side := range sameKind(ctx, sides) {
		args[max(2*i-1, 0)] = side
	}
	return newCall(ctx, name, t, func(ctx *gms.Context, args []operand, row gms.Row) any {
		v := args[0].value(ctx, row)
		if failed(v) {
			return v
		}
		return choose(ctx, args[1:], row, func(when any) bool { return order(ctx, v, when) == 0 })
	}, args...)
}

// sameKind converts expressions so that [order] can compare their values.
func sameKind(ctx *gms.Context, list []gms.Expression) []gms.Expression {
	return allAs(ctx, comparisonType(ctx, list...), list)
}

func coalesce(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	t := commonType(typesOf(ctx, args)...)
	return newCall(ctx, name, t, func(ctx *gms.Context, args []operand, row gms.Row) any {
		for _, arg := range args {
			if v := arg.unrounded(ctx, row); v != nil {
				return v
			}
		}
		return nil
	}, allAs(ctx, t, args)...)
}

func nullIf(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	t, k := plainType(args[0].Type(ctx)), kindOf(comparisonType(ctx, args...))
	if k == text {
		args = allAs(ctx, text.typ(0), args)
	}
	return newCall(ctx, name, t, func(ctx *gms.Context, args []operand, row gms.Row) any {
		v := args[0].value(ctx, row)
		switch a, b := convert(ctx, v, k), convert(ctx, args[1].value(ctx, row), k); {
		case failed(a):
			return a
		case failed(b):
			return b
		case a != nil && order(ctx, a, b) == 0:
			return nil
		}
		return v
	}, args...)
}

// extreme builds greatest for the sign 1, and least for -1.
func extreme(sign int) builder {
	return func(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
		t := commonType(typesOf(ctx, args)...)
		if by := comparisonType(ctx, args...); kindOf(t) == text && kindOf(by).instant() {
			args = arguments(ctx, name, "t*", args)
			t = commonType(typesOf(ctx, args)...)
		} else if kindOf(t) == text && kindOf(by) != text {
			Refuse("the arguments of %s mix types: CAST them to one", name)
		}
		return newCall(ctx, name, t, strict(func(ctx *gms.Context, v values) any {
			return slices.MaxFunc(v, func(a, b any) int { return sign * order(ctx, a, b) })
		}), allAs(ctx, t, args)...)
	}
}
