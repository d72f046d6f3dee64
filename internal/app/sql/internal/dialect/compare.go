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
			refuse("a boolean is compared with the text '%s', which counts as 0: write TRUE, without quotes", s)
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
	if args = alike(ctx, args); kindOf(args[0].Type(ctx)) == document {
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
	sides := alike(ctx, []gms.Expression{asNumber(ctx, e), expression.NewLiteral(int64(0), types.Int64)})
	return expression.NewNot(expression.NewEquals(sides[0], sides[1]))
}

// set holds the results of [keyOf].
type set map[any]struct{}

func inList(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	if t, ok := args[0].Type(ctx).(gms.TypeWithCollation); ok && (t.Collation() != gms.Collation_utf8mb4_0900_bin || types.IsEnum(args[0].Type(ctx))) {
		return expression.NewInTuple(args[0], expression.NewTuple(args[1:]...)) // a column of information_schema
	}
	whole := kindOf(comparisonType(ctx, args...))
	for _, item := range args[1:] {
		if kindOf(item.Type(ctx)).exact() && whole.exact() {
			continue
		}
		if k := kindOf(comparisonType(ctx, args[0], item)); kindOf(item.Type(ctx)) != null && kindOf(args[0].Type(ctx)) != null && k != whole && (!k.exact() || !whole.exact()) {
			refuse("the list after IN mixes types: write all its values as numbers, or all as text")
		}
	}
	if args = alike(ctx, args); whole == text {
		args = allAs(ctx, types.LongText, args)
	}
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
		var found any = false
		if _, has := constants[keyOf(ctx, v)]; has {
			return true
		} else if _, hasNull := constants[nil]; hasNull {
			found = nil
		}
		for _, i := range variables {
			switch item := args[i].value(ctx, row); {
			case failed(item):
				return item
			case item == nil:
				found = nil
			case order(ctx, v, item) == 0:
				return true
			}
		}
		return found
	}, args...)
}

// inSubquery takes one or more values, and a subquery with as many columns. The engine's own IN
// converts the values to the subquery's types.
func inSubquery(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	width := len(args) - 1
	subquery, ok := args[width].(*plan.Subquery)
	if !ok || len(subquery.Query.Schema(ctx)) != width {
		refuse("IN needs a list, or a subquery with %d columns", width)
	}
	members := &rowSet{kinds: make([]kind, width)}
	for i, column := range subquery.Query.Schema(ctx) {
		members.kinds[i] = kindOf(comparisonType(ctx, args[i], expression.NewGetField(0, column.Type, column.Name, true)))
	}
	return newCall(ctx, name, types.Boolean, func(ctx *gms.Context, args []operand, row gms.Row) any {
		if subquery := args[width].Expression.(*plan.Subquery); members.keys == nil || !subquery.CanCacheResults() {
			list, err := subquery.EvalMultiple(ctx, row)
			if err == nil {
				err = members.load(ctx, list)
			}
			if err != nil {
				return err
			}
		}
		v := make(values, width)
		if err := evaluate(ctx, v, args[:width], row, false); err != nil {
			return err
		}
		return members.contains(ctx, v)
	}, args...)
}

// rowSet holds the rows of a subquery, as the keys of their values.
type rowSet struct {
	kinds          []kind
	keys           set      // of the rows without NULL
	all, withNulls []values // which can be compared only one by one
}

// keysOf returns the keys of a row's values, and a key of them all, which is nil if one is NULL.
func (s *rowSet) keysOf(ctx *gms.Context, row values) (keys values, whole any, _ error) {
	keys = make(values, len(row))
	for i, v := range row {
		if v = convert(ctx, canonical(v), s.kinds[i]); failed(v) {
			return nil, nil, v.(error)
		}
		keys[i] = keyOf(ctx, v)
	}
	if slices.Contains(keys, nil) {
		return keys, nil, nil
	}
	return keys, joinKeys(keys), nil
}

func joinKeys(keys values) any {
	if len(keys) == 1 {
		return keys[0]
	}
	return [2]any{keys[0], joinKeys(keys[1:])}
}

func (s *rowSet) load(ctx *gms.Context, rows []any) error {
	s.keys, s.all, s.withNulls = make(set, len(rows)), nil, nil
	for _, row := range rows {
		columns := values{row}
		if len(s.kinds) > 1 {
			columns = row.([]any)
		}
		keys, whole, err := s.keysOf(ctx, columns)
		if err != nil {
			return err
		} else if _, again := s.keys[whole]; again {
			continue
		} else if s.all = append(s.all, keys); whole == nil {
			s.withNulls = append(s.withNulls, keys)
		} else {
			s.keys[whole] = struct{}{}
		}
	}
	return nil
}

// contains is SQL's IN: NULL if no row is equal, but one differs only where a side is NULL.
func (s *rowSet) contains(ctx *gms.Context, row values) any {
	keys, whole, err := s.keysOf(ctx, row)
	candidates := s.withNulls
	if _, has := s.keys[whole]; has || err != nil {
		return result(true, err)
	} else if whole == nil {
		candidates = s.all
	}
	for _, other := range candidates {
		if slices.EqualFunc(keys, other, func(a, b any) bool { return a == nil || b == nil || a == b }) {
			return nil
		}
	}
	return false
}
