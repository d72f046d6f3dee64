//go:build gms_pure_go

package exec

import (
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"
)

// maxReordered is the most tables for which the engine may search the best order of a join. The
// search takes exponential time and can't be interrupted, so more are joined in the order written.
const maxReordered = 6

// skipsRule reports whether a rule of the analyzer must leave n as it is. This package runs such
// joins and subqueries well enough without it.
func skipsRule(ctx *gms.Context, rule string, n gms.Node) (skips bool) {
	switch rule {
	case "replaceSubqueries": // it loses the ids of the columns, by which conditions reach the shards
		return true
	case "optimizeJoins":
		joins, allInner := 0, true
		transform.Inspect(n, func(n gms.Node) bool {
			if join, ok := n.(*plan.JoinNode); ok {
				joins, allInner = joins+1, allInner && (join.Op == plan.JoinTypeInner || join.Op == plan.JoinTypeCross)
				// The engine may drop a condition on an outer query's column, or one that it moves past an outer join.
				skips = skips || joins >= maxReordered || usesOuterColumn(ctx, join) || joins > 1 && !allInner
			}
			return true
		})
	case "unnestExistsSubqueries": // it drops the subquery's aggregates and LIMIT, and moves conditions out of outer joins
		transform.InspectExpressions(ctx, n, func(_ *gms.Context, e gms.Expression) bool {
			exists, ok := e.(*plan.ExistsSubquery)
			skips = skips || ok && !onlyFilters(exists.Query.Query)
			return true
		})
	}
	return skips
}

func usesOuterColumn(ctx *gms.Context, join *plan.JoinNode) bool {
	tables := map[gms.TableId]bool{0: true} // a computed column has no table
	transform.Inspect(join, func(n gms.Node) bool {
		if table, ok := n.(plan.TableIdNode); ok {
			tables[table.Id()] = true
		}
		return true
	})
	return join.Filter != nil && transform.InspectExpr(ctx, join.Filter, func(_ *gms.Context, e gms.Expression) bool {
		field, ok := e.(*expression.GetField)
		return ok && !tables[field.TableId()]
	})
}

// onlyFilters reports whether n does no more than choose rows and columns of one table.
func onlyFilters(n gms.Node) bool {
	switch n.(type) {
	case *plan.Project, *plan.Filter, *plan.TableAlias:
		return onlyFilters(n.Children()[0])
	}
	_, ok := n.(*plan.ResolvedTable)
	return ok
}
