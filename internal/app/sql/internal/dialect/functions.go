//go:build gms_pure_go

package dialect

import (
	"maps"
	"slices"
	"strings"
	"sync"

	gms "github.com/dolthub/go-mysql-server/sql"
	engine "github.com/dolthub/go-mysql-server/sql/expression/function"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// function describes a function or an operator.
type function struct {
	// params has a letter for each argument, which is converted to: s text, i integer, f double,
	// n any number, t a date or datetime, c a time of day, j JSON, a any value, q also a subquery of
	// several columns. Those after a | are optional, and a * repeats the last.
	params string
	build  builder
}

// builder returns the expression for a call. It may [Refuse].
type builder func(ctx *gms.Context, name string, args []gms.Expression) gms.Expression

// scalars are the functions of one row that a statement may call.
var scalars = sync.OnceValue(func() map[string]function {
	all := map[string]function{}
	for _, group := range []map[string]function{numberFunctions(), textFunctions(), timeFunctions(), choiceFunctions(), jsonFunctions(), sessionFunctions()} {
		for names, f := range group {
			for name := range strings.FieldsSeq(names) {
				all[name] = f
			}
		}
	}
	return all
})

// Class is a class of functions.
type Class uint8

// The classes.
const (
	Unknown    Class = iota // no statement may call it
	Scalar                  // of one row
	Aggregate               // of a group, or with OVER of a frame
	Positional              // of a row's place in a window, as rank() is
)

// ClassOf returns the class of a function, given its name in lower case.
func ClassOf(name string) Class {
	if _, ok := scalars()[name]; ok {
		return Scalar
	} else if _, ok := aggregates[name]; ok {
		return Aggregate
	} else if _, ok := positionals[name]; ok {
		return Positional
	}
	return Unknown
}

// Functions returns the names of all functions that a statement may call, in order.
func Functions() []string {
	names := slices.Collect(maps.Keys(scalars()))
	names = slices.AppendSeq(names, maps.Keys(aggregates))
	return slices.Sorted(slices.Values(slices.AppendSeq(names, maps.Keys(positionals))))
}

// sessionFunctions tell of the session and the server, or read no value.
func sessionFunctions() map[string]function {
	return map[string]function{
		"connection_id current_user database schema user last_insert_id uuid": {"", builtIn},
		"rand":    {"|i", builtIn},
		"sleep":   {"f", builtIn},
		"version": {"", builtIn},
	}
}

// arguments checks the number of arguments, and converts them as params says.
func arguments(ctx *gms.Context, name, params string, args []gms.Expression) []gms.Expression {
	params, repeats := strings.CutSuffix(params, "*")
	required, optional, _ := strings.Cut(params, "|")
	if params = required + optional; len(args) < len(required) || len(args) > len(params) && !repeats {
		Refuse("the function %s can't take %d arguments", name, len(args))
	}
	args = slices.Clone(args)
	for i, e := range args {
		letter := params[min(i, len(params)-1)]
		if letter != 'q' && types.IsTuple(e.Type(ctx)) {
			Refuse("%.80s has several columns where one value is needed", e)
		}
		switch letter {
		case 'a', 'q':
		case 'n':
			args[i] = asNumber(ctx, e)
		case 't':
			args[i] = asTime(ctx, e)
		case 'j':
			args[i] = asDocument(ctx, e)
		default:
			args[i] = as(ctx, map[byte]gms.Type{'s': types.LongText, 'i': types.Int64, 'f': types.Float64, 'c': types.Time}[letter], e)
		}
	}
	return args
}

// gives builds a function that has a fixed type, and is NULL if any argument is.
func gives(t gms.Type, f func(v values) any) builder {
	return func(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
		return newCall(ctx, name, t, strict(func(_ *gms.Context, v values) any { return f(v) }), args...)
	}
}

var engineFunctions = sync.OnceValue(func() engine.Registry {
	r := engine.NewRegistry()
	r["version"] = gms.FunctionN{Name: "version", Fn: engine.NewVersion("")}
	return r
})

// builtIn builds the engine's own function.
func builtIn(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	e, err := engineFunctions()[name].NewInstance(ctx, args)
	if err != nil {
		Refuse("%w", err)
	}
	return e
}

// builtInAs builds the engine's own function, and gives its result the type t.
func builtInAs(t gms.Type) builder {
	return func(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
		return newCall(ctx, "", t, firstArgument, builtIn(ctx, name, args))
	}
}
