//go:build gms_pure_go

package exec

import (
	"fmt"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
)

// maxText is the most bytes that a function may make.
const maxText = 16 << 20

// estimate returns about the most bytes that a function makes of its arguments.
type estimate func(ctx *gms.Context, args []any) float64

// estimates has the functions whose results can be much longer than any of their arguments.
func estimates() map[string]estimate {
	padded := func(ctx *gms.Context, args []any) float64 { return number(ctx, args[1]) }
	return map[string]estimate{
		"lpad": padded, "rpad": padded,
		"space":  func(ctx *gms.Context, args []any) float64 { return number(ctx, args[0]) },
		"repeat": func(ctx *gms.Context, args []any) float64 { return length(args[0]) * number(ctx, args[1]) },
		"replace": func(_ *gms.Context, args []any) float64 {
			return length(args[0]) + float64(strings.Count(text(args[0]), text(args[1])))*length(args[2])
		},
		"regexp_replace": func(_ *gms.Context, args []any) float64 { return (length(args[0]) + 1) * (length(args[2]) + 1) },
		"concat_ws": func(ctx *gms.Context, args []any) float64 {
			return length(args[0])*float64(len(args)) + total(1)(ctx, args)
		},
		"date_format": total(8), "hex": total(2), "concat": total(1), "json_array": total(1), "json_object": total(1),
	}
}

func total(factor float64) estimate {
	return func(_ *gms.Context, args []any) (size float64) {
		for _, arg := range args {
			size += factor * length(arg)
		}
		return size
	}
}

func length(v any) float64 {
	if s, ok := v.(string); ok {
		return float64(len(s))
	}
	return float64(sizeOf(v))
}

func text(v any) string {
	switch v := v.(type) {
	case string:
		return v
	case []byte:
		return string(v)
	}
	return fmt.Sprint(v)
}

func number(ctx *gms.Context, v any) float64 {
	v, _, _ = types.Float64.Convert(ctx, v) // the function reports an error
	n, _ := v.(float64)
	return n
}

// boundFunctions wraps the functions where they are made, since the engine computes constants while it plans.
func boundFunctions(lookup func(string) (gms.Function, bool)) func(string) (gms.Function, bool) {
	estimates := estimates()
	return func(name string) (gms.Function, bool) {
		f, ok := lookup(name)
		if estimates[name] == nil {
			return f, ok
		}
		return gms.FunctionN{Name: name, Fn: func(ctx *gms.Context, args ...gms.Expression) (gms.Expression, error) {
			return (&bounded{name: name, function: f, estimate: estimates[name], meter: new(quota.NewMeter(ctx))}).WithChildren(ctx, args...)
		}}, ok
	}
}

// bounded is a call that evaluates its arguments, charges for its result, and only then computes that.
type bounded struct {
	gms.Expression // the call, whose arguments give values
	name           string
	function       gms.Function
	estimate       estimate
	meter          *quota.Meter
	args           []gms.Expression
	values         []any
}

func (b *bounded) FunctionName() string       { return b.name }
func (b *bounded) Children() []gms.Expression { return b.args }

func (b *bounded) WithChildren(ctx *gms.Context, args ...gms.Expression) (_ gms.Expression, err error) {
	other := *b
	other.args, other.values = args, make([]any, len(args))
	evaluated := make([]gms.Expression, len(args))
	for i, arg := range args {
		evaluated[i] = &argument{arg, &other.values[i]}
	}
	if other.Expression, err = b.function.NewInstance(ctx, evaluated); err != nil {
		return nil, err
	}
	return &other, nil
}

func (b *bounded) CollationCoercibility(ctx *gms.Context) (gms.CollationID, byte) {
	return gms.GetCoercibility(ctx, b.Expression)
}

func (b *bounded) Eval(ctx *gms.Context, row gms.Row) (_ any, err error) {
	for i, arg := range b.args {
		if b.values[i], err = arg.Eval(ctx, row); err != nil {
			return nil, err
		}
	}
	size := b.estimate(ctx, b.values)
	if size > maxText {
		return nil, classed.Errorf(classed.ErrTooLarge, "%s() could make a value longer than the limit of %d MiB", b.name, maxText>>20)
	}
	if err := b.meter.Reach(int64(size)); err != nil {
		return nil, err
	}
	if b.name == "space" && size >= 1 { // the engine's takes quadratic time
		return strings.Repeat(" ", int(size+0.5)), nil
	}
	return b.Expression.Eval(ctx, row)
}

// argument is an expression whose value has been computed.
type argument struct {
	gms.Expression
	value *any
}

func (a *argument) Children() []gms.Expression              { return []gms.Expression{a.Expression} }
func (a *argument) Eval(*gms.Context, gms.Row) (any, error) { return *a.value, nil }

func (a *argument) CollationCoercibility(ctx *gms.Context) (gms.CollationID, byte) {
	return gms.GetCoercibility(ctx, a.Expression)
}
