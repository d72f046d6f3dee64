//go:build gms_pure_go

package table

import (
	"context"
	"maps"
	"slices"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/app/sql/internal/syntax"
	"github.com/timesplice/timesplice/internal/base/classed"
)

// renamer replaces the aliases of columns by the columns' names. The engine can't hide a column
// from *, and would take an alias for a second column, so the engine never sees an alias.
type renamer struct {
	ctx      context.Context
	snapshot *Snapshot
	text     string // of the statement
	database string
	err      error

	ambiguous map[string]error // as in [expr.Table], for all tables so far
	// integerID tells for each alias of an id whether all tables with that alias have integers as ids.
	integerID map[string]bool
	integers  map[*ast.ColName]bool // the uses of such an alias
}

// rename changes the statement in place. Under an alias, an id has the type that it had in its
// source, so that max(trip_id) and ORDER BY trip_id mean what they meant there.
func (r *renamer) rename(statement ast.Statement) {
	r.integerID, r.integers = map[string]bool{}, map[*ast.ColName]bool{}
	r.expressions(statement, nil, nil)
	var cast func(ast.Expr) ast.Expr
	cast = func(e ast.Expr) ast.Expr {
		if column, ok := e.(*ast.ColName); ok && r.integers[column] {
			return &ast.ConvertExpr{Name: "cast", Expr: column, Type: &ast.ConvertType{Type: "signed"}}
		}
		syntax.Replace(e, cast)
		return e
	}
	if len(r.integers) > 0 {
		syntax.Replace(statement, cast)
	}
}

// query renames within a query, and returns the columns of its result.
func (r *renamer) query(query ast.SelectStatement, outer *scope) map[string]string {
	switch q := query.(type) {
	case *ast.ParenSelect:
		return r.query(q.Select, outer)
	case *ast.SetOp:
		outer = r.with(q.With, outer)
		columns := r.query(q.Left, outer)
		r.query(q.Right, outer)
		r.expressions(q.OrderBy, &scope{sources: []source{{columns: columns}}}, nil)
		return columns
	case *ast.Select:
		return r.selectFrom(q, r.with(q.With, outer))
	}
	return nil
}

func (r *renamer) selectFrom(q *ast.Select, outer *scope) map[string]string {
	s := &scope{outer: outer}
	for _, from := range q.From {
		r.from(from, s)
	}
	starred, named := map[string]string{}, map[string]string{}
	for _, item := range q.SelectExprs {
		switch item := item.(type) {
		case *ast.StarExpr:
			for _, from := range s.sources {
				if item.TableName.IsEmpty() || strings.EqualFold(from.name, item.TableName.Name.String()) {
					maps.Copy(starred, from.columns)
				}
			}
		case *ast.AliasedExpr:
			column, bare := item.Expr.(*ast.ColName)
			name := item.As
			if bare && name.IsEmpty() {
				name = column.Name
			}
			if r.expressions(item, s, nil); bare && !column.Name.Equal(name) {
				item.As = name
			}
			r.checkGrouping(q.GroupBy, item, s)
			named[name.Lowered()] = name.String()
		}
	}
	r.expressions([]ast.SQLNode{q.Where, q.GroupBy, q.Window}, s, nil)
	r.expressions(q.Having, s, named)
	for _, order := range q.OrderBy {
		if _, bare := order.Expr.(*ast.ColName); bare {
			r.expressions(order, s, named)
		} else {
			r.expressions(order, s, nil)
		}
	}
	maps.Copy(starred, named)
	return starred
}

