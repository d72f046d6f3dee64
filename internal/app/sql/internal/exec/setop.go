//go:build gms_pure_go

package exec

import (
	"io"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
)

// setFilter is INTERSECT or EXCEPT. It counts the rows of its right side, and then filters the left.
type setFilter struct {
	gms.Node // a [plan.SetOp]
	usage    usage
}

func (s *setFilter) WithChildren(ctx *gms.Context, children ...gms.Node) (gms.Node, error) {
	n, err := s.Node.WithChildren(ctx, children...)
	return &setFilter{n, s.usage}, err
}

func (s *setFilter) BuildRowIter(ctx *gms.Context, b gms.NodeExecBuilder, outer gms.Row) (gms.RowIter, error) {
	op, schema, usage := s.Node.(*plan.SetOp), s.Schema(ctx), s.usage
	counts := map[string]int{}
	var key []byte
	setKey := func(row gms.Row) (err error) {
		key, err = appendRowKey(ctx, key[:0], schema, row)
		return err
	}
	count := func() error {
		if counts[string(key)]++; counts[string(key)] > 1 {
			return nil
		}
		return usage.add(int64(entryBytes + len(key)))
	}
	right, err := b.Build(ctx, op.Right(), outer)
	if err != nil {
		return nil, err
	}
	defer right.Close(ctx) //nolint:errcheck // the rows were only read
	for err == nil {
		var row gms.Row
		if row, err = right.Next(ctx); err == nil {
			if err = setKey(row); err == nil {
				err = count()
			}
		}
	}
	if err != io.EOF { //nolint:errorlint // an error that wraps EOF is a failure
		return nil, err
	}
	left, err := b.Build(ctx, op.Left(), outer)
	return &filterIter{left, func(_ *gms.Context, row gms.Row) (bool, error) {
		err := setKey(row)
		found, intersects := counts[string(key)] > 0, op.SetOpType == plan.IntersectType
		switch {
		case found && !op.Distinct:
			counts[string(key)]--
		case found && intersects:
			delete(counts, string(key))
		case !found && !intersects && op.Distinct && err == nil:
			err = count() // so that it is left out the next time
		}
		return found == intersects, err
	}}, err
}
