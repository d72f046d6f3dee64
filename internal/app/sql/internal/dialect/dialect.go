//go:build gms_pure_go

// Package dialect makes the engine's functions and operators those of timesplice: it adds,
// replaces and refuses functions, and corrects the engine where its answers are wrong.
//
// A statement passes [Rewrite] as a syntax tree, then [Correct] as a plan, and then the analyzer
// that [Install] has set up.
package dialect

import (
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/analyzer"
	"github.com/dolthub/go-mysql-server/sql/expression/function"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/base/classed"
)

// Install sets up the functions and the rules of a new analyzer. The function that it returns is
// asked for a name before the engine's own registry is.
func Install(a *analyzer.Analyzer) (lookup func(name string) (gms.Function, bool)) {
	a.Catalog.RegisterFunction(nil, gms.FunctionN{Name: "version", Fn: function.NewVersion("")})
	return func(name string) (gms.Function, bool) {
		return gms.FunctionN{Name: name, Fn: func(*gms.Context, ...gms.Expression) (gms.Expression, error) {
			return nil, classed.Errorf(classed.ErrInvalid, "the function %s is not allowed: SQL reads no file", name)
		}}, name == "load_file"
	}
}

// Rewrite changes a statement in place, before its names are resolved.
func Rewrite(*gms.Context, ast.Statement) error { return nil }

// Correct changes a plan whose names are resolved, before it is analyzed. Unlike a rule of the
// analyzer, which the engine skips for simple statements, it sees every statement.
func Correct(_ *gms.Context, n gms.Node) (gms.Node, error) { return n, nil }
