//go:build gms_pure_go

package pushdown

import (
	"math"
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/iters"
	"github.com/dolthub/go-mysql-server/sql/plan"

	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// The engine's sorts are stable, and a scan's rows come in key order. So rows that tie go by
// ascending key, which everything in this file preserves.

// ordering is the part of an ORDER BY that a scan can take.
type ordering struct {
	scan     *Scan
	by       []agg.Sort // the first sort keys, as far as they are columns of the scan
	complete bool       // there are no other sort keys
	filtered bool       // the engine tests a condition in between
}

func (p *planner) orderingOf(n gms.Node, conditions gms.SortConditions) (o ordering) {
	for _, by := range conditions {
		s, c := o.sourceOf(n, by.Expr)
		// JSON has an order of its own. A descending scan owes its order to a sort further down.
		if p.rowsOnly || c == nil || c.Type == expr.JSON || by.NullOrdering != gms.NullsFirst || s.Descending {
			return o
		}
		o.scan, o.by = s, append(o.by, agg.Sort{Column: c, Descending: by.Order == gms.Descending})
	}
	o.complete = len(o.by) > 0
	return o
}

// sourceOf returns the column of a scan that e is in the rows of n, if n keeps the scan's order.
func (o *ordering) sourceOf(n gms.Node, e gms.Expression) (*Scan, *expr.Column) {
	field, ok := unaliased(e).(*expression.GetField)
	if !ok {
		return nil, nil
	}
	switch n := n.(type) {
	case *Scan:
		return n, n.leaf.column(field)
	case *plan.Filter:
		o.filtered = true
		return o.sourceOf(n.Child, e)
	case *plan.TableAlias:
		return o.sourceOf(n.Child, e)
	case *plan.SubqueryAlias:
		return o.sourceAt(n.Child, slices.Index(outputOf(n), field.Id()))
	case *plan.Project:
		if i := positionOf(field, outputsOf(n)); i >= 0 {
			e = n.Projections[i]
		}
		return o.sourceOf(n.Child, e)
	}
	return nil, nil
}

// sourceAt is sourceOf for the column at a position in the rows of n.
func (o *ordering) sourceAt(n gms.Node, i int) (*Scan, *expr.Column) {
	switch n := n.(type) {
	case *Scan:
		if 0 <= i && i < len(n.Table.Columns) {
			return n, n.Table.Columns[i]
		}
	case *plan.Project:
		if 0 <= i && i < len(n.Projections) {
			return o.sourceOf(n.Child, n.Projections[i])
		}
	case *plan.Filter:
		o.filtered = true
		return o.sourceAt(n.Child, i)
	case *plan.TableAlias, *plan.SubqueryAlias:
		return o.sourceAt(n.Children()[0], i)
	}
	return nil, nil
}

func (o *ordering) byStart() bool { return len(o.by) > 0 && o.by[0].Column.Part == expr.Start }

// stream makes the scan give its rows in the order, and reports whether it could: the order must be
// the start and then perhaps the id, which may descend only if the start does.
func (o *ordering) stream() bool {
	if !o.complete || !o.byStart() || len(o.by) > 2 {
		return false
	}
	descends, idDescends := o.by[0].Descending, len(o.by) == 2 && o.by[1].Descending
	if len(o.by) == 2 && o.by[1].Column.Part != expr.ID || idDescends && !descends {
		return false
	}
	o.scan.Descending, o.scan.OnlyStarts = descends, !idDescends
	return true
}

// top lets the scan leave out the rows that aren't among the first n, and reports whether it could.
func (o *ordering) top(n int64) bool {
	if !o.complete || o.filtered || n > router.MaxTop {
		return false
	}
	o.scan.Top = &agg.Top{By: o.by, N: int(max(n, 1))}
	return true
}

// pushOrderAndLimit hands the sort or the limit that n is to the scan below it, if the scan can do it.
func (p *planner) pushOrderAndLimit(n gms.Node) gms.Node {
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

// sort returns the node to run in the place of n.
func (p *planner) sort(n *plan.Sort) gms.Node {
	if o := p.orderingOf(n.Child, n.SortConditions); o.stream() {
		return n.Child
	}
	return n
}

// topN returns the node to run in the place of n.
func (p *planner) topN(n *plan.TopN) gms.Node {
	switch o, rows := p.orderingOf(n.Child, n.SortConditions), p.rows(n.Limit); {
	case n.CalcFoundRows:
	case o.stream():
		return p.limit(plan.NewLimit(n.Limit, n.Child))
	case o.top(rows):
	case o.byStart():
		o.scan.Descending, o.scan.OnlyStarts = o.by[0].Descending, true
		return plan.NewTopN(n.SortConditions, n.Limit, &withTies{n.Child, n.SortConditions[0].Expr, rows})
	}
	return n
}

// limit tells the scan below n how many of its rows are read.
func (p *planner) limit(n *plan.Limit) gms.Node {
	if n.CalcFoundRows {
		return n
	}
	under, skipped := p.rowSource(n.Child)
	switch under := under.(type) {
	case *Scan:
		under.Limit = int(min(p.rows(n.Limit)+skipped, maxRows))
	case *plan.Sort: // of a derived table
		o := p.orderingOf(under.Child, under.SortConditions)
		o.top(p.rows(n.Limit) + skipped)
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

// rowSource returns the lowest node whose rows become those of n, one for one, after some that are skipped.
func (p *planner) rowSource(n gms.Node) (_ gms.Node, skipped int64) {
	switch n := n.(type) {
	case *plan.Offset:
		below, skipped := p.rowSource(n.Child)
		return below, skipped + p.rows(n.Offset)
	case *plan.Project, *plan.TableAlias, *plan.SubqueryAlias:
		return p.rowSource(n.Children()[0])
	}
	return n, 0
}
