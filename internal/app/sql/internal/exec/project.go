//go:build gms_pure_go

package exec

import (
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
)

// reuseAliases makes n copy the aliases that were computed for the sort below it. The engine
// would compute them again.
func reuseAliases(ctx *gms.Context, n *plan.Project) (gms.Node, error) {
	sorted, ok := n.Child.(sorter)
	if !ok {
		return n, nil
	}
	below, ok := sorted.Child.(*metered).Node.(*plan.Project)
	if !ok {
		return n, nil
	}
	list := slices.Clone(n.Projections)
	for i, e := range list {
		alias, ok := e.(*expression.Alias)
		if !ok || alias.Id() == 0 {
			continue
		}
		if at := slices.IndexFunc(below.Projections, func(e gms.Expression) bool {
			other, ok := e.(*expression.Alias)
			return ok && other.Id() == alias.Id() && other.String() == alias.String()
		}); at >= 0 {
			list[i] = computed{alias, len(below.Projections) - at}
		}
	}
	return n.WithExpressions(ctx, list...)
}

// computed is an alias whose value is in the row. Its place counts from the end, since a subquery's
// rows begin with those of the outer query.
type computed struct {
	*expression.Alias
	fromEnd int
}

func (c computed) Eval(_ *gms.Context, row gms.Row) (any, error) {
	return row[len(row)-c.fromEnd], nil
}
