package sqlstore

import (
	"context"
	"regexp"
	"slices"
	"strings"

	sqlite3 "modernc.org/sqlite/lib"

	"github.com/timesplice/timesplice/internal/base/sqlquote"
)

// sqliteDialect allows for any value in any column. Numbers sort before text, and
// text before blobs.
type sqliteDialect struct{}

func (d sqliteDialect) tables(ctx context.Context, run session) (tables []*table, err error) {
	const list = `SELECT name, type = 'view', (SELECT nullif(rootpage, 0) FROM sqlite_master m WHERE m.type = 'table' AND m.name = l.name)
		FROM pragma_table_list l
		WHERE schema = 'main' AND type IN ('table', 'view') AND name NOT LIKE 'sqlite\_%' ESCAPE '\' ORDER BY 2, 1`
	err = run(ctx, sql(list), func(row []any) error {
		tables = append(tables, &table{dialect: d, name: cell(row[0]), relation: sqlquote.Name(cell(row[0])), view: row[1] == int64(1), identity: cell(row[2])})
		return nil
	})
	return tables, err
}

// sqliteColumn selects with a plus, which hides the declared type from the driver:
// it would parse the text of a DATETIME itself.
func sqliteColumn(name, expression string) column {
	binary := expression + " COLLATE BINARY"
	return column{name: name, value: "+" + expression, order: binary, tie: binary}
}

func (sqliteDialect) describe(ctx context.Context, run session, t *table) error {
	name, hasRowid := param(t.name), false
	err := run(ctx, sql(`SELECT c.name,
		c.pk = 1 AND NOT EXISTS (SELECT 1 FROM pragma_table_info(`, name, `) WHERE pk > 1),
		EXISTS (SELECT 1 FROM pragma_index_list(`, name, `) i WHERE i."unique" AND NOT i.partial
			AND (SELECT count(*) = 1 AND max(name) = c.name FROM pragma_index_info(i.name))),
		(SELECT type = 'table' AND NOT wr FROM pragma_table_list WHERE schema = 'main' AND name = `, name, `),
		(SELECT encoding = 'UTF-8' FROM pragma_encoding)
		FROM pragma_table_xinfo(`, name, `) c`), func(row []any) error {
		c, yes := sqliteColumn(cell(row[0]), sqlquote.Name(cell(row[0]))), any(int64(1))
		c.primary, hasRowid, c.bytewise = row[1] == yes, row[3] == yes, row[4] == yes
		c.serial = c.primary && row[2] != yes && hasRowid // a key without an index is the rowid
		c.distinct = c.serial                             // any other unique column may hold NULLs, or both 1 and '1'
		t.columns = append(t.columns, c)
		return nil
	})
	if resultCode(err) == sqlite3.SQLITE_ERROR { // such as a view that calls its program's functions
		return refuse("%q can't be read: %w", t.name, err)
	}
	for _, alias := range []string{"_rowid_", "rowid", "oid"} {
		if hasRowid && t.rowid == nil && !slices.ContainsFunc(t.columns, func(c column) bool { return strings.EqualFold(c.name, alias) }) {
			t.rowid = &column{name: "rowid", value: "+" + alias, order: alias, distinct: true, serial: true, bytewise: true}
		}
	}
	return err
}

func (sqliteDialect) indexed(ctx context.Context, run session, t *table) (bool, error) {
	scans := false
	err := run(ctx, sql("EXPLAIN QUERY PLAN SELECT 1 FROM ", t.from, " WHERE ", t.start.order, " BETWEEN ", param("a"), " AND ", param("b")),
		func(row []any) error {
			scans = scans || strings.HasPrefix(cell(row[3]), "SCAN")
			return nil
		})
	return !scans, err
}

func (sqliteDialect) scale(c *timeColumn, seen spelling) scale { return seen.scale(&c.format) }

// compare decides for the values of the constant's own type. Text may hold a number,
// and a number's digits compare with text, so those of other types are left to Go.
func (sqliteDialect) compare(c column, with comparison) test {
	if holds, ok := with.withFloat(c.order, func(v float64) clause { return param(v) }); ok {
		return test{maybe: sql("(", holds, " OR ", c.order, " >= '')"), sure: sql("(", holds, " AND ", c.order, " < '')")}
	}
	op := with.Operator()
	holds := sql(c.order, " ", op, " ", param(with.Value()))
	switch {
	case !with.plainText():
	case op == "=" || op == "!=":
		return exactly(holds)
	case c.bytewise:
		return test{maybe: sql("(", holds, " OR ", c.order, " < '' OR ", c.order, " >= x'')"), sure: sql("(", holds, " AND typeof(", c.value, ") = 'text')")}
	}
	return undecided()
}

// volatileInSQLite matches SQL that reads the clock or is random.
var volatileInSQLite = regexp.MustCompile(`(?i)['"](?:now|subsec|subsecond)['"]|\b(?:current_(?:date|time|timestamp)\b|random(?:blob)?\s*\(|` +
	`(?:date|time|datetime|julianday|unixepoch)\s*\(\s*\)|strftime\s*\(\s*'[^']*'\s*\))`)

// isVolatileInSQLite reports whether t is a view whose rows can change without a write. It searches
// the definitions of t and of the views whose names occur in them.
func isVolatileInSQLite(ctx context.Context, run session, t *table) (bool, error) {
	if !t.view {
		return false, nil
	}
	definitions, err := run.lines(ctx, sql(`WITH RECURSIVE used(definition) AS (
		SELECT sql FROM sqlite_schema WHERE type = 'view' AND name = `, param(t.name), `
		UNION SELECT sql FROM sqlite_schema, used WHERE type = 'view' AND instr(lower(definition), lower(name)))
		SELECT definition FROM used`))
	return slices.ContainsFunc(definitions, volatileInSQLite.MatchString), err
}
