//go:build gms_pure_go

package dialect

import (
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
)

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
		Refuse("the count in %s must be a constant of at least %d", name, least)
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
