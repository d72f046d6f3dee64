//go:build gms_pure_go

package exec

import (
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"

	"github.com/timesplice/timesplice/internal/app/sql/internal/pushdown"
	"github.com/timesplice/timesplice/internal/base/quota"
)

// rescan is a scan that keeps its rows if it is run a second time, as in a correlated subquery.
// If they take more than a quarter of the memory, it reads the shards each time instead.
type rescan struct {
	*pushdown.Scan
	runs  int
	index *index // nil if the rows don't fit
}

func newRescan(ctx *gms.Context, s *pushdown.Scan) *rescan {
	return &rescan{Scan: s, index: &index{usage: newUsage(ctx)}}
}

// offerKeys lets the scan right below a filter look up the rows that equal an outer query's values.
func offerKeys(ctx *gms.Context, filter *plan.Filter) {
	child := filter.Child
	if alias, ok := child.(*plan.TableAlias); ok {
		child = alias.Child
	}
	s, ok := child.(*rescan)
	if !ok {
		return
	}
	position := func(f *expression.GetField) int { return slices.Index(s.ColumnIDs(), f.Id()) }
	for _, eq := range equalities(ctx, filter.Expression, func(f *expression.GetField) bool { return position(f) >= 0 }) {
		inner, _, err := transform.Expr(ctx, eq.inner, func(_ *gms.Context, e gms.Expression) (gms.Expression, transform.TreeIdentity, error) {
			if f, ok := e.(*expression.GetField); ok {
				return f.WithIndex(position(f)), transform.NewTree, nil
			}
			return e, transform.SameTree, nil
		})
		if err == nil {
			s.index.equalities = append(s.index.equalities, equality{inner, eq.outer, eq.as})
		}
	}
}

func (s *rescan) WithChildren(*gms.Context, ...gms.Node) (gms.Node, error) { return s, nil }

func (s *rescan) RowIter(ctx *gms.Context, outer gms.Row) (gms.RowIter, error) {
	if s.Grouped() { // the groups are in memory
		return s.Scan.RowIter(ctx, nil)
	}
	if s.runs++; s.runs == 2 {
		rows, err := s.Scan.RowIter(ctx, nil)
		if err != nil {
			return nil, err
		}
		budget, enough := quota.From(ctx).Limit()/4, false
		complete, err := s.index.load(ctx, rows, nil, len(s.Schema(ctx)), func(rows int) bool {
			enough = s.Limit > 0 && rows == s.Limit
			return enough || s.index.usage.bytes > budget
		})
		if err != nil {
			return nil, err
		} else if !complete && !enough {
			s.index = nil
		}
	}
	if s.runs == 1 || s.index == nil {
		return s.Scan.RowIter(ctx, nil)
	}
	return s.index.find(ctx, outer, false)
}
