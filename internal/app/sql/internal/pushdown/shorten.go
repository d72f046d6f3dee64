//go:build gms_pure_go

package pushdown

import (
	"math"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/expression/function/aggregation"
	"github.com/dolthub/go-mysql-server/sql/iters"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/types"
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
	case *plan.GroupBy:
		if counted := p.count(n); counted != nil {
			return counted
		}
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

// count returns a node that asks the shards for their counts, if that is all that n computes.
func (p *planner) count(n *plan.GroupBy) gms.Node {
	under, skipped := p.under(n.Child)
	s, _ := under.(*Scan)
	if s == nil || skipped > 0 || len(n.GroupByExprs) > 0 || len(n.SelectDeps) == 0 {
		return nil
	}
	var counts []gms.Expression
	for i, column := range n.Schema(p.ctx) {
		count, ok := n.SelectDeps[i].(*aggregation.Count)
		if !ok {
			return nil
		}
		_, star := count.Child.(*expression.Star)
		if literal, ok := count.Child.(*expression.Literal); !star && (!ok || literal.Value() == nil) {
			return nil
		}
		counts = append(counts, expression.NewAlias(p.ctx, column.Name, countOf{s}))
	}
	s.counts = true
	return plan.NewProject(p.ctx, counts, plan.NewResolvedDualTable())
}

// countOf is the number of records that a scan selects.
type countOf struct{ scan *Scan }

func (countOf) Resolved() bool                            { return true }
func (c countOf) String() string                          { return "count of " + c.scan.label() }
func (countOf) Type(*gms.Context) gms.Type                { return types.Int64 }
func (countOf) IsNullable(*gms.Context) bool              { return false }
func (countOf) Children() []gms.Expression                { return nil }
func (c countOf) Eval(*gms.Context, gms.Row) (any, error) { return c.scan.count, nil }

func (c countOf) WithChildren(*gms.Context, ...gms.Expression) (gms.Expression, error) { return c, nil }
