//go:build gms_pure_go

package rewrite

import (
	"slices"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
	"github.com/timesplice/timesplice/internal/app/sql/internal/syntax"
)

// resolveHaving resolves the names in HAVING that are both an alias and a column, as n is after
// sum(n) AS n. MySQL takes the alias unless GROUP BY has the column, while the engine takes the column.
func resolveHaving(s *ast.Select) {
	if s.Having == nil {
		return
	}
	names := func(e ast.Expr, name ast.ColIdent) bool {
		c, ok := e.(*ast.ColName)
		return ok && c.Name.Equal(name)
	}
	moves := havingMoves(s)
	var resolve func(e ast.Expr) ast.Expr
	used := []any{s.SelectExprs} // the places whose columns the engine takes first
	var aliases []*ast.AliasedExpr
	resolve = func(e ast.Expr) ast.Expr {
		switch e := e.(type) {
		case *ast.Subquery:
			return e
		case *ast.GroupConcatExpr, *ast.FuncExpr:
			if f, ok := e.(*ast.FuncExpr); !ok || dialect.IsAggregate(f.Name.Lowered()) {
				used = append(used, e)
				return e
			}
		case *ast.ColName:
			if !e.Qualifier.IsEmpty() || slices.ContainsFunc(s.GroupBy, func(by ast.Expr) bool { return names(by, e.Name) }) {
				return e
			}
			for _, item := range s.SelectExprs {
				if item, ok := item.(*ast.AliasedExpr); ok && item.As.Equal(e.Name) && !names(item.Expr, e.Name) {
					if aggregated, _ := callsIn(item); moves || aggregated > 0 && mentions(s.SelectExprs, e.Name) {
						return item.Expr
					}
					aliases = append(aliases, item)
				}
			}
			return e
		}
		syntax.Replace(e, resolve)
		return e
	}
	syntax.Replace(s.Having, resolve)
	for _, alias := range aliases {
		if mentions(used, alias.As) {
			dialect.Refuse("in HAVING, %.60s is both an alias and a column: give the alias another name", alias.As)
		}
	}
}

// havingMoves reports whether HAVING must become the WHERE of an outer query, without its aliases.
// In an aggregate there, the engine finds only the first of a join's columns that have one name.
func havingMoves(s *ast.Select) (qualified bool) {
	if s.Having == nil || len(s.From) == 0 {
		return false
	}
	syntax.Walk(s.Having, func(n ast.SQLNode, _ int) bool {
		c, ok := n.(*ast.ColName)
		qualified = qualified || ok && !c.Qualifier.IsEmpty()
		return true
	})
	_, isTable := s.From[0].(*ast.AliasedTableExpr)
	aggregated, _ := callsIn(s.Having)
	return qualified && aggregated > 0 && (len(s.From) > 1 || !isTable)
}

// mentions reports whether a part of a statement has a column with the given name, outside its subqueries.
func mentions(part any, name ast.ColIdent) (found bool) {
	syntax.Walk(part, func(n ast.SQLNode, _ int) bool {
		c, ok := n.(*ast.ColName)
		_, isSubquery := n.(*ast.Subquery)
		found = found || ok && c.Name.Equal(name)
		return !found && !isSubquery
	})
	return found
}
