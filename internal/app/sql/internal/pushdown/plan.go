//go:build gms_pure_go

// Package pushdown gives the shards what they can do of a plan that the engine has analyzed:
// conditions, the choice of columns, the order by key, LIMIT, top-N, and the groups of aggregates.
//
// A condition leaves the plan only if the shards' tree means exactly the same. Otherwise the shards
// get a looser tree, and the engine keeps the condition. No node changes the layout of its rows.
package pushdown

import (
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"

	"github.com/timesplice/timesplice/internal/app/sql/internal/table"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Apply replaces each table of a plan by a [Scan], and returns the new plan and its scans.
// With rowsOnly, the shards get no aggregates and no top-N.
func Apply(ctx *gms.Context, n gms.Node, rowsOnly bool) (gms.Node, []*Scan, error) {
	p := planner{ctx: ctx, rowsOnly: rowsOnly}
	n, err := p.node(n, demand{all: true})
	return n, p.scans, err
}

type planner struct {
	ctx      *gms.Context
	rowsOnly bool
	scans    []*Scan
	pending  *grouping // of the last scan, until the walk is back at the node that takes it
}

func (p *planner) node(n gms.Node, d demand) (gms.Node, error) {
	switch n.(type) {
	case *plan.ShowColumns, *plan.ShowCreateTable, *plan.ShowIndexes: // their tables aren't read
		return n, nil
	}
	if leaf := leafOf(n); leaf != nil {
		return p.scan(leaf, d)
	}
	d.names = p.namesIn(slices.Clip(d.names), n, false)
	children, above := slices.Clone(n.Children()), append(slices.Clip(d.above), n)
	for i := range children {
		var err error
		below := p.demandOn(n, i, d)
		below.above = above
		if children[i], err = p.node(children[i], below); err != nil {
			return nil, err
		}
	}
	if len(children) > 0 {
		var err error
		if n, err = n.WithChildren(p.ctx, children...); err != nil {
			return nil, err
		}
	}
	n, err := p.subqueries(n)
	if err != nil {
		return nil, err
	}
	return p.pushOrderAndLimit(p.withGroups(n, len(d.above))), nil
}

func (p *planner) subqueries(n gms.Node) (gms.Node, error) {
	n, _, err := transform.OneNodeExprsWithNode(p.ctx, n, func(_ *gms.Context, _ gms.Node, e gms.Expression) (gms.Expression, transform.TreeIdentity, error) {
		if sub, ok := e.(*plan.Subquery); ok {
			pending := p.pending
			p.pending = nil
			query, err := p.node(sub.Query, demand{all: true})
			p.pending = pending
			return sub.WithQuery(query), transform.NewTree, err
		}
		return e, transform.SameTree, nil
	})
	return n, err
}

// leaf is a table with its alias and the filters right above it.
type leaf struct {
	table     *table.Table
	ids       []gms.ColumnId // of the table's columns
	alias     *plan.TableAlias
	conjuncts []gms.Expression
}

func leafOf(n gms.Node) *leaf {
	switch n := n.(type) {
	case *plan.ResolvedTable:
		if t, ok := n.UnderlyingTable().(*table.Table); ok {
			return &leaf{table: t, ids: outputOf(n)}
		}
	case *plan.TableAlias:
		if l := leafOf(n.Child); l != nil && l.conjuncts == nil {
			l.alias, l.ids = n, outputOf(n)
			return l
		}
	case *plan.Filter:
		if l := leafOf(n.Child); l != nil {
			l.conjuncts = append(l.conjuncts, expression.SplitConjunction(nil, n.Expression)...)
			return l
		}
	}
	return nil
}

// column returns the column that e is, or nil if it is something else, such as a column of an outer query.
func (l *leaf) column(e gms.Expression) *expr.Column {
	if field, ok := e.(*expression.GetField); ok {
		if i := slices.Index(l.ids, field.Id()); i >= 0 && strings.EqualFold(l.table.Columns[i].Name, field.Name()) {
			return l.table.Columns[i]
		}
	}
	return nil
}

func (p *planner) scan(l *leaf, d demand) (n gms.Node, err error) {
	t := translator{ctx: p.ctx, column: l.column}
	var trees []*expr.Expr
	var rest []gms.Expression
	for _, e := range l.conjuncts {
		tree, exact := t.tree(e, true)
		if trees = append(trees, tree); !exact {
			rest = append(rest, e)
		}
	}
	for _, c := range d.conditions {
		tree, _ := t.tree(c.Expression, true)
		if !c.outerJoined || !tree.Eval(func(leaf *expr.Expr) bool { return leaf.Op == expr.IsNull }) {
			trees = append(trees, tree)
		}
	}
	if t.err != nil {
		return nil, t.err
	}
	s := &Scan{Table: l.table, leaf: l}
	s.Where = expr.And(trees...)
	names := p.namesOf(slices.Clip(d.names), rest...)
	for i, c := range l.table.Columns {
		read := d.all || slices.Contains(names, strings.ToLower(c.Name))
		if read {
			s.Positions, s.Selection.Columns = append(s.Positions, i), append(s.Selection.Columns, c)
		}
		if read || slices.Contains(t.used, c) {
			s.Uses = append(s.Uses, c.Use())
		}
	}
	if p.scans, p.pending = append(p.scans, s), p.groupingOf(s, rest, d.above); !p.rowsOnly {
		s.grouping = p.pending
	}
	if n = s; l.alias != nil {
		n, err = l.alias.WithChildren(p.ctx, s)
	}
	if len(rest) == 0 || err != nil {
		return n, err
	}
	return p.subqueries(plan.NewFilter(p.ctx, expression.JoinAnd(rest...), n))
}
