//go:build gms_pure_go

package dialect

import (
	"regexp"
	"slices"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/timesplice/timesplice/internal/app/sql/internal/mysqltime"
)

// compared names the conversion of one side of a comparison.
const compared = "compared"

// Compared returns what e converts for a comparison, or else e.
func Compared(e gms.Expression) gms.Expression {
	if c, ok := e.(*call); ok && c.name == compared {
		return c.args[0].Expression
	}
	return e
}

var (
	plainNumber = regexp.MustCompile(`^-?\d{1,35}(\.\d{1,30})?$`)
	trueWord    = regexp.MustCompile(`(?i)^(true|t|yes|y)$`)
)

// comparisonType returns the type in which the given expressions are compared with each other.
func comparisonType(ctx *gms.Context, list ...gms.Expression) gms.Type {
	all := typesOf(ctx, list)
	has := func(is func(kind) bool) bool {
		return slices.ContainsFunc(all, func(t gms.Type) bool { return is(kindOf(t)) })
	}
	switch {
	case has(func(k kind) bool { return k == document }):
		return types.JSON
	case has(kind.instant):
		for i, e := range list {
			s, isText := constantOf(ctx, e).(string)
			if _, ok := mysqltime.Parse(s); kindOf(all[i]).numeric() || isText && !ok {
				Refuse("a time is compared with %.60s, which is no time: write it as '2024-03-01 12:00:00', or use from_unixtime()", e)
			}
		}
		return types.DatetimeMaxPrecision
	case has(func(k kind) bool { return k == clock }):
		if has(kind.numeric) {
			Refuse("a time of day is compared with a number: write it as '12:00:00'")
		}
		return types.Time
	case !has(kind.numeric):
		return commonType(all...)
	}
	long := has(func(k kind) bool { return k == text }) && slices.ContainsFunc(list, func(e gms.Expression) bool { return isLong(constantOf(ctx, e)) })
	for i, e := range list {
		if kindOf(all[i]) != text {
			continue
		}
		if all[i] = types.Float64; long { // or id = 9007199254740993 would match its neighbour too
			all[i] = decimalType(maxScale)
		}
		if s, _ := constantOf(ctx, e).(string); plainNumber.MatchString(s) { // many drivers send numbers as text
			all[i] = decimalType(int(-toDecimal(ctx, s).(*apd.Decimal).Exponent))
		} else if trueWord.MatchString(s) && slices.ContainsFunc(all, types.IsBoolean) {
			Refuse("a boolean is compared with the text '%s', which counts as 0: write TRUE, without quotes", s)
		}
	}
	return commonType(all...)
}

// isLong reports whether v is an exact number with more digits than a double is sure to keep.
func isLong(v any) bool {
	const kept = 15
	switch v := canonical(v).(type) {
	case int64:
		return apd.New(v, 0).NumDigits() > kept
	case *apd.Decimal:
		return v.NumDigits() > kept
	}
	return false
}

// sameType gives the sides of a comparison the very same type. The engine compares and hashes such
// sides rightly, while it rounds or truncates many that differ. Texts keep their collations.
func sameType(ctx *gms.Context, list []gms.Expression) []gms.Expression {
	all := typesOf(ctx, list)
	if !slices.ContainsFunc(all, func(t gms.Type) bool { return !t.Equals(all[0]) }) {
		return list
	}
	t := comparisonType(ctx, list...)
	list = slices.Clone(list)
	for i, e := range list {
		if k := kindOf(all[i]); k != null && !all[i].Equals(t) && (k != text || kindOf(t) != text) {
			list[i] = newCall(ctx, compared, t, func(ctx *gms.Context, args []operand, row gms.Row) any { return args[0].value(ctx, row) }, e)
		}
	}
	return list
}

// comparison builds one of the engine's comparisons, which the planning of joins and scans knows.
func comparison[E gms.Expression](of func(left, right gms.Expression) E) function {
	return function{"aa", func(ctx *gms.Context, _ string, args []gms.Expression) gms.Expression {
		args = sameType(ctx, args)
		plain := gms.Expression(of(args[0], args[1]))
		if kindOf(args[0].Type(ctx)) != document || kindOf(args[1].Type(ctx)) != document {
			return plain
		}
		_, nullSafe := plain.(*expression.NullSafeEquals)
		ordered := newCall(ctx, "json_order", types.Int64, func(ctx *gms.Context, args []operand, row gms.Row) any {
			a, b := args[0].value(ctx, row), args[1].value(ctx, row)
			for _, v := range []any{a, b} {
				if absent(v) && (v != nil || !nullSafe) {
					return v
				}
			}
			return int64(order(ctx, a, b))
		}, args...)
		return of(ordered, expression.NewLiteral(int64(0), types.Int64))
	}}
}

func between(ctx *gms.Context, _ string, args []gms.Expression) gms.Expression {
	if args = sameType(ctx, args); kindOf(args[0].Type(ctx)) == document {
		return expression.NewAnd(comparison(expression.NewGreaterThanOrEqual).build(ctx, "", args[:2]),
			comparison(expression.NewLessThanOrEqual).build(ctx, "", []gms.Expression{args[0], args[2]}))
	}
	return expression.NewBetween(args[0], args[1], args[2])
}

func like(_ *gms.Context, _ string, args []gms.Expression) gms.Expression {
	return expression.NewLike(args[0], args[1], append(args, nil)[2])
}

// truth makes a condition of any value, since the engine takes some fractions and texts for false.
func truth(ctx *gms.Context, e gms.Expression) gms.Expression {
	if k := kindOf(e.Type(ctx)); k == integer || k == null {
		return e
	}
	sides := sameType(ctx, []gms.Expression{asNumber(ctx, e), expression.NewLiteral(int64(0), types.Int64)})
	return expression.NewNot(expression.NewEquals(sides[0], sides[1]))
}
