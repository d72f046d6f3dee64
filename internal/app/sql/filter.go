//go:build gms_pure_go

package sql

import (
	"context"
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/app/sql/internal/syntax"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// ParseFilter reads a condition on the columns of one dataset.
func (e *Engine) ParseFilter(text string) (router.Filter, error) {
	e.analyzer() // it tells the engine which functions are aggregates
	if _, err := syntax.ParseCondition(context.Background(), text); err != nil {
		return nil, err
	}
	return func(ctx context.Context, columns *expr.Table) (bound router.BoundFilter, _ error) {
		// The statement pins nothing, and ends with ctx.
		r := e.NewSession(Client{}).begin(ctx, text)
		r.snapshot.Define(syntax.ConditionTable, columns)
		err := r.guarded(func() error {
			statement, err := syntax.ParseCondition(ctx, text) // anew, since binding changes it
			if err == nil {
				bound, err = r.bindFilter(statement)
			}
			return err
		})
		return bound, err
	}, nil
}

// bindFilter plans a SELECT from one table, and returns the parts of its condition.
func (r *Rows) bindFilter(statement *ast.Select) (bound router.BoundFilter, _ error) {
	n, flags, err := r.bind(statement, nil)
	if err == nil {
		n, err = r.analyze(n, flags)
	}
	if err != nil || len(r.scans) == 0 { // the engine drops the table if the condition is never true
		return router.BoundFilter{Where: expr.Or()}, err
	}
	scan := r.scans[0]
	bound = router.BoundFilter{Where: scan.Where, Uses: scan.Uses}
	var rest []gms.Expression
	transform.Inspect(n, func(n gms.Node) bool {
		if filter, ok := n.(*plan.Filter); ok {
			rest = slices.Insert(rest, 0, filter.Expression)
		}
		return true
	})
	if len(rest) == 0 {
		return bound, nil
	}
	condition := expression.JoinAnd(rest...)
	bound.Rest = func(record *shardstore.Record) (matches bool, _ error) {
		err := r.guarded(func() error {
			row, err := scan.Row(r.ctx, record, scan.Positions)
			if err != nil {
				return err
			}
			truth, err := gms.EvaluateCondition(r.ctx, condition, row)
			matches = gms.IsTrue(truth)
			return err
		})
		return matches, err
	}
	return bound, nil
}
