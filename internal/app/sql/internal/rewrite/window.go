//go:build gms_pure_go

package rewrite

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
)

// windowCall returns the call that [dialect.Over] describes.
func windowCall(name string, args []ast.Expr, clause *ast.Over) *ast.FuncExpr {
	o := dialect.Over{Name: name, Args: len(args), Partitions: len(clause.PartitionBy), Bounds: [2]dialect.Bound{{Side: -1, Unbounded: true}}}
	args = append(args, clause.PartitionBy...)
	for _, by := range clause.OrderBy {
		args, o.Signs = append(args, by.Expr), append(o.Signs, signOf(by))
	}
	offsets := []ast.Expr{numberOf(0), numberOf(0)}
	if frame := clause.Frame; frame != nil {
		o.Rows = frame.Unit == ast.RowsUnit
		for i, b := range [...]*ast.FrameBound{frame.Extent.Start, cmp.Or(frame.Extent.End, &ast.FrameBound{Type: ast.CurrentRow})} {
			o.Bounds[i] = map[ast.BoundType]dialect.Bound{
				ast.UnboundedPreceding: {Side: -1, Unbounded: true}, ast.ExprPreceding: {Side: -1},
				ast.UnboundedFollowing: {Side: 1, Unbounded: true}, ast.ExprFollowing: {Side: 1},
			}[b.Type]
			if interval, ok := b.Expr.(*ast.IntervalExpr); ok {
				offsets[i], o.Bounds[i].Unit = interval.Expr, strings.ToLower(interval.Unit)
			} else if b.Expr != nil {
				offsets[i] = b.Expr
			}
		}
	}
	description, _ := json.Marshal(o) // it has only texts, numbers and booleans
	f := callOf(dialect.WindowName, slices.Concat([]ast.Expr{textOf(string(description))}, args, offsets)...)
	f.Over = new(ast.Over)
	return f
}

// inherit adds to a window what the named windows that it refers to have.
func inherit(w *ast.Over, named ast.Window) {
	for steps := 0; !w.NameRef.IsEmpty(); steps++ {
		i := slices.IndexFunc(named, func(d *ast.WindowDef) bool { return d.Name.Equal(w.NameRef) })
		if i < 0 || steps > len(named) {
			dialect.Refuse("the window %.60s isn't defined, or is defined by itself", w.NameRef)
		}
		base := named[i]
		if len(w.PartitionBy) > 0 || len(w.OrderBy) > 0 && len(base.OrderBy) > 0 || w.Frame != nil && base.Frame != nil {
			dialect.Refuse("a window may only add an ORDER BY or a frame to the window %.60s", w.NameRef)
		}
		w.NameRef, w.PartitionBy, w.Frame = base.NameRef, slices.Clone(base.PartitionBy), cmp.Or(w.Frame, base.Frame)
		for _, by := range base.OrderBy {
			w.OrderBy = append(w.OrderBy, new(*by))
		}
	}
}
