//go:build gms_pure_go

package exec

import (
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/analyzer"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"
)

// makeInterruptible has the engine look at its context before each rule of the analyzer, and
// whenever it starts an operator: so at each row of a join, run of a subquery and round of a recursion.
func makeInterruptible(a *analyzer.Analyzer) {
	a.ExecBuilder.PriorityBuilder = contextCheck{}
	for _, batch := range a.Batches {
		batch.Rules = slices.Clone(batch.Rules) // all analyzers share them
		for i, rule := range batch.Rules {
			batch.Rules[i].Apply = func(ctx *gms.Context, a *analyzer.Analyzer, n gms.Node, scope *plan.Scope, selector analyzer.RuleSelector, flags *gms.QueryFlags) (gms.Node, transform.TreeIdentity, error) {
				if err := ctx.Err(); err != nil {
					return n, transform.SameTree, err
				} else if skipsRule(ctx, rule.Id.String(), n) {
					return n, transform.SameTree, nil
				}
				return rule.Apply(ctx, a, n, scope, selector, flags)
			}
		}
	}
}

// contextCheck leaves every node to the engine's own builder.
type contextCheck struct{}

func (contextCheck) Build(ctx *gms.Context, _ gms.Node, _ gms.Row) (gms.RowIter, error) {
	return nil, ctx.Err()
}

// interruptible is a column that can't be read once the statement has been stopped.
type interruptible struct{ *expression.GetField }

func (e interruptible) Eval(ctx *gms.Context, row gms.Row) (any, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return e.GetField.Eval(ctx, row)
}

func (e interruptible) WithChildren(*gms.Context, ...gms.Expression) (gms.Expression, error) {
	return e, nil
}
