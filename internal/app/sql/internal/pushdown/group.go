//go:build gms_pure_go

package pushdown

import (
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"

	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
	"github.com/timesplice/timesplice/internal/app/sql/internal/table"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// grouper finds groups of a scan's records that the nodes above can't tell apart, up to a GROUP BY
// or a DISTINCT. The scan then gives one row for each group, and those nodes run unchanged: the
// keys are all that their expressions read, and an aggregate of a bare column takes the group's state.
type grouper struct {
	translator
	*grouping
	outputs  []output // of the node that was passed last
	declined bool
}

// groupingOf returns the groups to ask of a scan, or nil if the nodes above need its rows. Filters
// are the conditions that the shards don't test.
func (p *planner) groupingOf(s *Scan, filters []gms.Expression, above []gms.Node) *grouping {
	top := len(above) - 1
	for top >= 0 && passesGroups(above[top]) {
		top--
	}
	if top < 0 || len(s.leaf.ids) != len(s.Table.Columns) {
		return nil
	}
	g := grouper{translator: translator{ctx: p.ctx}, grouping: &grouping{depth: top}}
	for i, c := range s.Table.Columns {
		g.outputs = append(g.outputs, output{s.leaf.ids[i], c.Name, c})
	}
	between := above[top+1:]
	switch n := above[top].(type) {
	case *plan.GroupBy:
		g.declined = has[*plan.Sort](between) // the aggregates must see each row as the scan gives it
		g.read(filters...)
		g.pass(between, len(filters) == 0 && !has[*plan.Filter](between) && onlyCounts(n))
		g.groupBy(n, above[:top])
	case *plan.Distinct:
		g.order = p.distinctOrder(n, between)
		g.declined = g.order == nil || !has[*plan.Sort](between) && stopsEarly(above[:top])
		g.read(filters...)
		g.pass(between, false)
		for _, o := range g.outputs {
			g.groupByColumn(o.column)
		}
	default:
		return nil
	}
	if g.setKeys(s.Table); g.declined || !g.spec.Valid() {
		return nil
	}
	return g.grouping
}

func passesGroups(n gms.Node) bool {
	switch n.(type) {
	case *plan.Project, *plan.Filter, *plan.Sort, *plan.SubqueryAlias:
		return true
	}
	return false
}

func has[N gms.Node](nodes []gms.Node) bool {
	return slices.ContainsFunc(nodes, func(n gms.Node) bool { _, is := n.(N); return is })
}

// stopsEarly reports whether the nodes above may stop after the first rows.
func stopsEarly(above []gms.Node) bool {
	for _, n := range slices.Backward(above) {
		switch n.(type) {
		case *plan.Limit:
			return true
		case *plan.Sort, *plan.TopN, *plan.GroupBy, *plan.Window:
			return false
		}
	}
	return false
}

func onlyCounts(n *plan.GroupBy) bool {
	return len(n.GroupByExprs) == 0 && !slices.ContainsFunc(n.SelectDeps, func(e gms.Expression) bool { return !dialect.CountsRows(e) })
}

// pass follows the columns up through some nodes. Unread tells that nothing reads what they compute.
func (g *grouper) pass(nodes []gms.Node, unread bool) {
	for _, n := range slices.Backward(nodes) {
		switch n := n.(type) {
		case *plan.Project:
			outputs := outputsOf(n)
			for i, e := range n.Projections {
				if outputs[i].column = g.columnOf(e); outputs[i].column == nil && !unread {
					g.read(e)
				}
			}
			g.outputs = outputs
		case *plan.SubqueryAlias:
			ids, schema := outputOf(n), n.Schema(g.ctx)
			if len(ids) != len(g.outputs) || len(ids) != len(schema) {
				g.declined = true
				return
			}
			for i := range ids {
				g.outputs[i].id, g.outputs[i].name = ids[i], schema[i].Name
			}
		case gms.Expressioner:
			g.read(n.Expressions()...)
		}
	}
}

// columnOf returns the column of the table that e is, or nil. An outer query's column rules out
// groups, since a correlated subquery looks rows up in an index.
func (g *grouper) columnOf(e gms.Expression) *expr.Column {
	field, ok := unaliased(e).(*expression.GetField)
	if !ok {
		return nil
	}
	i := positionOf(field, g.outputs)
	if i < 0 {
		g.declined = true
		return nil
	}
	return g.outputs[i].column
}

func (g *grouper) keyOf(c *expr.Column) *key {
	i := slices.IndexFunc(g.keys, func(k key) bool { return k.column == c })
	if i < 0 {
		i, g.keys = len(g.keys), append(g.keys, key{column: c})
	}
	return &g.keys[i]
}

// read adds the keys on which expressions depend.
func (g *grouper) read(list ...gms.Expression) {
	for _, e := range list {
		if c := g.columnOf(e); c != nil {
			g.keyOf(c).read = true
			continue
		}
		time, others, grain := g.grainOf(e)
		if c := g.columnOf(time); c != nil && c.Type == expr.Time {
			k := g.keyOf(c)
			g.declined = g.declined || !k.IsZero() && k.Zone.String() != grain.Zone.String()
			k.grain = k.refine(grain)
		} else {
			others = e.Children()
		}
		g.declined = g.declined || IsVolatile(e)
		g.read(others...)
	}
}

// groupByColumn notes that each value of a column, which may be nil, has a row in the result.
func (g *grouper) groupByColumn(c *expr.Column) {
	if c != nil {
		g.keyOf(c).shown = true
	}
}

func (g *grouper) groupBy(n *plan.GroupBy, above []gms.Node) {
	var keys []string
	for _, e := range n.GroupByExprs {
		c := g.columnOf(e)
		if g.groupByColumn(c); c == nil {
			g.read(e)
		}
		keys = append(keys, unaliased(e).String())
	}
	for _, e := range n.SelectDeps {
		if a := dialect.MergeableOf(g.ctx, e); a != nil {
			e = g.aggregate(e.(gms.Aggregation), a)
		} else if field, ok := e.(*expression.GetField); !ok || !slices.Contains(keys, e.String()) && !g.onlyInKeys(field, keys, above) {
			g.declined = true
		}
		g.results = append(g.results, e)
	}
}

// aggregate returns e as an aggregate that takes groups in place of rows.
func (g *grouper) aggregate(e gms.Aggregation, a dialect.Mergeable) gms.Expression {
	m := &merged{Aggregation: e, aggregate: a, grouping: g.grouping, index: -1}
	op, single := a.Op()
	c := g.columnOf(a.Children()[0])
	if only := dialect.ConditionalOf(g.ctx, a.Children()[0]); only != nil && single && (!only.ElseZero || op == agg.Sum) {
		if c = g.columnOf(only.Then); c != nil {
			m.only = only
			g.read(only.When)
		}
	}
	switch {
	case c == nil || !single:
		g.read(a.Children()...)
	case op == agg.Count && m.only == nil && (c.Part == expr.ID || c.Part == expr.Start):
		m.aggregate = dialect.RowCount(g.ctx)
	default:
		f := agg.Func{Op: op, Term: agg.Term{Column: c}}
		if m.index = slices.IndexFunc(g.spec.Funcs, func(o agg.Func) bool { return o.Op == op && o.Column == c }); m.index < 0 {
			m.index, g.spec.Funcs = len(g.spec.Funcs), append(g.spec.Funcs, f)
		}
	}
	return m
}

// onlyInKeys reports whether the nodes above a GROUP BY read a column only within the expressions
// that it groups by. They compute those again, from the column's value in the group's first row.
func (g *grouper) onlyInKeys(column *expression.GetField, keys []string, above []gms.Node) bool {
	is := func(e gms.Expression) bool {
		f, ok := e.(*expression.GetField)
		return ok && (f.Id() == column.Id() || strings.EqualFold(f.String(), column.String()))
	}
	var reads func(e gms.Expression) bool
	reads = func(e gms.Expression) bool {
		if sub, ok := e.(*plan.Subquery); ok {
			return sub.Correlated().Contains(column.Id())
		}
		return is(e) || slices.ContainsFunc(e.Children(), reads) && !slices.Contains(keys, e.String())
	}
	g.columnOf(column)
	for _, n := range slices.Backward(above) {
		switch n := n.(type) {
		case *plan.Project:
			if slices.ContainsFunc(n.Projections, func(e gms.Expression) bool { return !is(e) && reads(e) }) {
				return false
			} else if !slices.ContainsFunc(n.Projections, is) {
				return true
			}
		case *plan.Having, *plan.Sort, *plan.TopN:
			if slices.ContainsFunc(n.(gms.Expressioner).Expressions(), reads) {
				return false
			}
		case *plan.Limit, *plan.Offset:
		default:
			return false
		}
	}
	return false
}

// setKeys completes the spec. It declines keys that differ in nearly every record.
func (g *grouper) setKeys(t *table.Table) {
	for i := range g.keys {
		k := &g.keys[i]
		if k.position = slices.Index(t.Columns, k.column); k.read || k.shown {
			k.grain = grain{}
		}
		tooFine := k.column.Type == expr.Time && (k.read || k.Width > 0 && k.Width < second/2)
		g.declined = g.declined || tooFine || k.column.Part == expr.ID
		g.finer = g.finer || k.read && !k.shown
		g.spec.Keys = append(g.spec.Keys, agg.Term{Column: k.column, Bucket: k.Bucket})
	}
	g.declined = g.declined || slices.ContainsFunc(g.spec.Columns(), table.MayFail)
}
