package postgres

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
	"github.com/timesplice/timesplice/internal/base/pgread"
	"github.com/timesplice/timesplice/internal/base/sqlquote"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

// dialect relies on the columns' declared types. Its sessions are in UTC.
type dialect struct{}

func (d dialect) Tables(ctx context.Context, run sql.Session) (tables []*table.Table, err error) {
	const list = `SELECT n.nspname, c.relname, c.relkind IN ('v', 'm') OR c.relispartition, pg_table_is_visible(c.oid), c.oid::bigint
		FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE c.relkind IN ('r', 'p', 'f', 'v', 'm') AND n.nspname !~ '^pg_' AND n.nspname != 'information_schema'
		AND has_schema_privilege(n.oid, 'USAGE') AND has_any_column_privilege(c.oid, 'SELECT') ORDER BY 3, 1, 2`
	err = run(ctx, sql.Concat(list), func(row []any) error {
		schema, name := sql.AsText(row[0]), sql.AsText(row[1])
		t := &table.Table{Dialect: d, Name: name, Relation: sqlquote.Name(schema) + "." + sqlquote.Name(name), View: row[2] == sql.JSON("true"), Identity: sql.AsText(row[4])}
		if row[3] != sql.JSON("true") {
			t.Name = schema + "." + name
		}
		tables = append(tables, t)
		return nil
	})
	return tables, err
}

func (dialect) Describe(ctx context.Context, run sql.Session, t *table.Table) error {
	// A table's index doesn't cover the tables that inherit from it, unless they are partitions.
	const alone = `EXISTS (SELECT 1 FROM pg_index i WHERE i.indrelid = a.attrelid AND i.indkey[0] = a.attnum
		AND i.indnkeyatts = 1 AND i.indisvalid AND i.indpred IS NULL AND (c.relkind = 'p' OR NOT c.relhassubclass) AND `
	// A domain over a time range is treated as that range type.
	const typ = `coalesce((SELECT typbasetype FROM pg_type WHERE oid = a.atttypid
		AND typbasetype IN ('tstzrange'::regtype, 'tsrange'::regtype, 'daterange'::regtype)), a.atttypid)`
	// The server sends the values of a domain as those of the type under it.
	return run(ctx, sql.Concat(`SELECT a.attname, `, typ, `::bigint, `, alone, `i.indisprimary), `, alone, `i.indisunique), `, pgread.NeverNull, `,
		current_setting('server_encoding') = 'UTF8', has_column_privilege(a.attrelid, a.attnum, 'SELECT'),
		base.oid::bigint, format_type(base.oid, base.modifier), (`, sampleAmount, `)::numeric::money
		FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid, `, pgread.BaseType, `
		WHERE a.attrelid = `, sql.Param(t.Relation), `::regclass AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum`), func(row []any) error {
		name, yes := sqlquote.Name(sql.AsText(row[0])), any(sql.JSON("true"))
		typ, _ := row[1].(int64)
		c := table.Column{Name: sql.AsText(row[0]), Value: name, Order: name, TieBreak: name + `::text COLLATE "C"`, Type: uint32(typ)}
		c.Primary, c.UTF8 = row[2] == yes, row[5] == yes
		under, _ := row[7].(int64)
		c.Base, c.Declaration, c.Sample = uint32(under), sql.AsText(row[8]), sql.AsText(row[9])
		// Only integers and UUIDs are sure to give distinct ids. In a text column, '' and 'null' give
		// the same id.
		c.Distinct = row[3] == yes && row[4] == yes && (isInteger(c.Type) || c.Type == pgtype.UUIDOID)
		c.Serial, c.Temporal, c.Range = c.Distinct && isInteger(c.Type), isTemporal(c.Type), timeRanges[c.Type]
		if row[6] == yes {
			t.Columns = append(t.Columns, c)
		} else {
			t.Hidden = append(t.Hidden, c)
		}
		return nil
	})
}

func (dialect) Indexed(ctx context.Context, run sql.Session, t *table.Table) (bool, error) {
	method := ""
	if t.Interval != nil {
		method = ` AND (SELECT amname FROM pg_am m JOIN pg_class x ON x.relam = m.oid WHERE x.oid = i.indexrelid) IN ('gist', 'spgist')`
	}
	// The indexes behind a view or a foreign table are unknown, so assume that there is one.
	found, err := run.Lines(ctx, sql.Concat(`SELECT 1 FROM pg_class c WHERE c.oid = `, sql.Param(t.Relation), `::regclass AND (c.relkind IN ('v', 'f') OR EXISTS (
		SELECT 1 FROM pg_index i JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = i.indkey[0]
		WHERE i.indrelid = c.oid AND i.indisvalid AND i.indpred IS NULL AND a.attname = `, sql.Param(t.Start.Name), method, `))`))
	return len(found) > 0, err
}

