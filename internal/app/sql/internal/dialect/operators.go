//go:build gms_pure_go

package dialect

import (
	"strings"
	"sync"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// In is the name of the function that IN with a list becomes. Its arguments are the value and the items.
const In = "in"

// WindowName is the name of the function that a call with OVER becomes. See [Over].
const WindowName = "over"

// operators are the functions that only package rewrite calls.
var operators = sync.OnceValue(func() map[string]function {
	return map[string]function{
		"+": {"nn", addition.build}, "-": {"nn", subtraction.build}, "*": {"nn", multiplication.build},
		"/": {"nn", division.build}, "%": {"nn", remainder.build}, "div": {"nn", integerDivision}, "minus": {"n", signed(false)},

		"&":  bitwise(func(a, b uint64) uint64 { return a & b }),
		"|":  bitwise(func(a, b uint64) uint64 { return a | b }),
		"^":  bitwise(func(a, b uint64) uint64 { return a ^ b }),
		"<<": bitwise(func(a, b uint64) uint64 { return a << b }),
		">>": bitwise(func(a, b uint64) uint64 { return a >> b }),

		"=": comparison(expression.NewEquals), "<=>": comparison(expression.NewNullSafeEquals),
		"<": comparison(expression.NewLessThan), "<=": comparison(expression.NewLessThanOrEqual),
		">": comparison(expression.NewGreaterThan), ">=": comparison(expression.NewGreaterThanOrEqual),

		"between": {"aaa", between}, "like": {"ss|s", like}, In: {"aa*", inList}, "in_subquery": {"aq*", inSubquery},
		"case": {"aaa*", searchedCase}, "case_of": {"aaaa*", simpleCase}, "cast": {"asii", cast},

		"plus_interval": {"tas", addInterval(1)}, "minus_interval": {"tas", addInterval(-1)},
		"timestampdiff": {"stt", unitsBetween}, "trim": {"sss", gives(types.LongText, trim)},

		"outer": {"a", keepOuterColumns},
		"truth": {"a", func(ctx *gms.Context, _ string, args []gms.Expression) gms.Expression { return truth(ctx, args[0]) }},
		"rounded": {"a", func(ctx *gms.Context, _ string, args []gms.Expression) gms.Expression {
			return newCall(ctx, "", args[0].Type(ctx), firstArgument, args...)
		}},
		"spelling": {"si", func(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
			return newCall(ctx, name, types.LongText, firstArgument, args...)
		}},
	}
})

const (
	// DistinctSuffix marks the name of an aggregate of distinct values.
	DistinctSuffix = " distinct"
	// DepthMark follows the name once for each subquery that the call is in. The engine would take
	// an aggregate in a subquery for the outer query's, if both read the same.
	DepthMark = "'"
)

// IsAggregate reports whether name is that of an aggregate, perhaps with those marks.
func IsAggregate(name string) bool {
	_, ok := aggregates[strings.TrimSuffix(strings.TrimRight(name, DepthMark), DistinctSuffix)]
	return ok
}
