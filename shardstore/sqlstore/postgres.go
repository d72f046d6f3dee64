package sqlstore

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/sqlquote"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
)

// postgresDialect goes by the columns' types. Its sessions are in UTC.
type postgresDialect struct{}

func (d postgresDialect) tables(ctx context.Context, run session) (tables []*table, err error) {
	const list = `SELECT n.nspname, c.relname, c.relkind IN ('v', 'm') OR c.relispartition, pg_table_is_visible(c.oid), c.oid::bigint
		FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE c.relkind IN ('r', 'p', 'f', 'v', 'm') AND n.nspname !~ '^pg_' AND n.nspname != 'information_schema'
		AND has_schema_privilege(n.oid, 'USAGE') AND has_any_column_privilege(c.oid, 'SELECT') ORDER BY 3, 1, 2`
	err = run(ctx, sql(list), func(row []any) error {
		schema, name := cell(row[0]), cell(row[1])
		t := &table{dialect: d, name: name, relation: sqlquote.Name(schema) + "." + sqlquote.Name(name), view: row[2] == literal("true"), identity: cell(row[4])}
		if row[3] != literal("true") {
			t.name = schema + "." + name
		}
		tables = append(tables, t)
		return nil
	})
	return tables, err
}

func (postgresDialect) describe(ctx context.Context, run session, t *table) error {
	// An index doesn't reach into tables that inherit, unless they are partitions.
	const alone = `EXISTS (SELECT 1 FROM pg_index i WHERE i.indrelid = a.attrelid AND i.indkey[0] = a.attnum
		AND i.indnkeyatts = 1 AND i.indisvalid AND i.indpred IS NULL AND (c.relkind = 'p' OR NOT c.relhassubclass) AND `
	// Since version 18, NOT NULL may be declared NOT VALID: the rows before it stay as they are.
	const neverNull = `a.attnotnull AND NOT EXISTS (SELECT 1 FROM pg_constraint n
		WHERE n.conrelid = a.attrelid AND n.contype = 'n' AND a.attnum = ANY (n.conkey) AND NOT n.convalidated)`
	// A domain over a range of time is such a range.
	const typ = `coalesce((SELECT typbasetype FROM pg_type WHERE oid = a.atttypid
		AND typbasetype IN ('tstzrange'::regtype, 'tsrange'::regtype, 'daterange'::regtype)), a.atttypid)`
	return run(ctx, sql(`SELECT a.attname, `, typ, `::bigint, `, alone, `i.indisprimary), `, alone, `i.indisunique), `, neverNull, `,
		current_setting('server_encoding') = 'UTF8', has_column_privilege(a.attrelid, a.attnum, 'SELECT')
		FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid
		WHERE a.attrelid = `, param(t.relation), `::regclass AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum`), func(row []any) error {
		name, yes := sqlquote.Name(cell(row[0])), any(literal("true"))
		typ, _ := row[1].(int64)
		c := column{name: cell(row[0]), value: name, order: name, tie: name + `::text COLLATE "C"`, typ: uint32(typ)}
		c.primary, c.distinct, c.bytewise = row[2] == yes, row[3] == yes && row[4] == yes, row[5] == yes
		c.serial, c.temporal, c.rangeType = c.distinct && isInteger(c.typ), isTemporal(c.typ), rangeOf(c.typ)
		if row[6] == yes {
			t.columns = append(t.columns, c)
		} else {
			t.hidden = append(t.hidden, c)
		}
		return nil
	})
}

func (postgresDialect) indexed(ctx context.Context, run session, t *table) (bool, error) {
	method := ""
	if t.interval != nil {
		method = ` AND (SELECT amname FROM pg_am m JOIN pg_class x ON x.relam = m.oid WHERE x.oid = i.indexrelid) IN ('gist', 'spgist')`
	}
	// Of a view or a foreign table, nothing is known.
	found, err := run.lines(ctx, sql(`SELECT 1 FROM pg_class c WHERE c.oid = `, param(t.relation), `::regclass AND (c.relkind IN ('v', 'f') OR EXISTS (
		SELECT 1 FROM pg_index i JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = i.indkey[0]
		WHERE i.indrelid = c.oid AND i.indisvalid AND i.indpred IS NULL AND a.attname = `, param(t.start.name), method, `))`))
	return len(found) > 0, err
}

func isInteger(typ uint32) bool {
	return typ == pgtype.Int2OID || typ == pgtype.Int4OID || typ == pgtype.Int8OID
}

func isTemporal(typ uint32) bool {
	return typ == pgtype.TimestamptzOID || typ == pgtype.TimestampOID || typ == pgtype.DateOID
}

