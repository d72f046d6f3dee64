//go:build gms_pure_go

package exec

import (
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/memo"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"

	"github.com/timesplice/timesplice/internal/app/sql/internal/pushdown"
)

// hashJoin is a join that reads its right side once, into an index by the equalities of its condition.
type hashJoin struct {
	*plan.JoinNode
	usage usage
}

func newHashJoin(ctx *gms.Context, n *plan.JoinNode) gms.Node { return &hashJoin{n, newUsage(ctx)} }

// canCacheRight reports whether the right side of a join is the same for each row of the left.
func canCacheRight(ctx *gms.Context, join *plan.JoinNode) bool {
	if join.Op.IsLateral() || join.Op.IsRange() || join.Op.IsMerge() {
		return false
	}
	var left gms.ColSet
	transform.Inspect(join.Left(), func(n gms.Node) bool {
		switch n := n.(type) {
		case *pushdown.Scan:
			left = left.Union(gms.NewColSet(n.ColumnIDs()...))
		case plan.TableIdNode:
			left = left.Union(n.Columns())
			return false
		}
		return true
	})
	return !uses(ctx, withoutCache(join.Right()), left)
}

func uses(ctx *gms.Context, n gms.Node, columns gms.ColSet) bool {
	if e, ok := n.(gms.Expressioner); ok && slices.ContainsFunc(e.Expressions(), func(e gms.Expression) bool {
		return transform.InspectExpr(ctx, e, func(_ *gms.Context, e gms.Expression) bool {
			field, isField := e.(*expression.GetField)
			sub, isSubquery := e.(*plan.Subquery)
			return isField && columns.Contains(field.Id()) || isSubquery && uses(ctx, sub.Query, columns)
		})
	}) {
		return true
	}
	return slices.ContainsFunc(n.Children(), func(child gms.Node) bool { return uses(ctx, child, columns) })
}

// withoutCache removes the engine's own nodes for keeping the right side of a join.
func withoutCache(n gms.Node) gms.Node {
	switch n.(type) {
	case *plan.HashLookup, *plan.CachedResults:
		return withoutCache(n.Children()[0])
	}
	return n
}

func (j *hashJoin) WithChildren(ctx *gms.Context, children ...gms.Node) (gms.Node, error) {
	n, err := j.JoinNode.WithChildren(ctx, children...)
	if err != nil {
		return nil, err
	}
	return &hashJoin{n.(*plan.JoinNode), j.usage}, nil
}

func (j *hashJoin) String() string { return j.Describe(nil, gms.DescribeOptions{}) }

func (j *hashJoin) Describe(ctx *gms.Context, options gms.DescribeOptions) string {
	kind, rest, _ := strings.Cut(j.JoinNode.Describe(ctx, options), "\n")
	return kind + " (the second input is read once)\n" + rest
}

func (j *hashJoin) BuildRowIter(ctx *gms.Context, b gms.NodeExecBuilder, outer gms.Row) (gms.RowIter, error) {
	n, err := j.JoinNode.WithChildren(ctx, j.Left(), &rightSide{Node: j.Right(), join: j.JoinNode, index: index{usage: j.usage}})
	if err != nil {
		return nil, err
	}
	return b.Build(ctx, n, outer)
}

// rightSide answers the engine's nested loop from an index, in one run of a join.
type rightSide struct {
	gms.Node
	join  *plan.JoinNode
	index index
}

func (r *rightSide) BuildRowIter(ctx *gms.Context, b gms.NodeExecBuilder, left gms.Row) (gms.RowIter, error) {
	unknown := r.join.Op.IsExcludeNulls() // as NOT IN does, the join tells NULL from false
	if r.index.byKey == nil {
		if !r.join.Op.IsFullOuter() { // a full outer join ends by asking for all rows
			r.index.equalities = equalities(ctx, r.join.Filter, func(f *expression.GetField) bool { return f.Index() >= len(left) })
		}
		if unknown {
			r.index.equalities = r.index.equalities[:min(len(r.index.equalities), 1)]
		}
		rows, err := b.Build(ctx, r.Node, left)
		if err == nil {
			_, err = r.index.load(ctx, rows, left, len(r.Schema(ctx)), func(int) bool { return false })
		}
		if err != nil {
			return nil, err
		}
	}
	return r.index.find(ctx, left, unknown)
}

// coster has the engine order joins by what they cost as a [hashJoin].
type coster struct{ memo.Coster }

func (c coster) EstimateCost(ctx *gms.Context, e memo.RelExpr, stats gms.StatsProvider) (float64, error) {
	rel, ok := e.(memo.JoinRel)
	if err := ctx.Err(); err != nil {
		return 0, err
	} else if !ok {
		return c.Coster.EstimateCost(ctx, e, stats)
	}
	join := rel.JoinPrivate()
	left, right := float64(join.Left.RelProps.GetStats().RowCount()), float64(join.Right.RelProps.GetStats().RowCount())
	const keepingRow = 3
	if !join.Op.IsRange() && !join.Op.IsLateral() && slices.ContainsFunc(join.Filter, func(e gms.Expression) bool { _, ok := e.(*expression.Equals); return ok }) {
		return left + keepingRow*right, nil
	}
	cost, err := c.Coster.EstimateCost(ctx, e, stats)
	return cost + keepingRow*right, err
}
