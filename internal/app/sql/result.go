//go:build gms_pure_go

package sql

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/sqltypes"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// result gives the engine's rows the types of fields.
type result struct {
	*Rows
	columns []Column
	raw     gms.Row
	row     []expr.Value
	err     error
}

// TypedRows is a [Result] that also has the engine's own values.
type TypedRows interface {
	Result
	// Raw returns the row that Next has just converted.
	Raw() gms.Row
}

// Typed returns the rows as values with the types of fields.
func (r *Rows) Typed() TypedRows { return newResult(r) }

func (r *result) Raw() gms.Row { return r.raw }

func newResult(rows *Rows) *result {
	rows.countAsRow()
	r := &result{Rows: rows, row: make([]expr.Value, len(rows.Schema))}
	for _, c := range rows.Schema {
		r.columns = append(r.columns, columnOf(c))
	}
	return r
}

func columnOf(c *gms.Column) Column {
	column := Column{Name: c.Name, Type: expr.Text}
	switch t := c.Type; {
	case types.IsBoolean(t):
		column.Type = expr.Boolean
	case t.Type() == sqltypes.Uint64, t.Type() == sqltypes.Bit:
		column.Type, column.Whole = expr.Number, 20
	case sqltypes.IsIntegral(t.Type()):
		column.Type = expr.Integer
	case sqltypes.IsFloat(t.Type()):
		column.Type = expr.Float
	case types.IsDecimal(t):
		d := t.(gms.DecimalType)
		column.Type, column.Width = expr.Number, expr.Width{Whole: d.Precision() - d.Scale(), Scale: d.Scale()}
		// The engine's type for a computed decimal doesn't bound its values.
		column.Unbounded = c.Source == "" || d.Precision() == expr.MaxDigits
	case types.IsTime(t):
		column.Type, column.Date = expr.Time, types.IsDateType(t)
	case types.IsJSON(t):
		column.Type = expr.JSON
	}
	return column
}

func (r *result) Columns() []Column { return r.columns }

func (r *result) Err() error { return r.err }

func (r *result) Next() []expr.Value {
	var row gms.Row
	if r.err == nil {
		row, r.err = r.Rows.Next()
	}
	if r.raw = row; row == nil {
		return nil
	}
	r.err = r.guarded(func() (err error) {
		for i := range r.row {
			if r.row[i], err = r.value(i, row[i]); err != nil {
				return fmt.Errorf("the column %q: %w", r.columns[i].Name, err)
			}
		}
		return nil
	})
	if r.err != nil {
		return nil
	}
	return r.row
}

// value converts v, which the engine doesn't always give in the Go type of its column.
func (r *result) value(column int, v any) (_ expr.Value, err error) {
	if v == nil {
		return expr.Value{}, nil
	}
	typ := r.columns[column].Type
	switch typ {
	case expr.Boolean:
		truth, err := gms.ConvertToBool(r.ctx, v)
		if truth {
			return expr.Value{Type: typ, Int: 1}, err
		}
		return expr.Value{Type: typ}, err
	case expr.Integer, expr.Number:
		return numberOf(typ, v)
	case expr.Float:
		v, _, err = types.Float64.Convert(r.ctx, v)
		f, _ := v.(float64)
		return expr.Value{Type: typ, Float: f}, err
	case expr.Time:
		v, _, err = types.DatetimeMaxPrecision.Convert(r.ctx, v)
		t, _ := v.(time.Time)
		if r.columns[column].Date {
			t = t.Truncate(24 * time.Hour)
		}
		if err == nil && !span.FromTime(t).Valid() {
			err = fmt.Errorf("%s is outside the years 1 to 9999", t.Format(time.DateOnly))
		}
		return expr.TimeValue(span.FromTime(t)), err
	}
	if text, ok := v.(string); ok && typ == expr.Text {
		return expr.Value{Type: typ, Text: text}, nil
	}
	encoded, err := r.Schema[column].Type.SQL(r.ctx, nil, v)
	if !utf8.Valid(encoded.Raw()) {
		return expr.Value{Type: typ, Text: "0x" + hex.EncodeToString(encoded.Raw())}, err
	}
	return expr.Value{Type: typ, Text: encoded.ToString()}, err
}

func numberOf(typ expr.Type, v any) (value expr.Value, _ error) {
	var text string
	switch v := v.(type) {
	case *apd.Decimal:
		text = v.Text('f')
	case int64:
		text = strconv.FormatInt(v, 10)
	case float64:
		text = strconv.FormatFloat(v, 'f', -1, 64)
	case bool:
		text = map[bool]string{false: "0", true: "1"}[v]
	default:
		text = fmt.Sprint(v)
	}
	if (&expr.Format{Type: typ}).Read(expr.Cell{Text: text}, &value) != expr.Fits {
		return value, fmt.Errorf("the engine gave %.60q, which doesn't fit the type %s: CAST the expression", text, typ)
	}
	return value, nil
}
