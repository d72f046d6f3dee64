//go:build gms_pure_go

package dialect

import (
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"
)

// Correct changes a plan whose names are resolved, before it is analyzed.
func Correct(ctx *gms.Context, n gms.Node) (_ gms.Node, err error) {
	defer Catch(&err)
	n, _, err = transform.NodeWithOpaque(ctx, n, func(ctx *gms.Context, n gms.Node) (gms.Node, transform.TreeIdentity, error) {
		switch n := n.(type) {
		case *plan.SetOp:
			changed, err := uniteTypes(ctx, n)
			return changed, transform.NewTree, err
		case *plan.Filter:
			changed, _, err := correctSubqueries(ctx, withJoinCondition(ctx, n))
			return changed, transform.NewTree, err
		case *plan.Sort:
			changed, _, err := correctSubqueries(ctx, n)
			if err != nil {
				return nil, transform.SameTree, err
			}
			return byDistinctColumns(ctx, changed.(*plan.Sort)), transform.NewTree, nil
		case *plan.JoinNode:
			if n.Filter != nil { // USING and NATURAL make their own comparisons
				conjuncts := expression.SplitConjunction(ctx, n.Filter)
				for i, e := range conjuncts {
					if equals, ok := e.(*expression.Equals); ok {
						conjuncts[i] = operators()["="].build(ctx, "=", equals.Children())
					}
				}
				changed, _, err := correctSubqueries(ctx, n.WithFilter(expression.JoinAnd(conjuncts...)))
				return changed, transform.NewTree, err
			}
		}
		return correctSubqueries(ctx, n)
	})
	return n, err
}

// byDistinctColumns makes a sort above a DISTINCT read the DISTINCT's columns. The engine moves a sort
// there if each key is also selected, and would compute the keys again from columns that are gone.
func byDistinctColumns(ctx *gms.Context, sort *plan.Sort) gms.Node {
	distinct, ok := sort.Child.(*plan.Distinct)
	if !ok {
		return sort
	}
	project, ok := distinct.Child.(*plan.Project)
	if !ok {
		return sort
	}
	order := slices.Clone(sort.SortConditions)
	for i, by := range order {
		j := slices.IndexFunc(project.Projections, func(e gms.Expression) bool { return strings.EqualFold(e.String(), by.Expr.String()) })
		if _, isColumn := by.Expr.(*expression.GetField); j >= 0 && !isColumn {
			order[i].Expr = ColumnAt(project.Schema(ctx), j)
		}
	}
	return plan.NewSort(order, distinct)
}

// ColumnAt returns the i-th column of rows that have the schema. The analyzer leaves it as it is.
func ColumnAt(schema gms.Schema, i int) gms.Expression {
	return fromEnd{expression.NewGetField(i, schema[i].Type, schema[i].Name, true), len(schema) - i}
}

// fromEnd is a column that is counted from the end of a row, since an outer query's columns may come first.
type fromEnd struct {
	gms.Expression
	distance int
}

func (f fromEnd) Eval(_ *gms.Context, row gms.Row) (any, error) { return row[len(row)-f.distance], nil }

// withJoinCondition gives a cross join the equalities of the WHERE above it. The analyzer does that
// only for bare columns, and so would compare every pair of rows if a side is converted.
func withJoinCondition(ctx *gms.Context, filter *plan.Filter) gms.Node {
	join, ok := filter.Child.(*plan.JoinNode)
	if !ok || join.Op != plan.JoinTypeCross {
		return filter
	}
	isColumn := func(e gms.Expression) bool { _, is := Compared(e).(*expression.GetField); return is }
	on := slices.DeleteFunc(expression.SplitConjunction(ctx, filter.Expression), func(e gms.Expression) bool {
		equals, ok := e.(*expression.Equals)
		return !ok || !isColumn(equals.Left()) || !isColumn(equals.Right()) ||
			Compared(equals.Left()) == equals.Left() && Compared(equals.Right()) == equals.Right()
	})
	if len(on) == 0 {
		return filter
	}
	return plan.NewFilter(ctx, filter.Expression, plan.NewInnerJoin(ctx, join.Left(), join.Right(), expression.JoinAnd(on...)))
}

func correctSubqueries(ctx *gms.Context, n gms.Node) (gms.Node, transform.TreeIdentity, error) {
	return transform.OneNodeExprsWithNode(ctx, n, func(ctx *gms.Context, _ gms.Node, e gms.Expression) (gms.Expression, transform.TreeIdentity, error) {
		if subquery, ok := e.(*plan.Subquery); ok {
			checkAggregates(ctx, subquery)
			query, err := Correct(ctx, subquery.Query)
			return subquery.WithQuery(query), transform.NewTree, err
		}
		return e, transform.SameTree, nil
	})
}

// uniteTypes gives the columns on both sides of a set operation their common type. Where the types
// differ, the engine has put conversions of its own there, most of them to text.
func uniteTypes(ctx *gms.Context, op *plan.SetOp) (gms.Node, error) {
	sides := op.Children()
	var columns [2][]gms.Expression
	for i, side := range sides {
		if project, ok := side.(*plan.Project); ok {
			columns[i] = unconverted(ctx, project)
		}
	}
	if columns[0] == nil || columns[1] == nil {
		return op, nil
	}
	for j := range columns[0] {
		if a, b := columns[0][j].Type(ctx), columns[1][j].Type(ctx); !a.Equals(b) {
			t := commonType(a, b)
			for i, side := range sides {
				converted := newCall(ctx, "", t, firstArgument, as(ctx, t, columns[i][j]))
				columns[i][j] = expression.NewAlias(ctx, side.Schema(ctx)[j].Name, converted)
			}
		}
	}
	for i, side := range sides {
		sides[i] = plan.NewProject(ctx, columns[i], side.Children()[0])
	}
	return op.WithChildren(ctx, sides...)
}

// unconverted returns the columns of a projection without the engine's conversions.
func unconverted(ctx *gms.Context, project *plan.Project) []gms.Expression {
	columns := slices.Clone(project.Projections)
	_, overSetOp := project.Child.(*plan.SetOp) // whose types may have been corrected
	for j, e := range columns {
		if alias, ok := e.(*expression.Alias); ok {
			e = alias.Child
		}
		conversion, converts := e.(*expression.Convert)
		if converts {
			e = conversion.Child
		}
		if f, ok := e.(*expression.GetField); ok && (converts || overSetOp) {
			columns[j] = expression.NewGetFieldWithTable(int(f.Id()), int(f.TableId()), project.Child.Schema(ctx)[j].Type, f.Database(), f.Table(), f.Name(), true)
		}
	}
	return columns
}