// Unindexed leaves the choice to the planner, which has statistics.
func (dialect) Unindexed(condition sql.Clause) sql.Clause { return condition }

func isInteger(typ uint32) bool {
	return typ == pgtype.Int2OID || typ == pgtype.Int4OID || typ == pgtype.Int8OID
}

func isTemporal(typ uint32) bool {
	return typ == pgtype.TimestamptzOID || typ == pgtype.TimestampOID || typ == pgtype.DateOID
}

// decode converts the server's text for a value.
func decode(typ uint32, raw []byte) any {
	text := string(raw)
	switch {
	case raw == nil:
		return nil
	case isInteger(typ):
		n, _ := strconv.ParseInt(text, 10, 64) // the server's text is always valid
		return n
	case typ == pgtype.BoolOID:
		return sql.JSON(strconv.FormatBool(text == "t"))
	case typ == pgtype.NumericOID || typ == pgtype.Float4OID || typ == pgtype.Float8OID:
		if json.Valid(raw) { // NaN and Infinity aren't valid JSON
			return sql.JSON(text)
		}
	case typ == pgtype.TimestamptzOID && strings.HasSuffix(text, "+00"):
		return strings.Replace(strings.TrimSuffix(text, "+00"), " ", "T", 1) + "Z"
	case typ == pgtype.JSONOID || typ == pgtype.JSONBOID:
		var compact bytes.Buffer
		if json.Compact(&compact, raw) == nil && (compact.Bytes()[0] != '"' || json.Unmarshal(raw, &text) != nil) {
			return sql.JSON(compact.String())
		}
	}
	return text
}

// zoneSlack is more than any zone's offset from UTC.
const zoneSlack = 16 * 3600 * table.Second

// timeParam returns t as a constant for a column of a temporal type.
func timeParam(t span.Time, typ uint32) sql.Clause {
	text := sql.Param(max(t, table.First).Time().Format("2006-01-02 15:04:05.999999"))
	if typ == pgtype.TimestamptzOID {
		return sql.Concat(text, "::timestamptz")
	}
	return sql.Concat(text, "::timestamp")
}

func (dialect) Scale(c *table.TimeColumn, _ table.Observed) table.Scale {
	unit := c.Text.Unit
	switch {
	case isTemporal(c.Type):
		var slack span.Time
		if c.Type != pgtype.TimestamptzOID && c.Text.Zone != (timetext.Zone{}) {
			slack = zoneSlack
		}
		return func(t span.Time) (low, high sql.Clause) {
			return timeParam(t-slack, c.Type), timeParam(t+slack, c.Type)
		}
	case unit == 0 || c.Julian != table.JulianNever:
	case c.Type == pgtype.Float8OID:
		return table.ExactScale(func(t span.Time) sql.Clause {
			return sql.Concat(sql.Param(table.LeastFloat(t, c.FromUnix)), "::float8")
		})
	case c.Type == pgtype.NumericOID:
		return table.ExactScale(func(t span.Time) sql.Clause {
			return sql.Concat(sql.Param(fmt.Sprintf("%de%.0f", t-c.Text.Epoch, 3-math.Log10(float64(unit)))), "::numeric")
		})
	case isInteger(c.Type):
		return table.ExactScale(func(t span.Time) sql.Clause {
			least := table.LeastInteger(t-c.Text.Epoch, unit)
			if _, fits := least.Args[0].(int64); !fits {
				return sql.Concat(least, "::numeric")
			}
			return sql.Concat(least, "::bigint")
		})
	}
	return nil
}

// timeRanges are the range types for time, by their OIDs.
var timeRanges = map[uint32]table.RangeType{
	pgtype.TstzrangeOID: {Name: "tstzrange", Element: pgtype.TimestamptzOID},
	pgtype.TsrangeOID:   {Name: "tsrange", Element: pgtype.TimestampOID},
	pgtype.DaterangeOID: {Name: "daterange", Element: pgtype.DateOID, Discrete: true},
}

// volatileSQL matches SQL that reads the clock or is random.
var volatileSQL = regexp.MustCompile(`(?i)\b(?:(?:now|(?:clock|statement|transaction)_timestamp|timeofday|random)\(|` +
	`(?:current_(?:date|time|timestamp)|localtime|localtimestamp)\b)`)

// isVolatile reports whether t is a view whose rows can change without a write. It searches
// the query plan, which includes the views that t uses.
func isVolatile(ctx context.Context, run sql.Session, t *table.Table) (bool, error) {
	if !t.View {
		return false, nil
	}
	lines, err := run.Lines(ctx, sql.Concat("EXPLAIN VERBOSE SELECT ", t.SelectList(), " FROM ", t.From))
	return slices.ContainsFunc(lines, volatileSQL.MatchString), err
}
