//go:build gms_pure_go

package pushdown

import (
	"fmt"
	"io"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"
)

// withTies takes rows in the order of their starts. It gives the first n, and those that share the
// start of the n-th. So the first n by the start and any further keys are among them.
type withTies struct {
	gms.Node
	start gms.Expression
	n     int64
}

func (w *withTies) Children() []gms.Node { return []gms.Node{w.Node} }

func (w *withTies) WithChildren(_ *gms.Context, children ...gms.Node) (gms.Node, error) {
	return &withTies{children[0], w.start, w.n}, nil
}

func (w *withTies) CollationCoercibility(ctx *gms.Context) (gms.CollationID, byte) {
	return gms.GetCoercibility(ctx, w.Node)
}

func (w *withTies) String() string {
	p := gms.NewTreePrinter()
	_ = p.WriteNode("%s", fmt.Sprintf("Limit(%d, with ties in %s)", w.n, w.start)) // a new printer takes one node and its children
	_ = p.WriteChildren(w.Node.String())
	return p.String()
}

func (w *withTies) BuildRowIter(ctx *gms.Context, b gms.NodeExecBuilder, outer gms.Row) (gms.RowIter, error) {
	rows, err := b.Build(ctx, w.Node, outer)
	return &tiesIter{RowIter: rows, start: w.start, left: w.n}, err
}

type tiesIter struct {
	gms.RowIter
	start gms.Expression
	left  int64
	last  time.Time // the start of the row that was given last
}

func (it *tiesIter) Next(ctx *gms.Context) (gms.Row, error) {
	row, err := it.RowIter.Next(ctx)
	if err != nil {
		return nil, err
	}
	value, err := it.start.Eval(ctx, row)
	if err != nil {
		return nil, err
	}
	start := value.(time.Time)
	if it.left--; it.left < 0 && !start.Equal(it.last) {
		return nil, io.EOF
	}
	it.last = start
	return row, nil
}
