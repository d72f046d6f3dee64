//go:build gms_pure_go

// Package dialect gives SQL's operators and functions their meaning.
//
// The engine's own wrap on overflow, round what they compare, and count bytes for characters. So
// this package computes nearly all of them itself, and a statement may call only those that it
// lists. A construct whose answer could be wrong is refused, with an error that says what to write.
//
// A statement passes [Rewrite] as a syntax tree, which turns each operator into a call. The engine
// then binds the calls through [Lookup], so they have their right types from the
// start. [Correct] amends the bound plan before the analyzer gets it.
//
// The package differential holds the answers against MariaDB's.
package dialect

import (
	"slices"
	"strings"
	"sync"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/analyzer"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/planbuilder"
	"github.com/dolthub/go-mysql-server/sql/transform"
)

// unsound names the rules of the analyzer that change answers.
var unsound = []string{
	"simplifyFilters",        // takes NOT NULL for true, misreads escapes in LIKE, and calls rand() once
	"pushNotFilters",         // is needless, since the scans take NOT as it is
	"hoistOutOfScopeFilters", // moves a condition out of a subquery, also out of one that counts
	"validateOperands",       // refuses our IN of several columns; the calls check their own arguments
}

// needless names the rules for what no statement here has: indexes, routines, and changes of tables.
// Each would walk the plan.
var needless = strings.Fields(`applyDefaultSelectLimit applyForeignKeys applyHashIn applyIndexesFromOuterScope applyProcedures applyTriggers
	interpreter loadTriggers modifyUpdateExprsForJoin processTruncate pruneTables replaceAgg replaceIdxOrderByDistance replaceIdxSort
	resolveCreateSelect resolveDropConstraint resolveInsertRows ResolveAlterColumn stripTableNamesFromColumnDefaults trackProcess
	validateAlterTable validateCheckConstraints validateCreateTable validateCreateTrigger validateDeleteFrom validateDropConstraint
	validateDropTables validateIndexCreation validateNoHiddenSystemColumns validateReadOnlyDatabase`)

// setGlobals changes what the engine keeps in globals.
var setGlobals = sync.OnceFunc(func() {
	planbuilder.IsAggregateFunc = func(_ *gms.Context, name string) (bool, error) { return isAggregate(name), nil }
	planbuilder.IsWindowFunc = func(_ *gms.Context, name string) (bool, error) { return name == windowName, nil }
	// Without a rule here, the engine analyzes a simple SELECT by a fixed list that has the unsound rules.
	analyzer.AlwaysBeforeDefault = []analyzer.Rule{{Id: -1, Apply: func(_ *gms.Context, _ *analyzer.Analyzer, n gms.Node, _ *plan.Scope, _ analyzer.RuleSelector, _ *gms.QueryFlags) (gms.Node, transform.TreeIdentity, error) {
		return n, transform.SameTree, nil
	}}}
})

// NewAnalyzer returns an analyzer without the rules that change answers or do nothing.
func NewAnalyzer(provider gms.DatabaseProvider) *analyzer.Analyzer {
	setGlobals()
	a := analyzer.NewDefault(provider)
	for _, batch := range a.Batches {
		batch.Rules = slices.DeleteFunc(slices.Clone(batch.Rules), func(r analyzer.Rule) bool {
			return slices.Contains(unsound, r.Id.String()) || slices.Contains(needless, r.Id.String())
		})
		for i, rule := range batch.Rules {
			if rule.Id.String() == "validateGroupBy" {
				batch.Rules[i].Apply = withoutSubqueries(rule.Apply)
			}
		}
	}
	return a
}

func isAggregate(name string) bool {
	_, ok := aggregates[strings.TrimSuffix(strings.TrimRight(name, depthMark), distinctSuffix)]
	return ok
}

// Lookup returns the function for a name in a statement that has passed [Rewrite]. It answers for
// every name, so that the engine's own functions can't be reached.
func Lookup(name string) (gms.Function, bool) {
	return gms.FunctionN{Name: name, Fn: func(ctx *gms.Context, args ...gms.Expression) (_ gms.Expression, err error) {
		defer catch(&err)
		f, ok := operators()[name]
		if !ok {
			f = scalars()[name]
		}
		switch {
		case name == windowName:
			return newWindow(ctx, args), nil
		case isAggregate(name):
			return newAggregation(ctx, name, args), nil
		case f.build == nil:
			return nil, gms.ErrFunctionNotFound.New(name)
		}
		return f.build(ctx, name, arguments(ctx, name, f.params, args)), nil
	}}, true
}
