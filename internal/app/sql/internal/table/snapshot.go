//go:build gms_pure_go

// Package table shows datasets to the engine as the tables of one database.
//
// All that a statement sees of the router goes through its [Snapshot], which applies the grant
// and pins each dataset once.
package table

import (
	"context"
	"errors"
	"slices"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/sql/internal/syntax"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Database is the name of the one database.
const Database = "timesplice"

// Snapshot holds the tables of one statement. It is used by one goroutine, and must be closed.
type Snapshot struct {
	router *router.Router
	grant  *access.Grant
	tables map[string]*Table // by the dataset's name

	named   map[string]bool // the statement's names of tables, in lower case
	columns map[string]bool // and those of columns; nil if it may use any column
}

type snapshotKey struct{}

// NewSnapshot returns a snapshot for a statement, and a context through which the engine finds it.
func NewSnapshot(ctx context.Context, r *router.Router, grant *access.Grant) (context.Context, *Snapshot) {
	s := &Snapshot{router: r, grant: grant, tables: map[string]*Table{}, named: map[string]bool{}}
	return context.WithValue(ctx, snapshotKey{}, s), s
}

func snapshotOf(ctx context.Context) *Snapshot { return ctx.Value(snapshotKey{}).(*Snapshot) }

// Close releases the datasets.
func (s *Snapshot) Close() {
	for _, t := range s.tables {
		if t.Pinned != nil {
			t.Pinned.Close()
		}
	}
	clear(s.tables)
}

// Define adds a table that has columns but no records.
func (s *Snapshot) Define(name string, columns *expr.Table) {
	s.tables[name] = &Table{name: name, snapshot: s, all: columns}
}

// Prepare must see the statement before the engine does. It replaces the aliases of columns by
// their names, and narrows the tables to the columns that the statement can mean, which keeps rows small.
func (s *Snapshot) Prepare(ctx context.Context, statement ast.Statement, text, database string) error {
	r := renamer{ctx: ctx, snapshot: s, text: text, database: database, ambiguous: map[string]error{}}
	r.rename(statement)
	_, shows := statement.(*ast.Show)
	columns, all := map[string]bool{}, shows || !strings.EqualFold(database, Database)
	visit := func(n ast.SQLNode, _ int) bool {
		switch n := n.(type) {
		case ast.TableName:
			s.named[strings.ToLower(n.Name.String())] = true
			all = all || strings.EqualFold(n.DbQualifier.String(), informationSchema)
		case ast.ColIdent:
			columns[n.Lowered()] = true
		case *ast.Select:
			all = all || slices.ContainsFunc(n.SelectExprs, func(e ast.SelectExpr) bool { _, star := e.(*ast.StarExpr); return star })
		case *ast.JoinTableExpr:
			all = all || strings.HasPrefix(n.Join, "natural")
		}
		return true
	}
	if syntax.Walk(statement, visit); !all {
		s.columns = columns
	}
	return r.err
}

// names lists the datasets that the grant covers.
func (s *Snapshot) names() ([]string, error) {
	names, err := s.router.Datasets()
	return slices.DeleteFunc(names, func(name string) bool { return !s.grant.Covers(name) }), err
}

// list returns the names of the tables, without finding their columns.
func (s *Snapshot) list(ctx context.Context) ([]string, error) {
	names, err := s.names()
	return slices.DeleteFunc(names, func(name string) bool {
		d, err := s.router.Dataset(ctx, name)
		if err != nil {
			return errors.Is(err, router.ErrNotFound)
		}
		listing, _ := d.Shards(span.Range{}) // a dataset that can't tell is listed, and fails when it is read
		return listing.Holds == "metrics"
	}), err
}

// table returns the table of that name, or else the only one whose name differs in letter case.
// A dataset outside the grant is never looked up, so no error reveals whether it exists.
func (s *Snapshot) table(ctx context.Context, name string) (*Table, error) {
	if t := s.tables[name]; t != nil {
		return t, nil
	}
	if s.grant.Covers(name) && router.CheckName(name) == nil {
		if d, err := s.router.Dataset(ctx, name); err == nil {
			s.tables[name] = &Table{name: name, snapshot: s, dataset: d}
			return s.tables[name], nil
		} else if !errors.Is(err, router.ErrNotFound) {
			return nil, err
		}
	}
	names, err := s.names()
	if err != nil {
		return nil, err
	}
	same := slices.DeleteFunc(slices.Clone(names), func(other string) bool { return other == name || !strings.EqualFold(other, name) })
	if len(same) == 1 {
		return s.table(ctx, same[0])
	}
	if nearest := suggest.Nearest(name, names); nearest != "" {
		return nil, classed.Errorf(router.ErrNotFound, "there is no table %.200q: did you mean `%s`?", name, nearest)
	}
	return nil, classed.Errorf(router.ErrNotFound, "there is no table %.200q: SHOW TABLES lists them", name)
}

// Pin returns the dataset that the statement reads under the name of a table.
func (s *Snapshot) Pin(ctx context.Context, name string) (*router.Table, error) {
	t, err := s.table(ctx, name)
	if err == nil {
		err = t.pin(ctx)
	}
	if err != nil {
		return nil, err
	}
	return t.Pinned, nil
}

// Blame is [router.Table.Blame] for the tables in use.
func (s *Snapshot) Blame(err error) error {
	for _, t := range s.tables {
		if t.Pinned != nil {
			err = t.Pinned.Blame(err)
		}
	}
	return err
}

// ColumnNames returns all names and aliases of the columns of the tables that are in use.
func (s *Snapshot) ColumnNames() (names []string) {
	for _, t := range s.tables {
		if t.all == nil {
			continue
		}
		for _, c := range t.all.Columns {
			names = append(append(names, c.Name), c.Aliases...)
		}
	}
	return names
}
