//go:build gms_pure_go

package rewrite

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
	"github.com/timesplice/timesplice/internal/app/sql/internal/syntax"
)

// callsIn counts the aggregates in a part of a SELECT, and lists its window functions, without those of subqueries.
func callsIn(part any) (aggregated int, windows []*ast.FuncExpr) {
	syntax.Walk(part, func(n ast.SQLNode, _ int) bool {
		switch n := n.(type) {
		case *ast.Subquery:
			return false
		case *ast.GroupConcatExpr:
			aggregated++
		case *ast.FuncExpr:
			if n.Over != nil {
				windows = append(windows, n)
			} else if dialect.IsAggregate(n.Name.Lowered()) {
				aggregated++
			}
		}
		return true
	})
	return aggregated, windows
}

// arrangeWindows writes out the named windows of a SELECT, and gives its grouping a subquery if it has windows.
func arrangeWindows(s *ast.Select) {
	if _, windows := callsIn([]any{s.Where, s.GroupBy, s.Having}); len(windows) > 0 {
		dialect.Refuse("a window function can't be used in WHERE, GROUP BY or HAVING: compute it in a subquery")
	}
	aggregated, windows := callsIn([]any{s.SelectExprs, s.OrderBy, s.Window})
	for _, f := range windows {
		inherit(f.Over, s.Window)
		if _, nested := callsIn([]any{f.Exprs, f.Over}); len(nested) > 0 {
			dialect.Refuse("a window function can't be used in another: compute it in a subquery")
		}
	}
	s.Window = nil
	if len(windows) > 0 && (aggregated > 0 || len(s.GroupBy) > 0 || s.Having != nil) || havingMoves(s) {
		groupFirst(s)
	}
}

// groupFirst moves the grouping of a SELECT into a subquery, since the engine can't have both groups
// and windows in one. The subquery keeps the positions and aliases that GROUP BY and HAVING may use.
func groupFirst(s *ast.Select) {
	inner := &ast.Select{SelectExprs: slices.Clone(s.SelectExprs), From: s.From, Where: s.Where, GroupBy: s.GroupBy, Having: s.Having}
	column := func(i int) *ast.ColName { return ast.NewColName(fmt.Sprint("grouped ", i+1)) }
	var lift func(e ast.Expr) ast.Expr
	lift = func(e ast.Expr) ast.Expr {
		if aggregated, windows := callsIn(e); len(windows) > 0 || aggregated == 0 && !contains[*ast.ColName](e) && !contains[*ast.Subquery](e) {
			syntax.Replace(e, lift)
			return e
		}
		switch e.(type) {
		case ast.ValTuple, *ast.IntervalExpr: // they are no values
			syntax.Replace(e, lift)
			return e
		}
		inner.SelectExprs = append(inner.SelectExprs, &ast.AliasedExpr{Expr: e, As: column(len(inner.SelectExprs)).Name})
		return column(len(inner.SelectExprs) - 1)
	}
	var names []string
	for i, item := range s.SelectExprs {
		item, ok := item.(*ast.AliasedExpr)
		if !ok {
			dialect.Refuse("* can't be used with groups here: name the columns")
		}
		name := cmp.Or(item.As.String(), item.InputExpression)
		if c, ok := item.Expr.(*ast.ColName); ok && name == "" {
			name = c.Name.String()
		}
		names = append(names, strings.ToLower(name))
		outer := &ast.AliasedExpr{Expr: column(i), As: ast.NewColIdent(name)}
		if _, windows := callsIn(item); len(windows) > 0 {
			outer.Expr = lift(item.Expr)
			inner.SelectExprs[i] = &ast.AliasedExpr{Expr: numberOf(0), As: column(i).Name}
		}
		s.SelectExprs[i] = outer
	}
	for _, by := range s.OrderBy {
		if c, ok := by.Expr.(*ast.ColName); !ok || !c.Qualifier.IsEmpty() || !slices.Contains(names, c.Name.Lowered()) {
			by.Expr = lift(by.Expr)
		}
	}
	var having *ast.Where
	if havingMoves(s) {
		having, inner.Having = ast.NewWhere(ast.WhereStr, lift(s.Having.Expr)), nil
	}
	groups := &ast.Subquery{Select: inner}
	for i := range inner.SelectExprs {
		groups.Columns = append(groups.Columns, column(i).Name)
	}
	s.From = ast.TableExprs{&ast.AliasedTableExpr{Expr: groups, As: ast.NewTableIdent("grouped")}}
	s.Where, s.GroupBy, s.Having = having, nil, nil
}

// contains reports whether a part of a statement has a node of the type N, at any depth.
func contains[N ast.SQLNode](part any) (found bool) {
	syntax.Walk(part, func(n ast.SQLNode, _ int) bool {
		_, is := n.(N)
		found = found || is
		return !found
	})
	return found
}

// afterGrouping returns the places of the expressions with subqueries that a SELECT computes after its groups or windows.
func afterGrouping(s *ast.Select) (places []*ast.Expr) {
	if aggregated, windows := callsIn([]any{s.SelectExprs, s.OrderBy}); aggregated+len(windows)+len(s.GroupBy) == 0 {
		return nil
	}
	for _, item := range s.SelectExprs {
		if item, ok := item.(*ast.AliasedExpr); ok && contains[*ast.Subquery](item) {
			places = append(places, &item.Expr)
		}
	}
	for _, by := range s.OrderBy {
		if contains[*ast.Subquery](by) {
			places = append(places, &by.Expr)
		}
	}
	return places
}
