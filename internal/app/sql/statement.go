//go:build gms_pure_go

package sql

import (
	"context"
	"fmt"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/planbuilder"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/sqltypes"
	"github.com/dolthub/vitess/go/vt/proto/query"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
	"github.com/timesplice/timesplice/internal/app/sql/internal/exec"
	"github.com/timesplice/timesplice/internal/app/sql/internal/pushdown"
	"github.com/timesplice/timesplice/internal/app/sql/internal/rewrite"
	"github.com/timesplice/timesplice/internal/app/sql/internal/syntax"
	"github.com/timesplice/timesplice/internal/app/sql/internal/table"
	"github.com/timesplice/timesplice/internal/base/quota"
)

// Params are the values of a statement's placeholders. The first ? is "v1".
type Params = map[string]*query.BindVariable

// Run starts a statement. The rows of the session's previous statement must have been closed.
func (s *Session) Run(ctx context.Context, text string, params Params) (*Rows, error) {
	r := s.begin(ctx, text)
	// A DELETE that has taken effect has succeeded, even if it was cancelled meanwhile.
	if err := r.guarded(func() error { return r.run(params) }); err != nil && r.Affected == 0 {
		r.Close()
		return nil, err
	}
	return r, nil
}

// Prepare checks a statement without running it, and returns its columns and the number of its placeholders.
func (s *Session) Prepare(ctx context.Context, text string) (_ gms.Schema, params int, _ error) {
	r := s.begin(ctx, text)
	defer r.Close()
	err := r.guarded(func() error {
		statement, err := r.parse()
		if err != nil {
			return err
		}
		params = countParams(statement)
		n, _, err := r.bind(statement, nil)
		if err == nil {
			r.Schema = r.schemaOf(n)
		}
		return err
	})
	return r.Schema, params, err
}

func (s *Session) begin(ctx context.Context, text string) *Rows {
	r := &Rows{session: s, text: text, outer: ctx}
	ctx, r.fail = context.WithCancelCause(ctx)
	ctx = quota.WithPool(ctx)
	r.budget = pushdown.NewBudget(ctx)
	ctx = quota.With(ctx, account{quota.From(ctx), r.fail})
	ctx, r.snapshot = table.NewSnapshot(ctx, s.engine.router, s.client.Grant)
	r.ctx = gms.NewContext(ctx, gms.WithSession(s.state), gms.WithQuery(text))
	return r
}

// account stops its statement when it refuses a charge, since the engine drops some errors.
type account struct {
	quota.Account
	fail context.CancelCauseFunc
}

func (a account) Hold(n int64) error {
	err := a.Account.Hold(n)
	if err != nil {
		a.fail(err)
	}
	return err
}

func (r *Rows) parse() (ast.Statement, error) {
	if err := r.session.client.Grant.Check(access.Read); err != nil {
		return nil, err
	}
	statement, err := syntax.Parse(r.ctx, r.text, gms.LoadSqlMode(r.ctx).ParserOptions())
	if show, ok := statement.(*ast.Show); !ok || !strings.EqualFold(show.Type, "warnings") {
		r.ctx.ClearWarnings()
	}
	if err != nil {
		return nil, err
	}
	return r.selectKeys(statement)
}

func countParams(statement ast.Statement) int {
	names := map[string]bool{}
	syntax.Walk(statement, func(n ast.SQLNode, _ int) bool {
		if v, ok := n.(*ast.SQLVal); ok && v.Type == ast.ValArg {
			names[string(v.Val)] = true
		}
		return true
	})
	return len(names)
}

// bind resolves the names of a statement. Without params, its placeholders stay.
func (r *Rows) bind(statement ast.Statement, params Params) (gms.Node, *gms.QueryFlags, error) {
	a := r.session.engine.analyzer()
	if err := r.snapshot.Prepare(r.ctx, statement, r.text, r.ctx.GetCurrentDatabase()); err != nil {
		return nil, nil, err
	}
	values := map[string]ast.Expr{}
	for name, param := range params {
		value, err := sqltypes.BindVariableToValue(param)
		if err == nil {
			values[name], err = ast.ExprFromValue(value)
		}
		if err != nil {
			return nil, nil, fmt.Errorf("the parameter %s: %w", name, err)
		}
	}
	if err := rewrite.Statement(r.ctx, statement, values); err != nil {
		return nil, nil, err
	}
	n, flags, err := planbuilder.New(r.ctx, a.Catalog, nil).BindOnly(statement, r.text, nil)
	if set, ok := n.(*plan.Set); ok && err == nil {
		err = checkScopes(set)
	}
	return n, flags, err
}

// analyze returns the plan of a bound statement, and notes its scans.
func (r *Rows) analyze(n gms.Node, flags *gms.QueryFlags) (_ gms.Node, err error) {
	if n, err = dialect.Correct(r.ctx, n); err != nil {
		return nil, err
	}
	if n, err = r.session.engine.analyzer().Analyze(r.ctx, n, nil, flags); err != nil {
		return nil, err
	}
	n, r.scans, err = pushdown.Apply(r.ctx, n, r.session.engine.RowsOnly)
	return n, err
}

func (r *Rows) schemaOf(n gms.Node) gms.Schema {
	switch n.(type) {
	case *plan.DescribeQuery:
		return gms.Schema{{Name: "plan", Type: types.LongText}}
	case *plan.Set, *plan.Use, *plan.StartTransaction, *plan.Commit, *plan.Rollback:
		return nil
	}
	if r.deletesFrom != "" {
		return nil
	}
	return n.Schema(r.ctx)
}

func (r *Rows) run(params Params) (err error) {
	statement, err := r.parse()
	if err != nil {
		return err
	}
	if want := countParams(statement); want != len(params) {
		return invalid("the statement needs a value for each placeholder: it has %d, and got %d", want, len(params))
	}
	defer func() {
		if err == nil {
			err = r.followTransaction(statement)
		}
	}()
	if r.deletesFrom == "" {
		r.session.state.applySelectLimit(statement)
	}
	n, flags, err := r.bind(statement, params)
	if err != nil {
		return err
	}
	if explain, ok := n.(*plan.DescribeQuery); ok {
		return r.explain(explain, flags)
	}
	if n, err = r.analyze(n, flags); err != nil {
		return err
	}
	if n, err = exec.Apply(r.ctx, n); err != nil {
		return err
	}
	for _, scan := range r.scans {
		if err := scan.Start(r.ctx, r.budget, r.fail); err != nil {
			return r.stop(err)
		}
	}
	r.Schema = r.schemaOf(n)
	if r.iter, err = r.session.engine.analyzer().ExecBuilder.Build(r.ctx, n, nil); err != nil || len(r.Schema) > 0 {
		return err
	}
	if r.deletesFrom != "" {
		return r.delete()
	}
	_, err = gms.RowIterToRows(r.ctx, r.iter)
	r.iter = gms.RowsToRowIter()
	return err
}

func (r *Rows) explain(explain *plan.DescribeQuery, flags *gms.QueryFlags) error {
	n, err := r.analyze(explain.Query(), flags)
	if err != nil {
		return err
	}
	if n, err = exec.Apply(r.ctx, n); err != nil {
		return err
	}
	var rows []gms.Row
	for _, line := range pushdown.Explain(r.ctx, n, r.scans) {
		rows = append(rows, gms.Row{line})
	}
	r.Schema, r.iter = r.schemaOf(explain), gms.RowsToRowIter(rows...)
	return nil
}
