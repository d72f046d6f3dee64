//go:build gms_pure_go

package dialect

import (
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/types"
)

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
			Refuse("the list after IN mixes types: write all its values as numbers, or all as text")
		}
	}
	if args = sameType(ctx, args); whole == text {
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
		Refuse("IN needs a list, or a subquery with %d columns", width)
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
