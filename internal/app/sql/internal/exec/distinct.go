//go:build gms_pure_go

package exec

import (
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
)

// distinct gives each row at its first appearance.
type distinct struct {
	*plan.Distinct
	usage usage
}

func newDistinct(ctx *gms.Context, n *plan.Distinct) gms.Node { return &distinct{n, newUsage(ctx)} }

func (d *distinct) WithChildren(_ *gms.Context, children ...gms.Node) (gms.Node, error) {
	return &distinct{plan.NewDistinct(children[0]), d.usage}, nil
}

func (d *distinct) BuildRowIter(ctx *gms.Context, b gms.NodeExecBuilder, outer gms.Row) (gms.RowIter, error) {
	rows, err := b.Build(ctx, d.Child, outer)
	schema, seen, usage := d.Schema(ctx), map[string]struct{}{}, d.usage
	var key []byte
	return &filterIter{rows, func(ctx *gms.Context, row gms.Row) (_ bool, err error) {
		if key, err = appendRowKey(ctx, key[:0], schema, row); err != nil {
			return false, err
		}
		if _, ok := seen[string(key)]; ok {
			return false, nil
		}
		seen[string(key)] = struct{}{}
		return true, usage.add(int64(entryBytes + len(key)))
	}}, err
}
