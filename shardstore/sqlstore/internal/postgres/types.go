package postgres

import (
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

const moneyOID = 790

// sampleAmount is an amount whose text shows how the server writes money. It has no fraction,
// since some currencies have none.
const sampleAmount = "-1234567"

// Declare reads no value. If the type limits its values, the widest possible value is added to the
// profile.
func (dialect) Declare(c table.Column, p *expr.Profile) {
	t, unexamined := expr.Text, expr.Unexamined
	switch whole, scale, bounded := digitsOf(c); {
	case isInteger(c.Base):
		t = expr.Integer
		p.Point.Whole = map[uint32]uint8{pgtype.Int2OID: 5, pgtype.Int4OID: 10, pgtype.Int8OID: 19}[c.Base]
		p.Comma = p.Point
	case c.Base == pgtype.NumericOID && bounded:
		t, unexamined = expr.Number, 0
		p.Add(expr.Cell{Text: strings.Repeat("9", whole) + "." + strings.Repeat("9", scale), JSON: true})
	case c.Base == pgtype.NumericOID:
		t = expr.Number
	case c.Base == moneyOID:
		t, unexamined = expr.Number, 0
		p.Add(expr.Cell{Text: expr.WithoutCurrency(c.Sample)})
		p.Add(expr.Cell{Text: strconv.FormatInt(math.MaxInt64, 10), JSON: true}) // an amount has 64 bits
		p.Values |= expr.Money
	case c.Base == pgtype.Float4OID || c.Base == pgtype.Float8OID:
		t = expr.Float
	case c.Base == pgtype.BoolOID:
		t, unexamined = expr.Boolean, 0
		p.Add(expr.Cell{Text: "true", JSON: true})
	case isTemporal(c.Base):
		t = expr.Time
	case c.Base == pgtype.JSONOID || c.Base == pgtype.JSONBOID:
		t = expr.JSON
	case c.Base == pgtype.BPCharOID:
		p.Values |= expr.Padded
	}
	p.Values |= unexamined
	p.Declare(t)
}

// digitsOf returns the digits that a numeric column allows before and after the point. bounded is true
// if they keep its values within the range of floats.
func digitsOf(c table.Column) (whole, scale int, bounded bool) {
	whole, scale, bounded = c.Digits()
	return whole, scale, bounded && max(whole, scale) < math.MaxUint8
}

func (dialect) Operand(c table.Column, l sql.Leaf) sql.Operand {
	var o sql.Operand
	isText := c.Base == pgtype.TextOID || c.Base == pgtype.VarcharOID || c.Base == pgtype.BPCharOID
	switch t := l.Format.Type; {
	case l.ComparesText():
		o = textOperand(c, l)
	case t == expr.Boolean && c.Base == pgtype.BoolOID:
		o = sql.Operand{Value: c.Order, Constant: cast(sql.IntConstant, "boolean")}
	case t == expr.Boolean && isInteger(c.Base):
		o = sql.Operand{Value: c.Order, Fits: c.Order + " IN (0, 1)", Constant: sql.IntConstant}
	case t == expr.Boolean && isText:
		o = sql.SpelledBoolean(c.TieBreak)
	case t == expr.Time && isTemporal(c.Base):
		o = timeOperand(c, l)
	case t == expr.Time && isText:
		o = sql.TimeInText(c.TieBreak, c.TieBreak+" ~ '^[0-9]{4}-[0-9]{2}-[0-9]{2}'")
	case t != expr.Float && !l.ComparesDecimals():
	case c.Base == pgtype.Float4OID:
		o = floatOperand(c.Order+"::text::float8", l) // the cast through text gives the digits that a record shows
	case c.Base == pgtype.Float8OID:
		o = floatOperand(c.Order, l)
	default:
		o = decimalOperand(c, l)
	}
	switch {
	case o.Value != "":
		return o
	case c.Base == pgtype.JSONOID || c.Base == pgtype.JSONBOID: // JSON has a null of its own
		return sql.Opaque(c.Order)
	}
	return sql.Opaque(c.Order + "::text") // IS NULL would look into a composite value
}

func cast(constant func(*expr.Value) sql.Constant, typ string) func(*expr.Value) sql.Constant {
	return func(v *expr.Value) sql.Constant {
		c := constant(v)
		c.Clause = sql.Concat(c.Clause, "::", typ)
		return c
	}
}

var uuidText = regexp.MustCompile(`^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)

// sentText returns SQL for the text that the server sends for c. A cast to text may give other text.
func sentText(c table.Column) string {
	return "(CASE WHEN num_nulls(" + c.Order + ") = 0 THEN concat(" + c.Order + ") END)"
}

// textOperand reads c as text. Like the functions below, it returns the zero Operand if SQL can't decide
// the leaf.
func textOperand(c table.Column, l sql.Leaf) sql.Operand {
	o, text := sql.Operand{Constant: sql.TextConstant}, c.Order+"::text"
	switch c.Base {
	case pgtype.JSONOID, pgtype.JSONBOID, pgtype.TimestamptzOID: // decode changes their text
		return sql.Operand{}
	case pgtype.TextOID, pgtype.VarcharOID:
		o.Indexed = c.Order // an index has the column's own collation
	case pgtype.UUIDOID:
		if l.All(func(v *expr.Value) bool { return uuidText.MatchString(v.Text) }) {
			o.Indexed = c.Order
		}
	case pgtype.BoolOID:
	case pgtype.BPCharOID:
		o.Indexed = c.Order
		fallthrough
	default:
		text = sentText(c)
	}
	switch {
	case l.Op >= expr.IsNull:
		return sql.Operand{Value: text}
	case !c.UTF8:
		return sql.Operand{}
	case l.Format.Padded && c.Base != pgtype.BPCharOID:
		o.Indexed = ""
		fallthrough
	case l.Format.Padded:
		text = "rtrim(" + text + ", ' ')"
	}
	if o.Value = text + ` COLLATE "C"`; l.IsLike() {
		pattern := l.Pattern("%", "_", strings.NewReplacer("%", `\%`, "_", `\_`, `\`, `\\`).Replace)
		o.Like = sql.Concat("(", o.Value, " LIKE ", sql.Param(pattern), ")")
	}
	return o
}

// timeOperand compares a temporal column with constants strictly inside the years 1 to 9999. A value
// outside those years is read as their first or last instant, which doesn't change how it compares with
// such a constant.
func timeOperand(c table.Column, l sql.Leaf) sql.Operand {
	if !l.All(func(v *expr.Value) bool {
		return table.First < span.Time(v.Int) && span.Time(v.Int) < table.AfterLast-1
	}) {
		return sql.Operand{}
	}
	o := sql.Operand{Value: c.Order, Constant: func(v *expr.Value) sql.Constant {
		return sql.Constant{Clause: timeParam(span.Time(v.Int), c.Base)}
	}}
	if c.Base != pgtype.TimestamptzOID && l.Format.Zone != (expr.Zone{}) {
		o.Slack, o.Sure = zoneSlack, sql.Never
	}
	return o
}

// floatOperand reads a float column. Records hold its NaN and infinities as text, and NaN counts as null
// in every type.
func floatOperand(value string, l sql.Leaf) sql.Operand {
	o := sql.Operand{Value: value, Fits: "abs(" + value + ") < 'Infinity'", Constant: cast(sql.FloatConstant, "float8")}
	switch t := l.Format.Type; {
	case !l.All(func(v *expr.Value) bool { return t == expr.Float && !math.IsInf(v.Float, 0) || sql.IsSmall(v) }):
		return sql.Operand{}
	case t == expr.Float:
		o.Fits, o.NoMisfits = value+" != 'NaN'", true
	case t == expr.Integer:
		o.Sure = sql.Never
	case t == expr.Untyped:
		return untyped(o, l)
	}
	return o
}

// untyped changes an operand for a leaf that compares NaN and the infinities as text.
func untyped(o sql.Operand, l sql.Leaf) sql.Operand {
	if !l.IsEquality() && o.Fits != "" {
		o.Sure, o.Odd = o.Fits, "NOT ("+o.Fits+")"
	}
	o.Fits = ""
	return o
}

// decimalOperand reads integers, numerics and money.
func decimalOperand(c table.Column, l sql.Leaf) sql.Operand {
	o, t := sql.Operand{Value: c.Order, NoMisfits: true, Constant: decimalConstant}, l.Format.Type
	_, _, bounded := digitsOf(c)
	switch {
	case isInteger(c.Base) && (t != expr.Float || l.All(sql.IsSmall)):
		t = expr.Number
	case isInteger(c.Base), c.Base == moneyOID && readsAmounts(l.Format, c.Sample):
		o.Value += "::numeric"
	case c.Base != pgtype.NumericOID:
		return sql.Operand{}
	case bounded:
		o.Fits = c.Order + " != 'NaN'"
	case t == expr.Float: // the server refuses to convert a number outside this range to a float
		within := "(" + c.Order + " = 0 OR abs(" + c.Order + ") BETWEEN 1e-300 AND 1e300)"
		o.Value, o.Odd, o.NoMisfits = "(CASE WHEN "+within+" THEN "+c.Order+" END)", "NOT "+within, false
	default: // only values in this range fit the field type number
		o.Fits, o.NoMisfits = "(abs("+c.Order+") < 1e1000 AND (abs("+c.Order+") >= 1e-1001 OR "+c.Order+" = 0))", false
	}
	if !l.All(isShort) {
		return sql.Operand{}
	}
	switch t {
	case expr.Untyped:
		return untyped(o, l)
	case expr.Integer:
		o.Fits, o.NoMisfits = "("+o.Value+" = trunc("+o.Value+") AND "+o.Value+" BETWEEN -9223372036854775808 AND 9223372036854775807)", false
	case expr.Float:
		o.Value, o.Constant = o.Value+"::float8", cast(sql.FloatConstant, "float8")
	}
	return o
}

// readsAmounts reports whether f correctly reads money as the server writes it. sample is the server's
// text for sampleAmount.
func readsAmounts(f expr.Format, sample string) bool {
	var got expr.Value
	want, _ := f.Constant(sampleAmount)
	return f.Read(expr.Cell{Text: sample}, &got) == expr.Fits && got.Compare(&want) == 0
}

var shortNumber = regexp.MustCompile(`^[-+.\d]{1,99}(?:[eE][-+]?\d{1,3})?$`)

// isShort reports whether the server accepts a number as a numeric.
func isShort(v *expr.Value) bool { return shortNumber.MatchString(v.String()) }

// decimalConstant prefers an integer, since an index on integers serves no other constant.
func decimalConstant(v *expr.Value) sql.Constant {
	if n, err := strconv.ParseInt(v.String(), 10, 64); err == nil {
		return sql.Constant{Clause: sql.Concat(sql.Param(n), "::bigint")}
	}
	return sql.Constant{Clause: sql.Concat(sql.Param(v.String()), "::numeric")}
}
