//go:build gms_pure_go

package dialect

import (
	"encoding/json"
	"fmt"
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	engine "github.com/dolthub/go-mysql-server/sql/expression/function/aggregation"
)

// Over describes a call of a window function. It travels from package rewrite to the binder as the first
// argument, in JSON. The function's own arguments follow, then the keys of PARTITION BY and of
// ORDER BY, and last an offset for each end of the frame.
type Over struct {
	Name       string
	Args       int
	Partitions int
	Signs      []int // of ORDER BY: 1 for ascending, -1 for descending
	Rows       bool  // or RANGE
	Bounds     [2]Bound
}

// window is the expression of a window function. The engine's frames are wrong for ties, NULLs and
// descending keys, so the engine is given no partition and no order, and passes all rows at once.
type window struct {
	multiRowCall
	Over
	// compute gives the value for each row of a partition.
	compute func(ctx *gms.Context, p *partition, i int) any
}

func newWindow(ctx *gms.Context, args []gms.Expression) gms.Expression {
	w := new(window)
	if err := json.Unmarshal([]byte(constantOf(ctx, args[0]).(string)), &w.Over); err != nil {
		Refuse("%w", err)
	}
	own, keys, offsets := args[1:][:w.Args], args[1+w.Args:len(args)-2], args[len(args)-2:]
	if a, ok := aggregates[w.Name]; ok {
		own = arguments(ctx, w.Name, a.params, own)
		var start func() accumulator
		w.typ, start = a.build(ctx, own)
		w.compute = func(ctx *gms.Context, p *partition, i int) any { return p.aggregate(ctx, i, start) }
	} else {
		own = arguments(ctx, w.Name, positionals[w.Name].params, own)
		w.typ, w.compute = positionals[w.Name].build(ctx, w.Name, own)
	}
	keys = arguments(ctx, w.Name, "|a*", keys)
	limits := make([]gms.Expression, len(offsets))
	for i, offset := range offsets {
		limits[i] = w.limit(ctx, w.Bounds[i], keys[w.Partitions:], offset)
	}
	w.name, w.args = w.Name, operandsOf(ctx, slices.Concat(own, keys, limits)...)
	return w
}

func (w *window) String() string {
	return fmt.Sprintf("%s(%s) over (%s; %d %v %v %v)", w.name, listOf(w.args[:w.Args]), listOf(w.args[w.Args:]), w.Partitions, w.Signs, w.Rows, w.Bounds)
}

func (w *window) WithChildren(_ *gms.Context, children ...gms.Expression) (gms.Expression, error) {
	changed := *w
	changed.args = withExpressions(w.args, children)
	return &changed, nil
}

func (w *window) WithId(id gms.ColumnId) gms.IdExpression { //nolint:revive // the engine's name
	changed := *w
	changed.id = id
	return &changed
}

func (*window) Window() *gms.WindowDefinition { return gms.NewWindowDefinition(nil, nil, nil, "", "") }

func (w *window) WithWindow(*gms.Context, *gms.WindowDefinition) gms.WindowAdaptableExpression {
	return w
}

func (w *window) NewWindowFunction(*gms.Context) (gms.WindowFunction, error) {
	return &windowRun{window: w}, nil
}

// windowRun computes all values at the start, and then gives them in the order of the rows.
type windowRun struct {
	*window
	results []any
}

func (r *windowRun) StartPartition(ctx *gms.Context, all gms.WindowInterval, buffer gms.WindowBuffer) error {
	rows := make([]windowRow, all.End-all.Start)
	for i := range rows {
		rows[i] = windowRow{make(values, len(r.args)), i}
		v, row := rows[i].values, buffer[all.Start+i]
		if err := evaluate(ctx, v, r.args[:r.Args], row, r.adds()); err != nil {
			return err
		} else if err := evaluate(ctx, v[r.Args:], r.args[r.Args:], row, false); err != nil {
			return err
		}
	}
	slices.SortStableFunc(rows, func(a, b windowRow) int { return r.compare(ctx, a, b, len(r.Signs)) })
	r.results = make([]any, len(rows))
	for len(rows) > 0 {
		p := &partition{window: r.window, rows: rows[:r.runLength(ctx, rows, 0)]}
		for i, row := range p.rows {
			p.advance(ctx, i)
			var err error
			if r.results[row.position], err = r.finish(r.compute(ctx, p, i)); err != nil {
				return err
			} else if err := ctx.Err(); err != nil {
				return err
			}
		}
		rows = rows[len(p.rows):]
	}
	return nil
}

func (r *windowRun) Compute(*gms.Context, gms.WindowInterval, gms.WindowBuffer) (any, error) {
	v := r.results[0]
	r.results = r.results[1:]
	return v, nil
}

func (*windowRun) DefaultFramer() gms.WindowFramer { return engine.NewPartitionFramer() }
func (*windowRun) Dispose(*gms.Context)            {}

// windowRow has the values of a window's arguments in one row.
type windowRow struct {
	values
	position int // among the engine's rows
}

// compare orders rows by their partition, and by the given number of the keys of ORDER BY.
func (w *window) compare(ctx *gms.Context, a, b windowRow, keys int) int {
	for i := range w.Partitions + keys {
		if c := order(ctx, a.values[w.Args+i], b.values[w.Args+i]); c != 0 && i >= w.Partitions {
			return c * w.Signs[i-w.Partitions]
		} else if c != 0 {
			return c
		}
	}
	return 0
}

// runLength returns how many rows compare equal to the first.
func (w *window) runLength(ctx *gms.Context, rows []windowRow, keys int) int {
	n := 1
	for n < len(rows) && w.compare(ctx, rows[0], rows[n], keys) == 0 {
		n++
	}
	return n
}
