//go:build gms_pure_go

// Package dialect gives SQL's operators and functions their meaning.
//
// The engine's own functions wrap around on overflow, round what they compare, and count bytes for
// characters. So this package computes nearly all functions itself, and a statement may call only
// those that it lists. A construct whose answer could be wrong is refused, with an error that says
// what to write.
//
// Package rewrite turns each operator of a syntax tree into a call. The engine then binds the calls
// through [Lookup], so they have their right types from the start.
// [Correct] amends the bound plan before the analyzer gets it.
//
// Package differential compares the answers with MariaDB's.
package dialect

import gms "github.com/dolthub/go-mysql-server/sql"

// Lookup returns the function for a name in a rewritten statement. It answers for
// every name, so that the engine's own functions can't be reached.
func Lookup(name string) (gms.Function, bool) {
	return gms.FunctionN{Name: name, Fn: func(ctx *gms.Context, args ...gms.Expression) (_ gms.Expression, err error) {
		defer Catch(&err)
		f, ok := operators()[name]
		if !ok {
			f = scalars()[name]
		}
		switch {
		case name == WindowName:
			return newWindow(ctx, args), nil
		case IsAggregate(name):
			return newAggregation(ctx, name, args), nil
		case f.build == nil:
			return nil, gms.ErrFunctionNotFound.New(name)
		}
		return f.build(ctx, name, arguments(ctx, name, f.params, args)), nil
	}}, true
}
