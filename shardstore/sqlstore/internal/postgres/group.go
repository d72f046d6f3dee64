package postgres

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/timesplice/timesplice/internal/base/pgread"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

var _ table.Grouper = dialect{}

// Key groups by the column itself only if equal values have equal text, or if f reads numbers. Otherwise
// it groups by text or gives up, since 1.0 would equal 1.00, and a collation or a type such as citext
// could merge two different words.
func (dialect) Key(c table.Column, f *expr.Format) string {
	switch c.Base {
	case pgtype.Int2OID, pgtype.Int4OID, pgtype.Int8OID, pgtype.BoolOID, pgtype.UUIDOID, pgtype.TimestamptzOID, pgtype.TimestampOID, pgtype.DateOID:
		return c.Value
	case pgtype.NumericOID, pgtype.Float4OID, pgtype.Float8OID:
		if f.Type.Numeric() {
			return c.Value
		}
		return "" // decode needs the original type, so a cast to text can't be used
	case pgtype.JSONOID, pgtype.JSONBOID:
		return ""
	case pgtype.TextOID, pgtype.VarcharOID:
		return "(" + c.TieBreak + ")"
	}
	return "(" + sentText(c) + ` COLLATE "C")`
}

// Interval uses width_bucket, which is a binary search in an array. The array is a single parameter.
func (dialect) Interval(c table.Column, bounds []sql.Clause) sql.Clause {
	_, cast, _ := strings.Cut(bounds[0].Text, "::")
	// A column of dates has few values to group by, and not every date is a timestamp.
	if c.Type == pgtype.DateOID || slices.ContainsFunc(bounds, func(b sql.Clause) bool { return b.Text != bounds[0].Text }) {
		return sql.Clause{}
	}
	texts := make([]string, len(bounds))
	for i, b := range bounds {
		texts[i] = sql.AsText(b.Args[0])
	}
	return sql.Concat("width_bucket(", c.Order, "::", cast, ", ", sql.Param(`{"`+strings.Join(texts, `","`)+`"}`), "::", cast, "[])")
}

// Measure supports text, and numeric columns that f reads exactly or as floats.
func (dialect) Measure(c table.Column, f *expr.Format) table.Measure {
	x := c.Order
	_, _, bounded := digitsOf(c)
	m := table.Measure{Value: x}
	switch {
	case f.Type == expr.Text:
		return table.Measure{Value: textOperand(c, sql.Leaf{Expr: &expr.Expr{Op: expr.In, Format: *f}}).Value}
	case !f.Type.Numeric():
		return table.Measure{}
	case c.Base == pgtype.Float8OID && f.Type == expr.Float:
		return floatMeasure(x)
	case c.Base == pgtype.Float4OID && f.Type == expr.Float:
		return floatMeasure(x + "::text::float8") // the cast through text gives the digits that a record shows
	case isInteger(c.Base):
		m.Value += "::bigint" // the sum of bigints is a numeric, so it can't overflow
	case c.Base == moneyOID && readsAmounts(*f, c.Sample):
		m.Value += "::numeric"
	case c.Base != pgtype.NumericOID:
		return table.Measure{}
	case bounded:
		m.Regular, m.ShowsIrregular = "("+x+" = 'NaN') IS NOT TRUE", true
	case f.Type == expr.Float:
		return table.Measure{}
	default: // within these limits, the server squares a number without rounding
		m.Value = fmt.Sprintf("(CASE WHEN scale(%[1]s) <= 400 AND %[1]s BETWEEN -1e400 AND 1e400 THEN %[1]s END)", x)
		m.Regular = "(" + x + " IS NULL OR " + m.Value + " IS NOT NULL)"
	}
	switch {
	case f.Type == expr.Float:
		return floatMeasure(m.Value + "::float8")
	case f.Type == expr.Integer && !isInteger(c.Base):
		return table.Measure{}
	}
	m.Sum, m.Squares = "sum("+m.Value+")", "sum("+m.Value+"::numeric * "+m.Value+")"
	return m
}

// floatMeasure sums doubles without rounding. It splits each double into the nearest integer and a
// remainder in units of 2^-63, and sums both parts as integers. That is exact for magnitudes from 2^-11
// to 1e18, and for smaller multiples of the unit. Other values aren't regular. That includes NaN, which
// PostgreSQL ranks above every number.
func floatMeasure(x string) table.Measure {
	const (
		perOne = "9223372036854775808::float8"
		unit   = "1.08420217248550443400745280086994171142578125e-19"
	)
	fits := "abs(" + x + ") < 1e18::float8"
	return table.Measure{
		Value:   x,
		Regular: fmt.Sprintf("(%[2]s AND (abs(%[1]s) >= 0.00048828125::float8 OR %[1]s * %[3]s = round(%[1]s * %[3]s)) OR %[1]s IS NULL)", x, fits, perOne),
		Sum:     fmt.Sprintf("sum(%[1]s::bigint) FILTER (WHERE %[2]s) + %[4]s * sum(((%[1]s - round(%[1]s)) * %[3]s)::bigint) FILTER (WHERE %[2]s)", x, fits, perOne, unit),
	}
}

// Snapshot implements [table.Grouper].
func (dialect) Snapshot(ctx context.Context, run sql.Session, work func() error) error {
	return run.Between(ctx, pgread.Begin, "COMMIT", work)
}
