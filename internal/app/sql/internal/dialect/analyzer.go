//go:build gms_pure_go

package dialect

import (
	"slices"
	"strings"
	"sync"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/analyzer"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/planbuilder"
	"github.com/dolthub/go-mysql-server/sql/transform"
	"github.com/dolthub/go-mysql-server/sql/types"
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
	planbuilder.IsAggregateFunc = func(_ *gms.Context, name string) (bool, error) { return IsAggregate(name), nil }
	planbuilder.IsWindowFunc = func(_ *gms.Context, name string) (bool, error) { return name == WindowName, nil }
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

// withoutSubqueries hides subqueries from the check of ONLY_FULL_GROUP_BY, which would refuse them
// all. It still sees the columns that [keepOuterColumns] has made arguments.
func withoutSubqueries(check analyzer.RuleFunc) analyzer.RuleFunc {
	return func(ctx *gms.Context, a *analyzer.Analyzer, n gms.Node, scope *plan.Scope, selector analyzer.RuleSelector, flags *gms.QueryFlags) (gms.Node, transform.TreeIdentity, error) {
		masked, _, err := transform.NodeWithOpaque(ctx, n, func(ctx *gms.Context, n gms.Node) (gms.Node, transform.TreeIdentity, error) {
			if holder, ok := n.(gms.Expressioner); ok {
				if list, changed := mask(ctx, holder.Expressions()); changed {
					n, err := holder.WithExpressions(ctx, list...)
					return n, transform.NewTree, err
				}
			}
			return n, transform.SameTree, nil
		})
		if err == nil {
			_, _, err = check(ctx, a, masked, scope, selector, flags)
		}
		return n, transform.SameTree, err
	}
}

// mask puts NULL in place of each subquery outside an aggregate.
func mask(ctx *gms.Context, list []gms.Expression) (_ []gms.Expression, changed bool) {
	list = slices.Clone(list)
	for i, e := range list {
		switch e.(type) {
		case nil, gms.Aggregation:
		case *plan.Subquery, *plan.ExistsSubquery:
			list[i], changed = expression.NewLiteral(nil, types.Null), true
		default:
			if children, masked := mask(ctx, e.Children()); masked {
				if e, err := e.WithChildren(ctx, children...); err == nil { // or else the check refuses the subquery
					list[i], changed = e, true
				}
			}
		}
	}
	return list, changed
}
