//go:build gms_pure_go

package pushdown

import (
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"

	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
)

// distinctOrder returns an order without ties for the rows of n: that of an ORDER BY below it, and
// then by every column. Groups don't tell which row came first, so only a sort gives them and rows
// the same order. It returns nil if the nodes below sort by something that n doesn't show.
func (p *planner) distinctOrder(n *plan.Distinct, below []gms.Node) (order gms.SortConditions) {
	schema := n.Schema(p.ctx)
	if has[*plan.Sort](below) {
		project, ok := n.Child.(*plan.Project)
		if !ok {
			return nil
		}
		sort, ok := project.Child.(*plan.Sort)
		if !ok {
			return nil
		}
		for _, by := range sort.SortConditions {
			i := slices.IndexFunc(project.Projections, func(e gms.Expression) bool { return shows(e, by.Expr) })
			if i < 0 {
				return nil
			}
			by.Expr = dialect.ColumnAt(schema, i)
			order = append(order, by)
		}
	}
	for i := range schema {
		order = append(order, gms.SortCondition{Expr: dialect.ColumnAt(schema, i), Order: gms.Ascending})
	}
	return order
}

// shows reports whether a projection is the sort key, or has it as its alias.
func shows(projection, key gms.Expression) bool {
	alias, isAlias := projection.(*expression.Alias)
	if field, ok := key.(*expression.GetField); ok && isAlias && field.Table() == "" {
		return strings.EqualFold(alias.Name(), field.Name())
	}
	return unaliased(projection).String() == unaliased(key).String()
}
