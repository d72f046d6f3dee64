//go:build gms_pure_go

package pushdown

import (
	"errors"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
)

// withGroups makes n take the groups of the scan below it, if that has planned some for it.
func (p *planner) withGroups(n gms.Node, depth int) gms.Node {
	g := p.pending
	if g == nil || g.depth != depth {
		return n
	}
	if p.pending = nil; !p.rowsOnly {
		if groupBy, ok := n.(*plan.GroupBy); ok {
			n = plan.NewGroupBy(g.results, groupBy.GroupByExprs, groupBy.Child)
		}
		n = &groupsOrRows{n, g}
	}
	if g.order != nil {
		return plan.NewSort(g.order, n)
	}
	return n
}

var errNeedsRows = errors.New("the groups can't stand for the rows")

// groupsOrRows runs its child on the shards' groups. If that gives an error or a warning, it runs the
// child on rows instead, since only rows can name the first record at fault and count the others. It is
// invisible in a printed plan.
type groupsOrRows struct {
	gms.Node
	grouping *grouping
}

func (a *groupsOrRows) Children() []gms.Node { return []gms.Node{a.Node} }

func (a *groupsOrRows) WithChildren(_ *gms.Context, children ...gms.Node) (gms.Node, error) {
	return &groupsOrRows{children[0], a.grouping}, nil
}

func (a *groupsOrRows) CollationCoercibility(ctx *gms.Context) (gms.CollationID, byte) {
	return gms.GetCoercibility(ctx, a.Node)
}

func (a *groupsOrRows) BuildRowIter(ctx *gms.Context, b gms.NodeExecBuilder, outer gms.Row) (gms.RowIter, error) {
	if a.grouping.groups != nil {
		_ = a.grouping.meter.Reach(0) // the states of an earlier run are gone, and shrinking can't fail
		quiet, session := ctx.WithContext(ctx.Context), &muted{Session: ctx.Session}
		quiet.Session = session
		if it, err := b.Build(quiet, a.Node, outer); err == nil {
			if rows, err := gms.RowIterToRows(quiet, it); err == nil && !session.warned {
				return gms.RowsToRowIter(rows...), nil
			}
		}
		a.grouping.groups = nil
	}
	return b.Build(ctx, a.Node, outer)
}

// muted is a session that keeps no warnings.
type muted struct {
	gms.Session
	warned bool
}

func (m *muted) Warn(*gms.Warning) { m.warned = true }
