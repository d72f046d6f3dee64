//go:build gms_pure_go

package sql

import (
	"context"
	"sync"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/analyzer"

	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
	"github.com/timesplice/timesplice/internal/app/sql/internal/exec"
	"github.com/timesplice/timesplice/internal/app/sql/internal/table"
	"github.com/timesplice/timesplice/router"
)

// Built reports whether the program has the engine.
const Built = true

// Engine answers statements about the datasets of a router. It is safe for concurrent use.
type Engine struct {
	// RowsOnly makes the engine compute all aggregates and sorts from rows. Tests set it before the
	// first statement, to compare the answers with those of the shards.
	RowsOnly bool

	router   *router.Router
	analyzer func() *analyzer.Analyzer
}

// New returns an engine, which costs nothing until its first statement.
func New(r *router.Router) *Engine { return &Engine{router: r, analyzer: sync.OnceValue(newAnalyzer)} }

func newAnalyzer() *analyzer.Analyzer {
	defaultSession() // the analyzer reads the globals that it replaces
	provider := new(table.Provider)
	a := dialect.NewAnalyzer(provider)
	a.Debug, a.Verbose, a.Trace = false, false, false // or variables of the environment would make it log
	a.Catalog.InfoSchema = table.InformationSchema{Database: a.Catalog.InfoSchema}
	a.Catalog.AuthHandler = gms.NoopAuthorizationHandler{} // the snapshot applies the grant
	provider.Functions = exec.Install(a, dialect.Lookup)
	return a
}

// Query runs a statement in a session of its own. It refuses one that only changes the session,
// such as SET or BEGIN, since the client would count on it in its next statement.
func (e *Engine) Query(ctx context.Context, s Statement) (Result, error) {
	rows, err := e.NewSession(Client{Grant: s.Grant, ReadOnly: s.ReadOnly}).Run(ctx, s.Text, nil)
	if err != nil {
		return nil, err
	}
	if len(rows.Schema) == 0 && rows.deletesFrom == "" {
		rows.Close()
		return nil, invalid("SET, USE, BEGIN, COMMIT and ROLLBACK would have no effect, since each statement stands alone here: leave them out, or connect with a MySQL client")
	}
	return newResult(rows), nil
}