// decode makes a value of the server's text.
func decode(typ uint32, raw []byte) any {
	text := string(raw)
	switch {
	case raw == nil:
		return nil
	case isInteger(typ):
		n, _ := strconv.ParseInt(text, 10, 64) // the server wrote it
		return n
	case typ == pgtype.BoolOID:
		return literal(strconv.FormatBool(text == "t"))
	case typ == pgtype.NumericOID || typ == pgtype.Float4OID || typ == pgtype.Float8OID:
		if json.Valid(raw) { // unlike NaN and Infinity
			return literal(text)
		}
	case typ == pgtype.TimestamptzOID && strings.HasSuffix(text, "+00"):
		return strings.Replace(strings.TrimSuffix(text, "+00"), " ", "T", 1) + "Z"
	case typ == pgtype.JSONOID || typ == pgtype.JSONBOID:
		var compact bytes.Buffer
		if json.Compact(&compact, raw) == nil && (compact.Bytes()[0] != '"' || json.Unmarshal(raw, &text) != nil) {
			return literal(compact.String())
		}
	}
	return text
}

func (postgresDialect) compare(c column, with comparison) test {
	op, constant := with.Operator(), with.Value()
	// NaN and the infinities are text to us.
	finite := func(holds clause) test {
		if op == "=" || op == "!=" {
			return exactly(holds)
		}
		odd := c.order + "::text IN ('NaN', 'Infinity', '-Infinity')"
		return test{maybe: sql("(", holds, " OR ", odd, ")"), sure: sql("(", holds, " AND NOT ", odd, ")")}
	}
	holds := sql(" ", op, " ", param(constant))
	_, notInteger := strconv.ParseInt(constant, 10, 64)
	decimal := with.numeric() && len(constant) < 100 && !strings.ContainsAny(constant, "eE")
	switch {
	case isInteger(c.typ) && notInteger == nil:
		return exactly(c.order, holds, "::bigint")
	case isInteger(c.typ) && decimal:
		return exactly(c.order, holds, "::numeric")
	case c.typ == pgtype.NumericOID && decimal:
		return finite(sql(c.order, holds, "::numeric"))
	case c.typ == pgtype.Float8OID:
		if holds, ok := with.withFloat(c.order, func(v float64) clause { return sql(param(v), "::float8") }); ok {
			return finite(holds)
		}
	case !with.plainText() || !c.bytewise:
	case c.typ == pgtype.TextOID || c.typ == pgtype.VarcharOID:
		bytewise := exactly(c.order, ` COLLATE "C"`, holds)
		if op == "=" { // an index has the column's own collation
			return exactly(c.order, holds).and(bytewise)
		}
		return bytewise
	case c.typ == pgtype.BoolOID || c.typ == pgtype.UUIDOID:
		return exactly(c.tie, holds)
	}
	return undecided()
}

func (postgresDialect) scale(c *timeColumn, _ spelling) scale {
	unit := c.text.Unit
	switch {
	case isTemporal(c.typ):
		slack, cast := span.Time(0), "::timestamptz"
		if c.typ != pgtype.TimestamptzOID {
			cast = "::timestamp"
			if c.text.Zone != (timetext.Zone{}) {
				slack = 16 * 3600 * second // more than any zone is from UTC
			}
		}
		place := func(t span.Time) clause {
			return sql(param(max(t, firstTime).Time().Format("2006-01-02 15:04:05.999999")), cast)
		}
		return func(t span.Time) (low, high clause) { return place(t - slack), place(t + slack) }
	case unit == 0 || c.julian != julianNever:
	case c.typ == pgtype.Float8OID:
		return exactScale(func(t span.Time) clause { return sql(param(leastFloat(t, c.fromUnix)), "::float8") })
	case c.typ == pgtype.NumericOID:
		return exactScale(func(t span.Time) clause {
			return sql(param(fmt.Sprintf("%de%.0f", t-c.text.Epoch, 3-math.Log10(float64(unit)))), "::numeric")
		})
	case isInteger(c.typ):
		return exactScale(func(t span.Time) clause {
			least := leastInteger(t-c.text.Epoch, unit)
			if _, fits := least.args[0].(int64); !fits {
				return sql(least, "::numeric")
			}
			return sql(least, "::bigint")
		})
	}
	return nil
}

// rangeOf returns zero for any other type.
func rangeOf(typ uint32) rangeType {
	switch typ {
	case pgtype.TstzrangeOID:
		return rangeType{name: "tstzrange", element: pgtype.TimestamptzOID}
	case pgtype.TsrangeOID:
		return rangeType{name: "tsrange", element: pgtype.TimestampOID}
	case pgtype.DaterangeOID:
		return rangeType{name: "daterange", element: pgtype.DateOID, discrete: true}
	}
	return rangeType{}
}

// volatileInPostgres matches SQL that reads the clock or is random.
var volatileInPostgres = regexp.MustCompile(`(?i)\b(?:(?:now|(?:clock|statement|transaction)_timestamp|timeofday|random)\(|` +
	`(?:current_(?:date|time|timestamp)|localtime|localtimestamp)\b)`)

// isVolatileInPostgres reports whether t is a view whose rows can change without a write. It searches
// the query plan, which includes the views that t uses.
func isVolatileInPostgres(ctx context.Context, run session, t *table) (bool, error) {
	if !t.view {
		return false, nil
	}
	lines, err := run.lines(ctx, sql("EXPLAIN VERBOSE SELECT ", t.selectList(), " FROM ", t.from))
	return slices.ContainsFunc(lines, volatileInPostgres.MatchString), err
}
