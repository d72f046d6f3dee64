//go:build gms_pure_go

package dialect

import (
	"sort"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// Bound is one end of a frame.
type Bound struct {
	Side      int // -1 for PRECEDING, 0 for CURRENT ROW, 1 for FOLLOWING
	Unbounded bool
	Unit      string // of an INTERVAL
}

// limit returns the expression that places a bound: a number of rows, or the value of the key there.
func (w *window) limit(ctx *gms.Context, b Bound, keys []gms.Expression, offset gms.Expression) gms.Expression {
	if b.Side == 0 || b.Unbounded || isVariable(offset) && kindOf(offset.Type(ctx)) == null {
		return offset
	}
	if size, ok := convert(ctx, constantOf(ctx, offset), float).(float64); !ok || size < 0 {
		Refuse("the offset of a frame must be a constant that isn't negative")
	}
	if w.Rows {
		if b.Unit != "" || kindOf(offset.Type(ctx)) != integer {
			Refuse("the offset of a frame of ROWS must be an integer")
		}
		return offset
	}
	if len(keys) == 1 {
		switch k, sign := kindOf(keys[0].Type(ctx)), b.Side*w.Signs[0]; {
		case k.instant() && b.Unit != "":
			return addInterval(int64(sign))(ctx, "shifted", []gms.Expression{keys[0], offset, expression.NewLiteral(b.Unit, types.LongText)})
		case k.numeric() && b.Unit == "":
			t := max(k, kindOf(offset.Type(ctx)), decimal).typ(max(scaleOf(keys[0].Type(ctx)), scaleOf(offset.Type(ctx))))
			return map[int]arithmetic{1: addition, -1: subtraction}[sign].build(ctx, "shifted", allAs(ctx, t, []gms.Expression{keys[0], offset}))
		}
	}
	Refuse("a RANGE with an offset needs ORDER BY one number, or one time and an INTERVAL")
	return nil
}

// partition is a sorted partition of a window, whose rows are visited in order.
type partition struct {
	*window
	rows []windowRow

	peers  [2]int // the rows that tie with the current one
	groups int    // of peers, so far

	accumulator accumulator
	held        [2]int // the rows that it has
	last        any    // its result
}

func (p *partition) advance(ctx *gms.Context, i int) {
	if i == p.peers[1] {
		p.peers, p.groups = [2]int{i, i + p.runLength(ctx, p.rows[i:], len(p.Signs))}, p.groups+1
	}
}

// frame returns the rows of the frame of row i, as a half-open range.
func (p *partition) frame(ctx *gms.Context, i int) (from, to int) {
	from = p.edge(ctx, i, 0)
	return from, max(from, p.edge(ctx, i, 1))
}

// edge returns the start of a frame for the end 0, and its end for 1.
func (p *partition) edge(ctx *gms.Context, i, end int) int {
	b, v, n := p.Bounds[end], p.rows[i].values, len(p.rows)
	limit, key := v[len(v)-2+end], p.Args+p.Partitions
	switch {
	case b.Unbounded:
		return max(b.Side, 0) * n
	case p.Rows:
		return min(max(i+b.Side*int(min(limit.(int64), int64(n)))+end, 0), n)
	case b.Side == 0 || v[key] == nil:
		return p.peers[end]
	}
	k := p.args[len(v)-2+end].kind
	return sort.Search(n, func(j int) bool {
		other := convert(ctx, p.rows[j].values[key], k)
		c := order(ctx, other, limit)
		if limit == nil { // a time beyond all years
			if c = -b.Side * p.Signs[0]; other == nil {
				c = -1
			}
		}
		return c*p.Signs[0] >= end
	})
}

// aggregate moves an accumulator to the frame of row i. One that can't remove rows starts anew
// whenever the frame's start moves.
func (p *partition) aggregate(ctx *gms.Context, i int, start func() accumulator) any {
	from, to := p.frame(ctx, i)
	if p.accumulator != nil && p.held == [2]int{from, to} {
		return p.last
	}
	if p.accumulator == nil || from < p.held[0] || to < p.held[1] || from > p.held[1] || from > p.held[0] && !canRemove(p.accumulator) {
		p.accumulator, p.held = start(), [2]int{from, from}
	}
	for _, row := range p.rows[p.held[0]:from] {
		if row.values[0] != nil {
			_ = p.accumulator.add(ctx, row.values[:p.Args], -1) // it could be added
		}
	}
	for _, row := range p.rows[p.held[1]:to] {
		if row.values[0] == nil {
			continue
		} else if err := p.accumulator.add(ctx, row.values[:p.Args], 1); err != nil {
			return err
		}
	}
	p.held, p.last = [2]int{from, to}, p.accumulator.result(ctx)
	return p.last
}
