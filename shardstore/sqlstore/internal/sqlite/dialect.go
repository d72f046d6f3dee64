package sqlite

import (
	"context"
	"regexp"
	"slices"
	"strings"

	sqlite3 "modernc.org/sqlite/lib"

	"github.com/timesplice/timesplice/internal/base/sqlquote"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

// dialect allows for values of any type in any column. SQLite sorts numbers before text, and
// text before blobs.
type dialect struct{}

func (d dialect) Tables(ctx context.Context, run sql.Session) (tables []*table.Table, err error) {
	const list = `SELECT name, type = 'view', (SELECT nullif(rootpage, 0) FROM sqlite_master m WHERE m.type = 'table' AND m.name = l.name)
		FROM pragma_table_list l
		WHERE schema = 'main' AND type IN ('table', 'view') AND name NOT LIKE 'sqlite\_%' ESCAPE '\' ORDER BY 2, 1`
	err = run(ctx, sql.Concat(list), func(row []any) error {
		tables = append(tables, &table.Table{Dialect: d, Name: sql.AsText(row[0]), Relation: sqlquote.Name(sql.AsText(row[0])), View: row[1] == int64(1), Identity: sql.AsText(row[2])})
		return nil
	})
	return tables, err
}

// newColumn selects with a unary plus, which hides the declared type. Otherwise the driver would
// parse the text of a DATETIME itself.
func newColumn(name, expression string) table.Column {
	binary := expression + " COLLATE BINARY"
	return table.Column{Name: name, Value: "+" + expression, Order: binary, TieBreak: binary}
}

func (dialect) Describe(ctx context.Context, run sql.Session, t *table.Table) error {
	name, hasRowid := sql.Param(t.Name), false
	err := run(ctx, sql.Concat(`SELECT c.name,
		c.pk = 1 AND NOT EXISTS (SELECT 1 FROM pragma_table_info(`, name, `) WHERE pk > 1),
		EXISTS (SELECT 1 FROM pragma_index_list(`, name, `) i WHERE i."unique" AND NOT i.partial
			AND (SELECT count(*) = 1 AND max(name) = c.name FROM pragma_index_info(i.name))),
		(SELECT type = 'table' AND NOT wr FROM pragma_table_list WHERE schema = 'main' AND name = `, name, `),
		(SELECT encoding = 'UTF-8' FROM pragma_encoding), c.type
		FROM pragma_table_xinfo(`, name, `) c`), func(row []any) error {
		c, yes := newColumn(sql.AsText(row[0]), sqlquote.Name(sql.AsText(row[0]))), any(int64(1))
		c.Primary, hasRowid, c.UTF8 = row[1] == yes, row[3] == yes, row[4] == yes
		c.Serial = c.Primary && row[2] != yes && hasRowid // a key without an index is the rowid
		c.Distinct = c.Serial                             // any other unique column may hold NULLs, or both 1 and '1'
		c.Declaration = sql.AsText(row[5])
		t.Columns = append(t.Columns, c)
		return nil
	})
	if resultCode(err) == sqlite3.SQLITE_ERROR { // such as a view that calls an application-defined function
		return sql.Unusable("%q can't be read: %w", t.Name, err)
	}
	for _, alias := range []string{"_rowid_", "rowid", "oid"} {
		if hasRowid && t.RowID == nil && !slices.ContainsFunc(t.Columns, func(c table.Column) bool { return strings.EqualFold(c.Name, alias) }) {
			t.RowID = &table.Column{Name: "rowid", Value: "+" + alias, Order: alias, Distinct: true, Serial: true, UTF8: true}
		}
	}
	return err
}

func (dialect) Indexed(ctx context.Context, run sql.Session, t *table.Table) (bool, error) {
	scans := false
	err := run(ctx, sql.Concat("EXPLAIN QUERY PLAN SELECT 1 FROM ", t.From, " WHERE ", t.Start.Order, " BETWEEN ", sql.Param("a"), " AND ", sql.Param("b")),
		func(row []any) error {
			scans = scans || strings.HasPrefix(sql.AsText(row[3]), "SCAN")
			return nil
		})
	return !scans, err
}

// Unindexed hides a condition from the planner, which assumes that every range is selective.
func (dialect) Unindexed(condition sql.Clause) sql.Clause { return sql.Concat("+(", condition, ")") }

func (dialect) Scale(c *table.TimeColumn, seen table.Observed) table.Scale {
	return seen.Scale(&c.Format)
}

// volatileSQL matches SQL that reads the clock or is random.
var volatileSQL = regexp.MustCompile(`(?i)['"](?:now|subsec|subsecond)['"]|\b(?:current_(?:date|time|timestamp)\b|random(?:blob)?\s*\(|` +
	`(?:date|time|datetime|julianday|unixepoch)\s*\(\s*\)|strftime\s*\(\s*'[^']*'\s*\))`)

// isVolatile reports whether t is a view whose rows can change without a write. It searches
// the definitions of t and of the views whose names occur in them.
func isVolatile(ctx context.Context, run sql.Session, t *table.Table) (bool, error) {
	if !t.View {
		return false, nil
	}
	definitions, err := run.Lines(ctx, sql.Concat(`WITH RECURSIVE used(definition) AS (
		SELECT sql FROM sqlite_schema WHERE type = 'view' AND name = `, sql.Param(t.Name), `
		UNION SELECT sql FROM sqlite_schema, used WHERE type = 'view' AND instr(lower(definition), lower(name)))
		SELECT definition FROM used`))
	return slices.ContainsFunc(definitions, volatileSQL.MatchString), err
}