// checkGrouping refuses a name in GROUP BY that is both a result's and a column's, unless the result
// is computed from that column alone and the column has no other name. The column would win, but
// the engine would show the result of any one row, or the query may be written for a table without that name.
func (r *renamer) checkGrouping(by ast.GroupBy, result *ast.AliasedExpr, s *scope) {
	name := result.As.Lowered()
	if !slices.ContainsFunc(by, func(e ast.Expr) bool {
		c, ok := e.(*ast.ColName)
		return ok && c.Qualifier.IsEmpty() && c.Name.Lowered() == name
	}) {
		return
	}
	for _, from := range s.sources {
		column := from.columns[name]
		if own, bare := result.Expr.(*ast.ColName); column == "" || bare && own.Name.EqualString(column) {
			continue
		}
		unclear := false
		for other, same := range from.columns {
			unclear = unclear || same == column && other != name
		}
		syntax.Walk(result.Expr, func(n ast.SQLNode, _ int) bool {
			if c, ok := n.(*ast.ColName); ok && !c.Name.EqualString(column) {
				unclear = true
			}
			f, isCall := n.(*ast.FuncExpr)
			return !isCall || !syntax.IsAggregate(f)
		})
		if unclear {
			r.refuse("in GROUP BY, %q could be the result of that name or a column of %s: give the result another name", result.As.String(), from.name)
		}
	}
}

// checkQuotes refuses a column's name in double quotes. MySQL takes that for text, and most other
// databases for the column.
func (r *renamer) checkQuotes(text string, s *scope) {
	for ; s != nil; s = s.outer {
		names := func(from source) bool { return from.columns[strings.ToLower(text)] != "" }
		if slices.ContainsFunc(s.sources, names) && strings.Contains(r.text, `"`+text+`"`) {
			r.refuse("double quotes make %q a text, but a column has that name: write `%s` for the column, or '%[2]s' for the text", text, text)
		}
	}
}

func (r *renamer) refuse(format string, args ...any) {
	r.err = classed.Errorf(classed.ErrInvalid, format, args...)
}

// expressions renames below root. Outside aggregates, the names of the query's own results come first.
func (r *renamer) expressions(root any, s *scope, results map[string]string) {
	syntax.Walk(root, func(n ast.SQLNode, _ int) bool {
		switch n := n.(type) {
		case ast.SelectStatement:
			r.query(n, s)
			return false
		case *ast.FuncExpr:
			if results != nil && syntax.IsAggregate(n) {
				r.expressions(n, s, nil)
				return false
			}
		case *ast.SQLVal:
			if n.Type == ast.StrVal {
				r.checkQuotes(string(n.Val), s)
			}
		case *ast.ColName:
			if results[n.Name.Lowered()] == "" || !n.Qualifier.IsEmpty() {
				r.column(n, s)
			}
		}
		return true
	})
}

func (r *renamer) column(c *ast.ColName, s *scope) {
	name := c.Name.Lowered()
	var nearer []source // those of the subqueries between c and its table
	for ; s != nil; s = s.outer {
		having := slices.DeleteFunc(slices.Clone(s.sources), func(from source) bool { return !from.has(c.Qualifier, name) })
		if len(having) == 0 {
			nearer = append(nearer, s.sources...)
			continue
		}
		i := slices.IndexFunc(having, func(from source) bool { return !strings.EqualFold(from.columns[name], name) })
		if i < 0 {
			return
		}
		column := having[i].columns[name]
		if column == noColumn {
			r.err = classed.Errorf(classed.ErrInvalid, "%w", r.ambiguous[name])
			return
		}
		if len(having) == 1 && c.Qualifier.IsEmpty() {
			c.Qualifier.Name = ast.NewTableIdent(having[0].name)
		} else if len(having) > 1 && !slices.Contains(s.merged, strings.ToLower(column)) {
			r.refuse("the column %q is in both %s and %s: put the table's name before it", c.Name.String(), having[0].name, having[1].name)
		}
		if slices.ContainsFunc(nearer, func(from source) bool { return from.has(c.Qualifier, strings.ToLower(column)) }) {
			r.refuse("%q is another name for %q, which the subquery's table has too: give the tables different names, and put one before it", c.Name.String(), column)
		}
		if c.Name = ast.NewColIdent(column); column == "id" && r.integerID[name] {
			r.integers[c] = true
		}
		return
	}
}
