//go:build gms_pure_go

package dialect

import (
	"sort"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// bound is one end of a frame.
type bound struct {
	Side      int // -1 for PRECEDING, 0 for CURRENT ROW, 1 for FOLLOWING
	Unbounded bool
	Unit      string // of an INTERVAL
}

// limit returns the expression that places a bound: a number of rows, or the value of the key there.
func (w *window) limit(ctx *gms.Context, b bound, keys []gms.Expression, offset gms.Expression) gms.Expression {
	if b.Side == 0 || b.Unbounded || isVariable(offset) && kindOf(offset.Type(ctx)) == null {
		return offset
	}
	if size, ok := convert(ctx, constantOf(ctx, offset), float).(float64); !ok || size < 0 {
		refuse("the offset of a frame must be a constant that isn't negative")
	}
	if w.Rows {
		if b.Unit != "" || kindOf(offset.Type(ctx)) != integer {
			refuse("the offset of a frame of ROWS must be an integer")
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
	refuse("a RANGE with an offset needs ORDER BY one number, or one time and an INTERVAL")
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
	if p.accumulator == nil || from < p.held[0] || to < p.held[1] || from > p.held[1] || from > p.held[0] && !removes(p.accumulator) {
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

// positional describes a window function that is no aggregate.
type positional struct {
	params string // as those of a [function]
	build  func(ctx *gms.Context, name string, args []gms.Expression) (gms.Type, func(*gms.Context, *partition, int) any)
}

var positionals = map[string]positional{
	"row_number":   ranking(types.Int64, func(_ *partition, i int) any { return i + 1 }),
	"rank":         ranking(types.Int64, func(p *partition, _ int) any { return p.peers[0] + 1 }),
	"dense_rank":   ranking(types.Int64, func(p *partition, _ int) any { return p.groups }),
	"percent_rank": ranking(types.Float64, func(p *partition, _ int) any { return float64(p.peers[0]) / float64(max(len(p.rows)-1, 1)) }),
	"cume_dist":    ranking(types.Float64, func(p *partition, _ int) any { return float64(p.peers[1]) / float64(len(p.rows)) }),
	"ntile":        {"i", tile},
	"lag":          {"a|ia", neighbour(-1)},
	"lead":         {"a|ia", neighbour(1)},
	"first_value":  {"a", inFrame},
	"last_value":   {"a", inFrame},
	"nth_value":    {"ai", inFrame},
}

func ranking(t gms.Type, f func(p *partition, i int) any) positional {
	return positional{"", func(*gms.Context, string, []gms.Expression) (gms.Type, func(*gms.Context, *partition, int) any) {
		return t, func(_ *gms.Context, p *partition, i int) any { return f(p, i) }
	}}
}

// countIn returns the argument i, which is a constant number of rows or tiles, or 1 if there is none.
func countIn(ctx *gms.Context, name string, args []gms.Expression, i int, least int64) int {
	if i >= len(args) || isVariable(args[i]) && kindOf(args[i].Type(ctx)) == null {
		return 1
	}
	n, ok := constantOf(ctx, args[i]).(int64)
	if !ok || n < least {
		refuse("the count in %s must be a constant of at least %d", name, least)
	}
	return int(min(n, 1<<30))
}

func tile(ctx *gms.Context, name string, args []gms.Expression) (gms.Type, func(*gms.Context, *partition, int) any) {
	tiles := countIn(ctx, name, args, 0, 1)
	return types.Int64, func(_ *gms.Context, p *partition, i int) any {
		size, longer := len(p.rows)/tiles, len(p.rows)%tiles // the first tiles have one row more
		if i < longer*(size+1) {
			return i/(size+1) + 1
		}
		return (i-longer)/size + 1
	}
}

func neighbour(sign int) func(*gms.Context, string, []gms.Expression) (gms.Type, func(*gms.Context, *partition, int) any) {
	return func(ctx *gms.Context, name string, args []gms.Expression) (gms.Type, func(*gms.Context, *partition, int) any) {
		distance, t := sign*countIn(ctx, name, args, 1, 0), plainType(args[0].Type(ctx))
		if len(args) > 2 {
			t = commonType(t, args[2].Type(ctx))
			args[0], args[2] = as(ctx, t, args[0]), as(ctx, t, args[2])
		}
		return t, func(_ *gms.Context, p *partition, i int) any {
			if j := i + distance; j >= 0 && j < len(p.rows) {
				return p.rows[j].values[0]
			} else if p.Args > 2 {
				return p.rows[i].values[2]
			}
			return nil
		}
	}
}

func inFrame(ctx *gms.Context, name string, args []gms.Expression) (gms.Type, func(*gms.Context, *partition, int) any) {
	nth := countIn(ctx, name, args, 1, 1)
	return plainType(args[0].Type(ctx)), func(ctx *gms.Context, p *partition, i int) any {
		switch from, to := p.frame(ctx, i); {
		case to-from < nth:
			return nil
		case name == "last_value":
			return p.rows[to-1].values[0]
		default:
			return p.rows[from+nth-1].values[0]
		}
	}
}
