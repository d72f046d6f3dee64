//go:build gms_pure_go

package dialect

import (
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/analyzer"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"
	"github.com/dolthub/go-mysql-server/sql/types"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/app/sql/internal/syntax"
)

func hasSubquery(part any) (found bool) {
	syntax.Walk(part, func(n ast.SQLNode, _ int) bool {
		_, is := n.(*ast.Subquery)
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
		if item, ok := item.(*ast.AliasedExpr); ok && hasSubquery(item) {
			places = append(places, &item.Expr)
		}
	}
	for _, by := range s.OrderBy {
		if hasSubquery(by) {
			places = append(places, &by.Expr)
		}
	}
	return places
}

// keepOuterColumns shows the columns that the subqueries in an expression take from outside. Groups
// and windows would drop them, and the subqueries would read others in their places.
func keepOuterColumns(ctx *gms.Context, _ string, args []gms.Expression) gms.Expression {
	transform.InspectExpr(ctx, args[0], func(ctx *gms.Context, e gms.Expression) bool {
		if subquery, ok := e.(*plan.Subquery); ok {
			args = append(args, columnsIn(ctx, subquery.Query, subquery.Correlated())...)
		}
		return false
	})
	if len(args) == 1 {
		return args[0]
	}
	return newCall(ctx, "", plainType(args[0].Type(ctx)), first, args...)
}

// checkAggregates refuses an aggregate of only an outer query's columns. SQL computes it over the
// outer query's rows, and the engine over the subquery's.
func checkAggregates(ctx *gms.Context, subquery *plan.Subquery) {
	transform.InspectExpressions(ctx, subquery.Query, func(ctx *gms.Context, e gms.Expression) bool {
		if a, ok := e.(*aggregation); ok {
			uses := func(outer bool) bool {
				return transform.InspectExpr(ctx, a, func(_ *gms.Context, e gms.Expression) bool {
					f, ok := e.(*expression.GetField)
					return ok && subquery.Correlated().Contains(f.Id()) == outer
				})
			}
			if uses(true) && !uses(false) {
				refuse("%s in a subquery has only columns of the outer query: compute it there", a.name)
			}
		}
		return true
	})
}

// columnsIn returns the uses of the wanted columns in a plan, at any depth.
func columnsIn(ctx *gms.Context, n gms.Node, wanted gms.ColSet) (found []gms.Expression) {
	if n, ok := n.(gms.Expressioner); ok {
		for _, e := range n.Expressions() {
			transform.InspectExpr(ctx, e, func(ctx *gms.Context, e gms.Expression) bool {
				if f, ok := e.(*expression.GetField); ok && wanted.Contains(f.Id()) {
					found = append(found, f)
				} else if subquery, ok := e.(*plan.Subquery); ok {
					found = append(found, columnsIn(ctx, subquery.Query, wanted)...)
				}
				return false
			})
		}
	}
	for _, child := range n.Children() {
		found = append(found, columnsIn(ctx, child, wanted)...)
	}
	return found
}

// withoutSubqueries hides subqueries from the check of ONLY_FULL_GROUP_BY, which would refuse them
// all. It still sees the columns that [keepOuterColumns] shows.
func withoutSubqueries(check analyzer.RuleFunc) analyzer.RuleFunc {
	return func(ctx *gms.Context, a *analyzer.Analyzer, n gms.Node, scope *plan.Scope, selector analyzer.RuleSelector, flags *gms.QueryFlags) (gms.Node, transform.TreeIdentity, error) {
		masked, _, err := transform.NodeWithOpaque(ctx, n, func(ctx *gms.Context, n gms.Node) (gms.Node, transform.TreeIdentity, error) {
			if holder, ok := n.(gms.Expressioner); ok {
				if list, changed := mask(ctx, holder.Expressions()); changed {
					n, err := holder.WithExpressions(ctx, list...)
					return n, transform.NewTree, err
				}
			}
			return n, transform.SameTree, nil
		})
		if err == nil {
			_, _, err = check(ctx, a, masked, scope, selector, flags)
		}
		return n, transform.SameTree, err
	}
}

// mask puts NULL in place of each subquery outside an aggregate.
func mask(ctx *gms.Context, list []gms.Expression) (_ []gms.Expression, changed bool) {
	list = slices.Clone(list)
	for i, e := range list {
		switch e.(type) {
		case nil, gms.Aggregation:
		case *plan.Subquery, *plan.ExistsSubquery:
			list[i], changed = expression.NewLiteral(nil, types.Null), true
		default:
			if children, masked := mask(ctx, e.Children()); masked {
				if e, err := e.WithChildren(ctx, children...); err == nil { // or else the check refuses the subquery
					list[i], changed = e, true
				}
			}
		}
	}
	return list, changed
}
