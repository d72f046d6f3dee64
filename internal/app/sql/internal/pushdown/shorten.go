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

	"github.com/timesplice/timesplice/shardstore/expr"
)

// shorten hands the work of n to the scan below it, if that can do it.
func (p *planner) shorten(n gms.Node) gms.Node {
	switch n := n.(type) {
	case *plan.Sort:
		if orderByKey(n.Child, n.SortConditions) {
			return n.Child
		}
	case *plan.TopN:
		if !n.CalcFoundRows && orderByKey(n.Child, n.SortConditions) {
			return p.shorten(plan.NewLimit(n.Limit, n.Child))
		}
	case *plan.Limit:
		if s, skipped := p.scanUnder(n.Child); s != nil && !n.CalcFoundRows {
			s.Limit = int(min(p.rows(n.Limit)+skipped, math.MaxInt32))
		}
	case *plan.GroupBy:
		if counted := p.count(n); counted != nil {
			return counted
		}
	}
	return n
}

func (p *planner) rows(e gms.Expression) int64 {
	if n, err := iters.GetInt64Value(p.ctx, e); err == nil && n >= 0 {
		return min(n, math.MaxInt32)
	}
	return math.MaxInt32
}

// scanUnder returns the scan whose rows become those of n, one for one, after some that are skipped.
func (p *planner) scanUnder(n gms.Node) (_ *Scan, skipped int64) {
	switch n := n.(type) {
	case *Scan:
		return n, 0
	case *plan.Offset:
		s, skipped := p.scanUnder(n.Child)
		return s, skipped + p.rows(n.Offset)
	case *plan.Project, *plan.TableAlias, *plan.SubqueryAlias:
		return p.scanUnder(n.Children()[0])
	}
	return nil, 0
}

// orderByKey makes the scan under n give its rows in the order of the conditions, and reports
// whether it could: they must be the start, and then perhaps the id, in one direction.
func orderByKey(n gms.Node, conditions gms.SortConditions) bool {
	if len(conditions) == 0 || len(conditions) > 2 {
		return false
	}
	var scan *Scan
	for i, by := range conditions {
		s, c := sourceOf(n, by.Expr)
		if c == nil || c.Part != [...]expr.Part{expr.Start, expr.ID}[i] || by.Order != conditions[0].Order {
			return false
		}
		scan = s
	}
	scan.Descending = conditions[0].Order == gms.Descending
	return true
}

// sourceOf returns the column of a scan that e is in the rows of n, if n keeps the scan's order.
func sourceOf(n gms.Node, e gms.Expression) (*Scan, *expr.Column) {
	if alias, ok := e.(*expression.Alias); ok {
		e = alias.Child
	}
	switch n := n.(type) {
	case *Scan:
		return n, n.leaf.column(e)
	case *plan.TableAlias, *plan.Filter:
		return sourceOf(n.Children()[0], e)
	case *plan.Project:
		if field, ok := e.(*expression.GetField); ok {
			for _, projected := range n.Projections {
				if alias, ok := projected.(*expression.Alias); ok && alias.Id() == field.Id() {
					e = alias
				}
			}
		}
		return sourceOf(n.Child, e)
	}
	return nil, nil
}

// count returns a node that asks the shards for their counts, if that is all that n computes.
func (p *planner) count(n *plan.GroupBy) gms.Node {
	s, skipped := p.scanUnder(n.Child)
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
