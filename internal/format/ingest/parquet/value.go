package parquet

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/timesplice/timesplice/internal/base/jsonstring"
	"github.com/timesplice/timesplice/internal/base/timetext"
)

const (
	daySeconds       = 24 * 60 * 60
	unixEpoch        = 2440588 // as a Julian day
	localLayout      = "2006-01-02T15:04:05.999999999"
	utcLayout        = time.RFC3339Nano
	maxDecimalDigits = 1000
)

// formatter appends a non-null value as JSON.
type formatter func(dst []byte, v parquet.Value) []byte

// logicalType returns the schema element's logical type, or else the library's, which also covers the
// older annotations.
func logicalType(t parquet.Type, element *format.SchemaElement) any {
	if known := t.LogicalType(); element.LogicalType.Value == nil && known != nil {
		return known.Value
	}
	return element.LogicalType.Value
}

func formatterFor(t parquet.Type, element *format.SchemaElement) formatter {
	switch l := logicalType(t, element).(type) {
	case *format.TimestampType:
		if l.IsAdjustedToUTC {
			return timeFormatter(l.Unit, utcLayout)
		}
		return timeFormatter(l.Unit, localLayout)
	case *format.TimeType:
		return timeFormatter(l.Unit, "15:04:05.999999999")
	case *format.DateType:
		return appendDate
	case *format.DecimalType:
		return func(dst []byte, v parquet.Value) []byte { return appendDecimal(dst, v, int(l.Scale)) }
	case *format.IntType:
		if !l.IsSigned {
			return appendUnsigned
		}
	case *format.UUIDType:
		return func(dst []byte, v parquet.Value) []byte {
			b := v.ByteArray()
			return fmt.Appendf(dst, `"%x-%x-%x-%x-%x"`, b[:4], b[4:6], b[6:8], b[8:10], b[10:])
		}
	case *format.Float16Type:
		return appendHalf
	case *format.JsonType:
		return appendJSON
	}
	return appendPlain
}

func appendPlain(dst []byte, v parquet.Value) []byte {
	switch v.Kind() {
	case parquet.Boolean:
		return strconv.AppendBool(dst, v.Boolean())
	case parquet.Int32, parquet.Int64:
		return strconv.AppendInt(dst, signed(v), 10)
	case parquet.Int96: // nanoseconds into a Julian day
		n := v.Int96()
		return appendTime(dst, time.Unix((int64(int32(n[2]))-unixEpoch)*daySeconds, int64(n[1])<<32|int64(n[0])), utcLayout)
	case parquet.Float:
		return appendFloat(dst, float64(v.Float()), 32)
	case parquet.Double:
		return appendFloat(dst, v.Double(), 64)
	default:
		// Several writers don't mark their strings as such.
		if utf8.Valid(v.ByteArray()) {
			return jsonstring.Append(dst, string(v.ByteArray()))
		}
		return fmt.Appendf(dst, `"\\x%x"`, v.ByteArray())
	}
}

func signed(v parquet.Value) int64 {
	if v.Kind() == parquet.Int32 {
		return int64(v.Int32())
	}
	return v.Int64()
}

func appendUnsigned(dst []byte, v parquet.Value) []byte {
	if v.Kind() == parquet.Int32 {
		return strconv.AppendUint(dst, uint64(v.Uint32()), 10)
	}
	return strconv.AppendUint(dst, v.Uint64(), 10)
}

func unitOf(unit format.TimeUnit) timetext.Unit {
	switch unit.Value.(type) {
	case *format.MilliSeconds:
		return timetext.Milliseconds
	case *format.MicroSeconds:
		return timetext.Microseconds
	}
	return timetext.Nanoseconds
}

func timeFormatter(unit format.TimeUnit, layout string) formatter {
	perSecond := int64(timetext.Seconds / unitOf(unit))
	return func(dst []byte, v parquet.Value) []byte {
		n := signed(v)
		if n == math.MaxInt64 { // as DuckDB writes it
			return jsonstring.Append(dst, "infinity")
		}
		return appendTime(dst, time.Unix(n/perSecond, n%perSecond*(1e9/perSecond)), layout)
	}
}

func appendDate(dst []byte, v parquet.Value) []byte {
	if v.Int32() == math.MaxInt32 {
		return jsonstring.Append(dst, "infinity")
	}
	return appendTime(dst, time.Unix(signed(v)*daySeconds, 0), time.DateOnly)
}

func appendTime(dst []byte, t time.Time, layout string) []byte {
	return append(t.UTC().AppendFormat(append(dst, '"'), layout), '"')
}

// appendDecimal keeps all digits, trailing zeros included.
func appendDecimal(dst []byte, v parquet.Value, scale int) []byte {
	var room [24]byte
	var digits []byte
	if v.Kind() == parquet.Int32 || v.Kind() == parquet.Int64 {
		digits = strconv.AppendInt(room[:0], signed(v), 10)
	} else if b := v.ByteArray(); len(b) > maxDecimalDigits {
		return appendPlain(dst, v)
	} else if n := new(big.Int).SetBytes(b); len(b) > 0 && b[0] >= 0x80 { // two's complement
		digits = n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(b)))).Append(nil, 10)
	} else {
		digits = n.Append(nil, 10)
	}
	if scale == 0 {
		return append(dst, digits...)
	} else if scale < 0 || scale > maxDecimalDigits {
		return strconv.AppendInt(append(append(dst, digits...), 'e'), int64(-scale), 10)
	}
	if digits[0] == '-' {
		dst, digits = append(dst, '-'), digits[1:]
	}
	for range scale + 1 - len(digits) {
		dst = append(dst, '0')
	}
	dst = append(dst, digits...)
	return slices.Insert(dst, len(dst)-scale, '.')
}

func appendHalf(dst []byte, v parquet.Value) []byte {
	bits := binary.LittleEndian.Uint16(v.ByteArray())
	exponent, fraction := int(bits>>10&31), float64(bits&1023)
	x := math.Ldexp(1024+fraction, exponent-25)
	switch {
	case exponent == 0:
		x = math.Ldexp(fraction, -24)
	case exponent == 31 && fraction == 0:
		x = math.Inf(1)
	case exponent == 31:
		x = math.NaN()
	}
	return appendFloat(dst, math.Copysign(x, float64(int16(bits))), 32)
}

// appendFloat writes NaN and the infinities as strings, since JSON has no such numbers.
func appendFloat(dst []byte, x float64, bits int) []byte {
	switch size := math.Abs(x); {
	case math.IsNaN(x) || math.IsInf(x, 0):
		return jsonstring.Append(dst, strconv.FormatFloat(x, 'g', -1, bits))
	case size >= 1e21 || size < 1e-6 && x != 0:
		return strconv.AppendFloat(dst, x, 'e', -1, bits)
	}
	return strconv.AppendFloat(dst, x, 'f', -1, bits)
}

func appendJSON(dst []byte, v parquet.Value) []byte {
	compact := bytes.NewBuffer(dst)
	if json.Compact(compact, v.ByteArray()) != nil {
		return appendPlain(dst, v)
	}
	return compact.Bytes()
}
