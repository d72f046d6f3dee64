//go:build gms_pure_go

package dialect

import (
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"
)

// keepOuterColumns makes the outer columns that an expression's subqueries read into arguments of the
// expression. Otherwise groups and windows would drop them, and the subqueries would read other columns.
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
	return newCall(ctx, "", plainType(args[0].Type(ctx)), firstArgument, args...)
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
				Refuse("%s in a subquery has only columns of the outer query: compute it there", a.name)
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
