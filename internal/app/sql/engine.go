//go:build gms_pure_go

package sql

import (
	"context"
	"sync"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/analyzer"
	"github.com/dolthub/go-mysql-server/sql/variables"

	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
	"github.com/timesplice/timesplice/internal/app/sql/internal/exec"
	"github.com/timesplice/timesplice/internal/app/sql/internal/table"
	"github.com/timesplice/timesplice/router"
)

// Built reports whether the program has the engine.
const Built = true

// Engine answers statements about the datasets of a router. It is safe for concurrent use.
type Engine struct {
	router   *router.Router
	analyzer func() *analyzer.Analyzer
}

// New returns an engine, which costs nothing until its first statement.
func New(r *router.Router) *Engine { return &Engine{r, sync.OnceValue(newAnalyzer)} }

// initEngine sets up what the engine keeps in globals.
var initEngine = sync.OnceFunc(func() {
	variables.InitStatusVariables()
	defaults := map[string]any{
		"time_zone": utc, "system_time_zone": "UTC", "hostname": table.Database, "tmpdir": "",
		"version": ServerVersion, "version_comment": "timesplice", "max_allowed_packet": int64(MaxPacketBytes),
		"group_concat_max_len": uint64(1) << 40, // the engine would cut the text silently; memory is the limit
	}
	for name, value := range defaults {
		variable, _, _ := gms.SystemVariables.GetGlobal(name)
		variable.SetDefault(value)
	}
	if err := gms.SystemVariables.AssignValues(defaults); err != nil {
		panic(err)
	}
})

func newAnalyzer() *analyzer.Analyzer {
	provider := new(table.Provider)
	a := dialect.NewAnalyzer(provider)
	a.Debug, a.Verbose, a.Trace = false, false, false // or variables of the environment would make it log
	a.Catalog.InfoSchema = table.InformationSchema{Database: a.Catalog.InfoSchema}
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
