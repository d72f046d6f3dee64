//go:build gms_pure_go

// Package exec keeps the execution of a plan within the statement's memory and time.
//
// Every operator that keeps rows charges them to the quota of the context. Charges are never
// returned, so an operator that runs many times is charged for its largest run. Grouping, DISTINCT
// and the lookups of joins are this package's own: the engine's take equal hashes for equal keys,
// its GROUP BY can hang after an error, and it hashes a join only if all its conditions are equalities.
package exec

import (
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/analyzer"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/iters"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"

	"github.com/timesplice/timesplice/internal/app/sql/internal/pushdown"
	"github.com/timesplice/timesplice/internal/base/classed"
)

// Install sets up a new analyzer. It takes a lookup of functions, and returns one whose functions
// can't make text without bound.
func Install(a *analyzer.Analyzer, lookup func(string) (gms.Function, bool)) func(string) (gms.Function, bool) {
	a.Coster = coster{a.Coster}
	makeInterruptible(a)
	return boundFunctions(lookup)
}

// maxHeap is the largest LIMIT for which a sort keeps only the first rows. The engine allocates
// their heap in advance.
const maxHeap = 100_000

// Apply returns the plan to run for one that has passed [pushdown.Apply].
func Apply(ctx *gms.Context, n gms.Node) (gms.Node, error) { return apply(ctx, n, false) }

// apply rewrites n. Lateral tells that n is on the right of a lateral join.
func apply(ctx *gms.Context, n gms.Node, lateral bool) (_ gms.Node, err error) {
	switch n := n.(type) {
	case *pushdown.Scan:
		return newRescan(ctx, n), nil
	case *plan.SetOp:
		if n.Limit != nil || n.Offset != nil || len(n.SortConditions) > 0 || n.Distinct && n.SetOpType == plan.UnionType {
			return apply(ctx, withoutClauses(n), lateral)
		}
	case *plan.TopN:
		if limitOf(ctx, n.Limit) > maxHeap {
			return apply(ctx, plan.NewLimit(n.Limit, plan.NewSort(n.SortConditions, n.Child)).WithCalcFoundRows(n.CalcFoundRows), lateral)
		}
	case *plan.RecursiveCte:
		if u := n.Union(); u.Limit != nil && len(u.SortConditions) > 0 && limitOf(ctx, u.Limit) > maxHeap {
			return nil, classed.Errorf(classed.ErrTooLarge, "the LIMIT of a sorted WITH RECURSIVE is over the limit of %d", maxHeap)
		}
	}
	join, isJoin := n.(*plan.JoinNode)
	cached := isJoin && canCacheRight(ctx, join)
	children := slices.Clone(n.Children())
	for i, child := range children {
		if cached && i == 1 {
			child = withoutCache(child)
		}
		if child, err = apply(ctx, child, lateral || isJoin && join.Op.IsLateral()); err != nil {
			return nil, err
		}
		children[i] = charged(ctx, n, child)
	}
	if len(children) > 0 {
		if n, err = n.WithChildren(ctx, children...); err != nil {
			return nil, err
		}
	}
	if n, err = applyToExpressions(ctx, n); err != nil {
		return nil, err
	}
	switch n := n.(type) {
	case *plan.GroupBy:
		return newGroupBy(ctx, n), nil
	case *plan.SetOp:
		if n.SetOpType != plan.UnionType {
			return &setFilter{n, newUsage(ctx)}, nil
		}
	case *plan.Sort:
		return sorter{n}, nil
	case *plan.Project:
		return reuseAliases(ctx, n)
	case *plan.Distinct:
		return newDistinct(ctx, n), nil
	case *plan.Filter:
		if !lateral {
			offerKeys(ctx, n)
		}
	case *plan.JoinNode:
		if cached {
			return newHashJoin(ctx, n), nil
		}
	}
	return n, nil
}

func applyToExpressions(ctx *gms.Context, n gms.Node) (gms.Node, error) {
	n, _, err := transform.OneNodeExprsWithNode(ctx, n, func(ctx *gms.Context, n gms.Node, e gms.Expression) (gms.Expression, transform.TreeIdentity, error) {
		switch e := e.(type) {
		case *plan.Subquery:
			query, err := apply(ctx, e.Query, false)
			return e.WithQuery(newMetered(ctx, query, 2)), transform.NewTree, err
		case *expression.GetField:
			if _, ok := n.(*plan.Window); ok { // a window may compute for long before it reads another row
				return interruptible{e}, transform.NewTree, nil
			}
		}
		return e, transform.SameTree, nil
	})
	return n, err
}

// withoutClauses gives the DISTINCT, ORDER BY and LIMIT of a set operation nodes of their own.
func withoutClauses(op *plan.SetOp) (n gms.Node) {
	bare := *op
	bare.Limit, bare.Offset, bare.SortConditions = nil, nil, nil
	if n = &bare; op.Distinct && op.SetOpType == plan.UnionType {
		bare.Distinct, n = false, plan.NewDistinct(n)
	}
	if len(op.SortConditions) > 0 && op.Limit != nil && op.Offset == nil {
		return plan.NewTopN(op.SortConditions, op.Limit, n)
	} else if len(op.SortConditions) > 0 {
		n = plan.NewSort(op.SortConditions, n)
	}
	if op.Offset != nil {
		n = plan.NewOffset(op.Offset, n)
	}
	if op.Limit != nil {
		n = plan.NewLimit(op.Limit, n)
	}
	return n
}

func limitOf(ctx *gms.Context, e gms.Expression) int64 {
	n, _ := iters.GetInt64Value(ctx, e) // the engine reports an error when it runs the plan
	return n
}
