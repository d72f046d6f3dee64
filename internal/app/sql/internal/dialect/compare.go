//go:build gms_pure_go

package dialect

import (
	"regexp"
	"slices"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/types"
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

var plainNumber = regexp.MustCompile(`^-?\d{1,35}(\.\d{1,30})?$`)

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
			if _, ok := parseTime(s); kindOf(all[i]).numeric() || isText && !ok {
				refuse("a time is compared with %.60s, which is no time: write it as '2024-03-01 12:00:00', or use from_unixtime()", e)
			}
		}
		return types.DatetimeMaxPrecision
	case has(func(k kind) bool { return k == clock }):
		if has(kind.numeric) {
			refuse("a time of day is compared with a number: write it as '12:00:00'")
		}
		return types.Time
	case !has(kind.numeric):
		return commonType(all...)
	}
	for i, e := range list {
		if kindOf(all[i]) != text {
			continue
		}
		all[i] = types.Float64
		if s, _ := constantOf(ctx, e).(string); plainNumber.MatchString(s) { // many drivers send numbers as text
			all[i] = decimalType(int(-toDecimal(ctx, s).(*apd.Decimal).Exponent))
		}
	}
	return commonType(all...)
}

// alike gives the sides of a comparison the very same type. The engine compares and hashes such
// sides rightly, while it rounds or truncates many that differ. Texts keep their collations.
func alike(ctx *gms.Context, list []gms.Expression) []gms.Expression {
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
		args = alike(ctx, args)
		return of(args[0], args[1])
	}}
}

func between(ctx *gms.Context, _ string, args []gms.Expression) gms.Expression {
	args = alike(ctx, args)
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
	sides := alike(ctx, []gms.Expression{asNumber(ctx, e), expression.NewLiteral(int64(0), types.Int64)})
	return expression.NewNot(expression.NewEquals(sides[0], sides[1]))
}

// set holds values of one kind, and NULL.
type set map[any]struct{}

// contains is SQL's IN.
func (s set) contains(ctx *gms.Context, v any) any {
	if failed(v) {
		return v
	}
	_, hasNull := s[nil]
	if _, has := s[keyOf(ctx, v)]; has && v != nil {
		return true
	} else if hasNull || v == nil && len(s) > 0 {
		return nil
	}
	return false
}

func inList(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	if t, ok := args[0].Type(ctx).(gms.TypeWithCollation); ok && (t.Collation() != gms.Collation_utf8mb4_0900_bin || types.IsEnum(args[0].Type(ctx))) {
		return expression.NewInTuple(args[0], expression.NewTuple(args[1:]...)) // a column of information_schema
	}
	whole := kindOf(comparisonType(ctx, args...))
	for _, item := range args[1:] {
		if k := kindOf(comparisonType(ctx, args[0], item)); kindOf(item.Type(ctx)) != null && kindOf(args[0].Type(ctx)) != null && k != whole && (!k.exact() || !whole.exact()) {
			refuse("the list after IN mixes types: write all its values as numbers, or all as text")
		}
	}
	args = alike(ctx, args)
	constants := set{}
	var variables []int
	for i, item := range args[1:] {
		if isVariable(item) {
			variables = append(variables, i+1)
		} else {
			constants[keyOf(ctx, constantOf(ctx, item))] = struct{}{}
		}
	}
	return newCall(ctx, name, types.Boolean, func(ctx *gms.Context, args []operand, row gms.Row) any {
		v := args[0].value(ctx, row)
		if absent(v) {
			return v
		}
		found := constants.contains(ctx, v)
		for _, i := range variables {
			switch item := args[i].value(ctx, row); {
			case found == true:
			case failed(item):
				return item
			case item == nil:
				found = nil
			case order(ctx, v, item) == 0:
				found = true
			}
		}
		return found
	}, args...)
}

// inSubquery looks a value up in a set. The engine's own IN converts the value to the subquery's type.
func inSubquery(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	k := kindOf(comparisonType(ctx, args...))
	var members set
	return newCall(ctx, name, types.Boolean, func(ctx *gms.Context, args []operand, row gms.Row) any {
		if subquery := args[1].Expression.(*plan.Subquery); members == nil || !subquery.CanCacheResults() {
			list, err := subquery.EvalMultiple(ctx, row)
			if err != nil {
				return err
			}
			members = make(set, len(list))
			for _, v := range list {
				if v = convert(ctx, canonical(v), k); failed(v) {
					return v
				}
				members[keyOf(ctx, v)] = struct{}{}
			}
		}
		return members.contains(ctx, convert(ctx, args[0].value(ctx, row), k))
	}, args...)
}
