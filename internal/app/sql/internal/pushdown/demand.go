//go:build gms_pure_go

package pushdown

import (
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"
)

// demand is what the nodes above a node need of its rows.
type demand struct {
	all   bool     // every column
	names []string // or the columns with these names, in lower case
	// conditions are those that the engine tests further up. A row that fails one has no effect on the result.
	conditions []condition
	above      []gms.Node // those nodes, from the root of the query or subquery down
}

type condition struct {
	gms.Expression
	// outerJoined tells that an outer join may put NULLs in the place of a row that is left out. So
	// the condition counts only if NULLs fail it.
	outerJoined bool
}

func (p *planner) conjuncts(e gms.Expression) (all []condition) {
	for _, conjunct := range expression.SplitConjunction(p.ctx, e) {
		all = append(all, condition{Expression: conjunct})
	}
	return all
}

// demandOn returns the demand on the i-th child of n. The names of d include those that n itself uses.
func (p *planner) demandOn(n gms.Node, i int, d demand) demand {
	child := n.Children()[i]
	switch n := n.(type) {
	case *plan.GroupBy, *plan.Window:
		return demand{names: d.names}
	case *plan.Limit, *plan.Offset, *plan.TopN, *plan.Having:
		return demand{all: d.all, names: d.names}
	case *plan.Sort, *plan.HashLookup, *plan.CachedResults:
		return d
	case *plan.Project:
		return demand{names: d.names, conditions: p.renumber(d.conditions, outputOf(n), n.Projections)}
	case *plan.Filter:
		d.conditions = slices.Concat(d.conditions, p.conjuncts(n.Expression))
		return d
	case *plan.JoinNode:
		return p.demandOfJoin(n, i, d)
	case *plan.SubqueryAlias:
		return p.byPosition(n, child, d)
	case *plan.SetOp:
		if n.Limit == nil && n.Offset == nil {
			d.all = d.all || n.Distinct || n.SetOpType != plan.UnionType || len(n.SortConditions) > 0
			return p.byPosition(n, child, d)
		}
	}
	return demand{all: true}
}

func (p *planner) demandOfJoin(n *plan.JoinNode, child int, d demand) demand {
	var on []condition
	if !n.Op.IsExcludeNulls() {
		on = p.conjuncts(n.Filter)
	}
	if child == 0 {
		d.names = p.namesIn(slices.Clip(d.names), n.Right(), true) // a lateral join reads the left side
	}
	switch keepsUnmatched := n.Op.IsLeftOuter() || n.Op == plan.JoinTypeLateralLeft; {
	case n.Op.IsFullOuter():
		d.conditions = nil
	case n.Op.IsPartial() && child == 1:
		d.all, d.conditions = false, on
	case keepsUnmatched && child == 1:
		for _, c := range d.conditions {
			on = append(on, condition{c.Expression, true})
		}
		d.conditions = on
	case !keepsUnmatched && !n.Op.IsAnti():
		d.conditions = slices.Concat(d.conditions, on)
	}
	return d
}

// byPosition passes a demand on to a child whose columns are those of n, under other names and ids.
func (p *planner) byPosition(n, child gms.Node, d demand) demand {
	inner := demand{all: d.all, conditions: p.renumber(d.conditions, outputOf(n), fieldsOf(p.ctx, child))}
	schema := child.Schema(p.ctx)
	for i, c := range n.Schema(p.ctx) {
		if slices.Contains(d.names, strings.ToLower(c.Name)) {
			inner.names = append(inner.names, strings.ToLower(schema[i].Name))
		}
	}
	return inner
}

// renumber returns the conditions with each of the ids replaced by the column at its position.
// Every other column gets the id 0, which is that of no table's.
func (p *planner) renumber(conditions []condition, ids []gms.ColumnId, columns []gms.Expression) (renumbered []condition) {
	for _, c := range conditions {
		e, _, err := transform.Expr(p.ctx, c.Expression, func(ctx *gms.Context, e gms.Expression) (gms.Expression, transform.TreeIdentity, error) {
			field, ok := e.(*expression.GetField)
			if !ok {
				return e, transform.SameTree, nil
			}
			if i := slices.Index(ids, field.Id()); field.Id() != 0 && i >= 0 && len(ids) == len(columns) && !slices.Contains(ids[i+1:], field.Id()) {
				column := columns[i]
				if alias, ok := column.(*expression.Alias); ok {
					column = alias.Child
				}
				if _, ok := column.(*expression.GetField); ok && column.Type(ctx).Equals(field.Type(ctx)) {
					return column, transform.NewTree, nil
				}
			}
			return field.WithId(0), transform.NewTree, nil
		})
		if err == nil {
			renumbered = append(renumbered, condition{e, c.outerJoined})
		}
	}
	return renumbered
}

// namesIn appends the names of the columns that the expressions of n use, and if deep is set, those below n too.
func (p *planner) namesIn(names []string, n gms.Node, deep bool) []string {
	if n, ok := n.(gms.Expressioner); ok {
		names = p.namesOf(names, n.Expressions()...)
	}
	if deep {
		for _, child := range n.Children() {
			names = p.namesIn(names, child, true)
		}
	}
	return names
}

func (p *planner) namesOf(names []string, list ...gms.Expression) []string {
	for _, e := range list {
		switch e := e.(type) {
		case nil:
			continue
		case *expression.GetField:
			if name := strings.ToLower(e.Name()); !slices.Contains(names, name) {
				names = append(names, name)
			}
		case *plan.Subquery:
			names = p.namesIn(names, e.Query, true)
		}
		names = p.namesOf(names, e.Children()...)
	}
	return names
}
