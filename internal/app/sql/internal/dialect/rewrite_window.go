//go:build gms_pure_go

package dialect

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/app/sql/internal/syntax"
)

// windowCall returns the call that [newWindow] binds.
func windowCall(name string, args []ast.Expr, clause *ast.Over) *ast.FuncExpr {
	o := over{Name: name, Args: len(args), Partitions: len(clause.PartitionBy), Bounds: [2]bound{{Side: -1, Unbounded: true}}}
	args = append(args, clause.PartitionBy...)
	for _, by := range clause.OrderBy {
		args, o.Signs = append(args, by.Expr), append(o.Signs, signOf(by))
	}
	offsets := []ast.Expr{numberOf(0), numberOf(0)}
	if frame := clause.Frame; frame != nil {
		o.Rows = frame.Unit == ast.RowsUnit
		for i, b := range [...]*ast.FrameBound{frame.Extent.Start, cmp.Or(frame.Extent.End, &ast.FrameBound{Type: ast.CurrentRow})} {
			o.Bounds[i] = map[ast.BoundType]bound{
				ast.UnboundedPreceding: {Side: -1, Unbounded: true}, ast.ExprPreceding: {Side: -1},
				ast.UnboundedFollowing: {Side: 1, Unbounded: true}, ast.ExprFollowing: {Side: 1},
			}[b.Type]
			if interval, ok := b.Expr.(*ast.IntervalExpr); ok {
				offsets[i], o.Bounds[i].Unit = interval.Expr, strings.ToLower(interval.Unit)
			} else if b.Expr != nil {
				offsets[i] = b.Expr
			}
		}
	}
	description, _ := json.Marshal(o) // it has only texts, numbers and booleans
	f := callOf(windowName, slices.Concat([]ast.Expr{textOf(string(description))}, args, offsets)...)
	f.Over = new(ast.Over)
	return f
}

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
			} else if isAggregate(n.Name.Lowered()) {
				aggregated++
			}
		}
		return true
	})
	return aggregated, windows
}

// arrange writes out the named windows of a SELECT, and gives its grouping a subquery if it has windows.
func arrange(s *ast.Select) {
	if _, windows := callsIn([]any{s.Where, s.GroupBy, s.Having}); len(windows) > 0 {
		refuse("a window function can't be used in WHERE, GROUP BY or HAVING: compute it in a subquery")
	}
	aggregated, windows := callsIn([]any{s.SelectExprs, s.OrderBy, s.Window})
	for _, f := range windows {
		inherit(f.Over, s.Window)
		if _, nested := callsIn([]any{f.Exprs, f.Over}); len(nested) > 0 {
			refuse("a window function can't be used in another: compute it in a subquery")
		}
	}
	s.Window = nil
	if len(windows) > 0 && (aggregated > 0 || len(s.GroupBy) > 0 || s.Having != nil) || havingMoves(s) {
		groupFirst(s)
	}
}

// inherit adds to a window what the named windows that it refers to have.
func inherit(w *ast.Over, named ast.Window) {
	for steps := 0; !w.NameRef.IsEmpty(); steps++ {
		i := slices.IndexFunc(named, func(d *ast.WindowDef) bool { return d.Name.Equal(w.NameRef) })
		if i < 0 || steps > len(named) {
			refuse("the window %.60s isn't defined, or is defined by itself", w.NameRef)
		}
		base := named[i]
		if len(w.PartitionBy) > 0 || len(w.OrderBy) > 0 && len(base.OrderBy) > 0 || w.Frame != nil && base.Frame != nil {
			refuse("a window may only add an ORDER BY or a frame to the window %.60s", w.NameRef)
		}
		w.NameRef, w.PartitionBy, w.Frame = base.NameRef, slices.Clone(base.PartitionBy), cmp.Or(w.Frame, base.Frame)
		for _, by := range base.OrderBy {
			w.OrderBy = append(w.OrderBy, new(*by))
		}
	}
}

// groupFirst moves the grouping of a SELECT into a subquery, since the engine can't have both groups
// and windows in one. The subquery keeps the positions and aliases that GROUP BY and HAVING may use.
func groupFirst(s *ast.Select) {
	inner := &ast.Select{SelectExprs: slices.Clone(s.SelectExprs), From: s.From, Where: s.Where, GroupBy: s.GroupBy, Having: s.Having}
	column := func(i int) *ast.ColName { return ast.NewColName(fmt.Sprint("grouped ", i+1)) }
	var lift func(e ast.Expr) ast.Expr
	lift = func(e ast.Expr) ast.Expr {
		if aggregated, windows := callsIn(e); len(windows) > 0 || aggregated == 0 && !isReference(e) {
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
			refuse("* can't be used with groups here: name the columns")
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

// isReference reports whether e uses a column or a subquery.
func isReference(e ast.Expr) (found bool) {
	syntax.Walk(e, func(n ast.SQLNode, _ int) bool {
		switch n.(type) {
		case *ast.ColName, *ast.Subquery:
			found = true
		}
		return !found
	})
	return found
}
