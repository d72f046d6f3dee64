//go:build gms_pure_go

package pushdown

import (
	"math"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/iters"
	"github.com/dolthub/go-mysql-server/sql/plan"
)

// shorten hands the work of n to the scan below it, if that can do it.
func (p *planner) shorten(n gms.Node) gms.Node {
	switch n := n.(type) {
	case *plan.Sort:
		return p.sort(n)
	case *plan.TopN:
		return p.topN(n)
	case *plan.Limit:
		return p.limit(n)
	}
	return n
}

// maxRows stands for any larger number of rows.
const maxRows = math.MaxInt32

func (p *planner) rows(e gms.Expression) int64 {
	if n, err := iters.GetInt64Value(p.ctx, e); err == nil && n >= 0 {
		return min(n, maxRows)
	}
	return maxRows
}

// under returns the lowest node whose rows become those of n, one for one, after some that are skipped.
func (p *planner) under(n gms.Node) (_ gms.Node, skipped int64) {
	switch n := n.(type) {
	case *plan.Offset:
		below, skipped := p.under(n.Child)
		return below, skipped + p.rows(n.Offset)
	case *plan.Project, *plan.TableAlias, *plan.SubqueryAlias:
		return p.under(n.Children()[0])
	}
	return n, 0
}
