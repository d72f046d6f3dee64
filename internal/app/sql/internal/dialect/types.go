//go:build gms_pure_go

package dialect

import (
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/sqltypes"
)

// kind is a family of the engine's types. Within this package, its values have one Go type.
type kind uint8

// The kinds of numbers, and those of times, are each in the order in which they widen.
const (
	null     kind = iota // NULL, or a placeholder that has no value yet
	integer              // int64
	decimal              // *apd.Decimal, which is never changed
	float                // float64
	text                 // string
	date                 // time.Time
	datetime             // time.Time
	clock                // types.Timespan, for SQL's TIME
	document             // gms.JSONWrapper
)

const maxDigits, maxScale, maxPrecision = 65, 30, 6

func (k kind) exact() bool   { return k == integer || k == decimal }
func (k kind) numeric() bool { return k.exact() || k == float }
func (k kind) instant() bool { return k == date || k == datetime }

func kindOf(t gms.Type) kind {
	if t == nil || types.IsDeferredType(t) {
		return null
	}
	switch t := t.Type(); {
	case t == sqltypes.Null:
		return null
	case t == sqltypes.Decimal, t == sqltypes.Uint64, t == sqltypes.Bit:
		return decimal
	case sqltypes.IsIntegral(t):
		return integer
	case sqltypes.IsFloat(t):
		return float
	case t == sqltypes.Date:
		return date
	case t == sqltypes.Datetime, t == sqltypes.Timestamp:
		return datetime
	case t == sqltypes.Time:
		return clock
	case t == sqltypes.TypeJSON:
		return document
	}
	return text
}

// scaleOf returns the number of digits after the point, of a decimal or of a time's seconds.
func scaleOf(t gms.Type) int {
	switch t := t.(type) {
	case gms.DecimalType:
		return int(t.Scale())
	case gms.DatetimeType:
		return t.Precision()
	}
	return 0
}

func decimalType(scale int) gms.Type {
	return types.MustCreateDecimalType(maxDigits, uint8(min(max(scale, 0), maxScale)))
}

func datetimeType(precision int) gms.Type {
	return types.MustCreateDatetimeType(sqltypes.Datetime, min(max(precision, 0), maxPrecision))
}

func (k kind) typ(scale int) gms.Type {
	switch k {
	case decimal:
		return decimalType(scale)
	case datetime:
		return datetimeType(scale)
	}
	return [...]gms.Type{
		null: types.Null, integer: types.Int64, float: types.Float64, text: types.LongText, date: types.Date, clock: types.Time, document: types.JSON,
	}[k]
}

// plainType returns the type that this package gives to values of type t.
func plainType(t gms.Type) gms.Type { return commonType(t) }

// commonType returns the type that holds the values of all the given ones, as that of CASE or UNION does.
func commonType(list ...gms.Type) gms.Type {
	common, scale := null, 0
	for _, t := range list {
		switch k := kindOf(t); {
		case k == null:
		case common == null, k == common, k.numeric() && common.numeric(), k.instant() && common.instant():
			common, scale = max(common, k), max(scale, scaleOf(t))
		default:
			return types.LongText
		}
	}
	if common == integer && !slices.ContainsFunc(list, func(t gms.Type) bool { return kindOf(t) != null && !types.IsBoolean(t) }) {
		return types.Boolean
	}
	return common.typ(scale)
}

func typesOf(ctx *gms.Context, list []gms.Expression) []gms.Type {
	all := make([]gms.Type, len(list))
	for i, e := range list {
		all[i] = e.Type(ctx)
	}
	return all
}
