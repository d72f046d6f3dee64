package pgtable

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/timesplice/timesplice/internal/base/sqlquote"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/internal/base/timetext"
)

// Options says which table to inspect, and how to read its key.
type Options struct {
	// Table is a name as SQL writes it, with or without a schema. If no table has that name, it is taken
	// literally, so that Orders finds "Orders".
	Table  string
	Schema string         // taken literally; "" is the search path
	Column string         // "" is the partition key, or else the one column that holds a time
	Unit   timetext.Unit  // of an integer key; 0 infers it from the values
	Zone   *time.Location // of a timestamp or a date key; nil is UTC
}

// Inspect describes a table, and locks it against changes of its definition until c is closed.
func Inspect(ctx context.Context, c *Conn, opts Options) (_ *Table, err error) {
	defer func() { err = explain(ctx, err) }()
	t := new(Table)
	if t.Relation, err = c.find(ctx, opts); err != nil {
		return nil, err
	}
	keyNumber, err := c.open(ctx, t)
	if err != nil {
		return nil, err
	}
	if err := c.readPartitions(ctx, t); err != nil {
		return nil, err
	}
	if err := c.chooseKey(ctx, t, keyNumber, opts); err != nil {
		return nil, err
	}
	t.placePartitions()
	return t, c.noteScriptChecks(ctx, t)
}

// find resolves the table's name.
func (c *Conn) find(ctx context.Context, opts Options) (Relation, error) {
	if opts.Table == "" {
		return Relation{}, errors.New("name the table with --table")
	}
	var parsed []string
	err := c.Isolate(ctx, func() error {
		return c.QueryRow(ctx, "SELECT parse_ident($1)::name[]::text[]", opts.Table).Scan(&parsed)
	})
	if _, malformed := errors.AsType[*pgconn.PgError](err); err != nil && !malformed {
		return Relation{}, err
	}
	readings := [][]string{parsed, strings.SplitN(opts.Table, ".", 2), {opts.Table}}
	for _, words := range readings {
		if len(words) == 1 {
			words = []string{opts.Schema, words[0]}
		}
		if len(words) != 2 || opts.Schema != "" && words[0] != opts.Schema {
			continue
		}
		var r Relation
		err := c.QueryRow(ctx, `SELECT c.oid, n.nspname, c.relname FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
			WHERE c.relname = $2 AND c.relkind IN ('r', 'p', 'f', 'v', 'm') AND CASE $1 WHEN '' THEN pg_table_is_visible(c.oid) ELSE n.nspname::text = $1 END`,
			words[0], words[1]).Scan(&r.OID, &r.Schema, &r.Name)
		if !errors.Is(err, pgx.ErrNoRows) {
			return r, err
		}
	}
	return Relation{}, c.notFound(ctx, opts.Table)
}

// notFound suggests the table, in any schema, whose name is nearest.
func (c *Conn) notFound(ctx context.Context, name string) error {
	var database string
	var names, qualified []string
	err := c.QueryRow(ctx, `SELECT current_database(), array_agg(relname), array_agg(format('%I.%I', nspname, relname))
		FROM (SELECT relname::text, nspname FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
			WHERE relkind IN ('r', 'p', 'f', 'v', 'm') AND nspname !~ '^pg_' AND nspname != 'information_schema'
			ORDER BY relispartition, NOT pg_table_is_visible(c.oid), 2, 1) t`).Scan(&database, &names, &qualified)
	if err != nil {
		return err
	}
	bare := strings.Trim(name[strings.LastIndex(name, ".")+1:], `"`)
	if near := suggest.Nearest(bare, names); near != "" {
		return fmt.Errorf("database %s has no table %s: did you mean %s?", database, name, qualified[slices.Index(names, near)])
	}
	return fmt.Errorf("database %s has no table %s", database, name)
}

// open locks the table and sets its kind, or says why its rows can't be counted. It returns the
// number of the partition key's column, or 0.
func (c *Conn) open(ctx context.Context, t *Table) (keyNumber int, err error) {
	var kind, strategy, definition, user string
	var usable, readable, hidden, inherited bool
	var keyColumns int
	err = c.QueryRow(ctx, `SELECT c.relkind::text, current_user, has_schema_privilege(c.relnamespace, 'USAGE'),
		has_any_column_privilege(c.oid, 'SELECT'), has_table_privilege(c.oid, 'SELECT'), row_security_active(c.oid),
		EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
		coalesce(p.partstrat::text, ''), coalesce(p.partnatts, 0), coalesce(p.partattrs[0], 0), coalesce(pg_get_partkeydef(c.oid), '')
		FROM pg_class c LEFT JOIN pg_partitioned_table p ON p.partrelid = c.oid WHERE c.oid = $1`, t.OID).
		Scan(&kind, &user, &usable, &readable, &t.wholeRow, &hidden, &inherited, &strategy, &keyColumns, &keyNumber, &definition)
	t.Kind = map[string]Kind{"r": Plain, "p": Partitioned, "f": Foreign, "v": View, "m": MaterializedView}[kind]
	switch {
	case err != nil:
		return 0, err
	case !usable:
		return 0, fmt.Errorf("role %s may not read %s: it needs GRANT USAGE ON SCHEMA %s", user, t, sqlquote.Name(t.Schema))
	case !readable:
		return 0, fmt.Errorf("role %s may not read %s: it needs GRANT SELECT ON %s", user, t, t.SQL())
	case hidden:
		return 0, fmt.Errorf("row-level security may hide rows of %s from role %s: connect as a role with BYPASSRLS", t, user)
	case t.Kind == Partitioned && strategy != "r":
		return 0, fmt.Errorf("%s is partitioned by %s, and a plan needs ranges of time: name one of its partitions instead", t, definition)
	case t.Kind == Partitioned && (keyColumns > 1 || keyNumber == 0):
		return 0, fmt.Errorf("%s is partitioned by %s, and a plan needs a key that is one plain column", t, definition)
	case t.Kind == Plain && inherited:
		t.Kind = Inherited
	}
	// This query takes the lock, since LOCK TABLE would need the privilege on all columns. It also detects a table
	// that was rewritten after the snapshot, as while waiting for the lock: such a table would look empty.
	var same bool
	err = c.QueryRow(ctx, `SELECT $1 = $2::regclass::oid AND nullif(relfilenode, 0) IS NOT DISTINCT FROM pg_relation_filenode(oid)
		FROM pg_class WHERE oid = $1 AND NOT EXISTS (SELECT FROM ONLY `+t.SQL()+` WHERE false)`, t.OID, t.SQL()).Scan(&same)
	if err == nil && !same {
		err = fmt.Errorf("another session has just rewritten %s: try again", t)
	}
	return keyNumber, err
}
