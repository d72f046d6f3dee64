//go:build gms_pure_go

package table

import (
	"errors"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	infoschema "github.com/dolthub/go-mysql-server/sql/information_schema"

	"github.com/timesplice/timesplice/internal/base/classed"
)

const informationSchema = gms.InformationSchemaDatabaseName

// Provider gives the engine the database of each statement's [Snapshot].
type Provider struct {
	// Functions is asked for a function before the engine's own registry is.
	Functions func(name string) (gms.Function, bool)
}

// Function implements [gms.FunctionProvider].
func (p *Provider) Function(_ *gms.Context, _, name string) (gms.Function, bool) {
	return p.Functions(strings.ToLower(name))
}

// Database implements [gms.DatabaseProvider].
func (p *Provider) Database(ctx *gms.Context, name string) (gms.Database, error) {
	if !p.HasDatabase(ctx, name) {
		return nil, gms.ErrDatabaseNotFound.New(name)
	}
	return database{}, nil
}

// HasDatabase implements [gms.DatabaseProvider].
func (*Provider) HasDatabase(_ *gms.Context, name string) bool {
	return strings.EqualFold(name, Database)
}

// AllDatabases implements [gms.DatabaseProvider].
func (*Provider) AllDatabases(*gms.Context) []gms.Database { return []gms.Database{database{}} }

type database struct{}

func (database) Name() string { return Database }

func (database) GetTableNames(ctx *gms.Context) ([]string, error) {
	names, err := snapshotOf(ctx).list(ctx)
	return names, fromRouter(err)
}

// GetTableInsensitive pins a table that the statement names. The engine also asks for every table
// when it lists them, and those are pinned only if it goes on to ask for their columns.
func (database) GetTableInsensitive(ctx *gms.Context, name string) (gms.Table, bool, error) {
	s := snapshotOf(ctx)
	t, err := s.table(ctx, name)
	if err == nil && s.named[strings.ToLower(name)] {
		err = t.pin(ctx)
	}
	if err != nil {
		return nil, false, fromRouter(err)
	}
	return t, true, nil
}

// ErrRouter marks the errors that pass through the engine, but aren't its own.
var ErrRouter = errors.New("an error of the router")

func fromRouter(err error) error {
	if err == nil {
		return nil
	}
	return classed.Errorf(ErrRouter, "%w", err)
}

// InformationSchema makes the engine's database of that name safe for concurrent statements.
type InformationSchema struct{ gms.Database }

// GetTableInsensitive returns a new table each time, since the engine writes to it.
func (InformationSchema) GetTableInsensitive(ctx *gms.Context, name string) (gms.Table, bool, error) {
	return infoschema.NewInformationSchemaDatabase().GetTableInsensitive(ctx, name)
}
