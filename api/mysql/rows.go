//go:build gms_pure_go

package mysql

import (
	"math"
	"strconv"
	"time"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/sqltypes"
	"github.com/dolthub/vitess/go/vt/proto/query"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/shardstore/expr"
)

const (
	// Clients tell text from bytes by these collations.
	utf8mb4Collation = 46 // utf8mb4_bin
	binaryCollation  = 63
	// anyDecimals marks a float, which has no fixed scale.
	anyDecimals = 31
	timeLayout  = "2006-01-02 15:04:05.000000"
)

func fieldsOf(schema gms.Schema) (fields []*query.Field) {
	for _, c := range schema {
		f := &query.Field{Name: c.Name, Table: c.Source, Charset: binaryCollation}
		describeType(f, c.Type)
		_, flags := sqltypes.TypeToMySQL(f.Type)
		f.Flags = uint32(flags)
		// The engine takes some computed columns for NOT NULL that aren't.
		if c.Source != "" {
			if f.OrgName, f.OrgTable, f.Database = c.Name, c.Source, c.DatabaseSource; !c.Nullable {
				f.Flags |= uint32(query.MySqlFlag_NOT_NULL_FLAG)
			}
		}
		fields = append(fields, f)
	}
	return fields
}

// describeType widens integers to 64 bits, since the engine's narrower types don't always hold their values.
func describeType(f *query.Field, t gms.Type) {
	switch f.Type = t.Type(); {
	case f.Type == sqltypes.Null:
	case types.IsBoolean(t):
		f.ColumnLength = 1
	case f.Type == sqltypes.Uint64, f.Type == sqltypes.Bit:
		f.Type, f.ColumnLength = sqltypes.Uint64, 20
	case sqltypes.IsIntegral(f.Type):
		f.Type, f.ColumnLength = sqltypes.Int64, 20
	case sqltypes.IsFloat(f.Type):
		f.Type, f.ColumnLength, f.Decimals = sqltypes.Float64, 22, anyDecimals
	case types.IsDecimal(t):
		f.Decimals = uint32(t.(gms.DecimalType).Scale())
		f.ColumnLength = uint32(t.(gms.DecimalType).Precision()) + 1 + min(f.Decimals, 1) // with the sign and the point
	case types.IsDateType(t):
		f.ColumnLength = uint32(len(time.DateOnly))
	case types.IsTime(t):
		f.Type, f.Decimals = sqltypes.Datetime, uint32(t.(gms.DatetimeType).Precision())
		f.ColumnLength = uint32(len(time.DateTime)) + min(f.Decimals, 1) + f.Decimals
	case f.Type == sqltypes.Time:
		f.ColumnLength, f.Decimals = uint32(len("-838:59:59.000000")), 6
	case sqltypes.IsBinary(f.Type), f.Type == sqltypes.Geometry:
		f.ColumnLength = math.MaxUint32
	default:
		f.Charset, f.ColumnLength = utf8mb4Collation, math.MaxUint32
		if text, ok := t.(gms.StringType); ok && f.Type != sqltypes.Text {
			f.ColumnLength = uint32(text.MaxByteLength())
		} else if f.Type != sqltypes.TypeJSON {
			f.Type = sqltypes.Text
		}
	}
}

// encoder writes values as text, from which Vitess also makes the binary form. It takes them from
// [sql.Rows.Typed], as the other protocols do, since the engine's own encoding clamps and rounds.
type encoder struct {
	rows   *sql.Rows
	typed  sql.TypedRows
	fields []*query.Field
	row    []sqltypes.Value
	text   []byte
}

func newEncoder(rows *sql.Rows) *encoder {
	return &encoder{rows: rows, typed: rows.Typed(), fields: fieldsOf(rows.Schema), row: make([]sqltypes.Value, len(rows.Schema))}
}

// next returns a row that is valid until the next call, or nil at the end.
func (e *encoder) next() (_ []sqltypes.Value, err error) {
	values := e.typed.Next()
	if values == nil {
		return nil, e.typed.Err()
	}
	e.text = e.text[:0]
	for i, f := range e.fields {
		start, raw := len(e.text), e.typed.Raw()[i]
		switch {
		case raw == nil:
			e.row[i] = sqltypes.NULL
		case f.Charset == binaryCollation && values[i].Type == expr.Text:
			if e.row[i], err = e.rows.Schema[i].Type.SQL(e.rows.Context(), nil, raw); err != nil {
				return nil, err
			}
		default:
			e.text = appendValue(e.text, f, &values[i], raw)
			e.row[i] = sqltypes.MakeTrusted(f.Type, e.text[start:])
		}
	}
	return e.row, nil
}

func appendValue(dst []byte, f *query.Field, v *expr.Value, raw any) []byte {
	switch v.Type {
	case expr.Boolean, expr.Integer:
		return strconv.AppendInt(dst, v.Int, 10)
	case expr.Float:
		if size := math.Abs(v.Float); size != 0 && (size < 1e-5 || size >= 1e15) {
			return strconv.AppendFloat(dst, v.Float, 'e', -1, 64)
		}
		return strconv.AppendFloat(dst, v.Float, 'f', -1, 64)
	case expr.Time:
		length := int(f.ColumnLength)
		if f.Type == sqltypes.Datetime && v.Int%int64(math.Pow10(6-int(f.Decimals))) != 0 {
			length = len(timeLayout)
		}
		return span.Time(v.Int).Time().AppendFormat(dst, timeLayout)[:len(dst)+length]
	case expr.Number:
		if d, ok := raw.(*apd.Decimal); ok && f.Type == sqltypes.Decimal && (d.Sign() != 0 || !d.Negative) {
			return d.Append(dst, 'f') // with its trailing zeros
		}
	}
	return append(dst, v.Text...)
}
