//go:build gms_pure_go

package dialect

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/timesplice/timesplice/internal/app/sql/internal/mysqltime"
)

// codeBadValue is MySQL's number for the warning about a value that doesn't convert.
const codeBadValue = 1292

// canonical returns a value of the engine in the Go type of its kind.
func canonical(v any) any {
	switch v := v.(type) {
	case bool:
		if v {
			return int64(1)
		}
		return int64(0)
	case int:
		return int64(v)
	case int8:
		return int64(v)
	case int16:
		return int64(v)
	case int32:
		return int64(v)
	case uint8:
		return int64(v)
	case uint16:
		return int64(v)
	case uint32:
		return int64(v)
	case uint64:
		d := new(apd.Decimal)
		d.Coeff.SetUint64(v)
		return d
	case float32:
		return float64(v)
	case []byte:
		return string(v)
	}
	return v
}

// convert returns a canonical value as one of the kind k. It goes by the value's own Go type,
// since the engine's values don't always have the type that their expression declares.
// The result may be nil or an error.
func convert(ctx *gms.Context, v any, k kind) any {
	if v == nil {
		return nil
	}
	if doc, ok := v.(gms.JSONWrapper); ok && k != text && k != document {
		return convert(ctx, unquoted(ctx, doc), k)
	} else if err, ok := v.(error); ok {
		return err
	}
	switch k {
	case integer:
		return toInteger(ctx, v)
	case decimal:
		return toDecimal(ctx, v)
	case float:
		return toFloat(ctx, v)
	case text:
		return toText(ctx, v, maxPrecision)
	case date, datetime:
		t, ok := v.(time.Time)
		if !ok {
			if t, ok = mysqltime.Parse(fmt.Sprint(v)); !ok {
				return warn(ctx, v, "time")
			}
			v = t
		}
		if k == date {
			return t.Truncate(mysqltime.Day)
		}
	case clock:
		return toClock(ctx, v)
	case document:
		return toDocument(ctx, v)
	}
	return v
}

// warn notes that v is no value of the named type, and returns NULL.
func warn(ctx *gms.Context, v any, typ string) any {
	ctx.Warn(codeBadValue, "%.60q is no %s", fmt.Sprint(v), typ)
	return nil
}

var leadingNumber = regexp.MustCompile(`^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?`)

// numberIn returns the number that a text begins with, or 0, as MySQL does.
func numberIn(ctx *gms.Context, v any) string {
	s := strings.TrimSpace(fmt.Sprint(v))
	number := leadingNumber.FindString(s)
	if number != s || s == "" {
		warn(ctx, s, "number")
	}
	return cmp.Or(number, "0")
}

func toInteger(ctx *gms.Context, v any) any {
	switch x := v.(type) {
	case int64:
		return v
	case float64:
		if x = math.RoundToEven(x); x >= -(1<<63) && x < 1<<63 {
			return int64(x)
		}
	case *apd.Decimal:
		if n, err := rescale(x, 0, apd.RoundHalfUp).Int64(); err == nil {
			return n
		}
	default:
		number := numberIn(ctx, v)
		if i := strings.IndexAny(number, ".eE"); i >= 0 {
			warn(ctx, v, "integer")
			if number = number[:i]; strings.Trim(number, "+-") == "" {
				number = "0"
			}
		}
		if n, err := strconv.ParseInt(number, 10, 64); err == nil {
			return n
		}
	}
	return errOverflow
}

func toDecimal(ctx *gms.Context, v any) any {
	var number string
	switch x := v.(type) {
	case *apd.Decimal:
		return v
	case int64:
		return apd.New(x, 0)
	case float64:
		number = strconv.FormatFloat(x, 'e', -1, 64)
	default:
		number = numberIn(ctx, v)
	}
	d, _, err := apd.NewFromString(number)
	if err != nil || d.Exponent > maxDigits {
		return errDigits
	}
	return d
}

func toFloat(ctx *gms.Context, v any) any {
	var number string
	switch x := v.(type) {
	case float64:
		return v
	case int64:
		return float64(x)
	case *apd.Decimal:
		number = x.String()
	default:
		number = numberIn(ctx, v)
	}
	f, _ := strconv.ParseFloat(number, 64) // a number that is too large gives an infinity
	return max(min(f, math.MaxFloat64), -math.MaxFloat64)
}

// toText writes v as MySQL does, a time with the given digits of seconds.
func toText(ctx *gms.Context, v any, precision int) any {
	switch x := v.(type) {
	case string:
		return v
	case *apd.Decimal:
		return x.Text('f')
	case float64:
		if size := math.Abs(x); size == 0 || size >= 1e-15 && size < 1e15 {
			return strconv.FormatFloat(x+0, 'f', -1, 64)
		}
		return strings.Replace(strconv.FormatFloat(x, 'e', -1, 64), "+", "", 1)
	case time.Time:
		return x.Format(strings.TrimSuffix(time.DateTime+"."+"000000"[:precision], "."))
	case gms.JSONWrapper:
		return result(types.JsonToMySqlString(ctx, x))
	}
	return fmt.Sprint(v)
}

// result joins the two results of a call into one value, which is the error if there is one.
func result[T any](v T, err error) any {
	if err != nil {
		return err
	}
	return v
}

// rescale returns d with the given number of digits after the point.
func rescale(d *apd.Decimal, scale int, rounding apd.Rounder) *apd.Decimal {
	if int(d.Exponent) == -scale && (!d.Negative || !d.IsZero()) {
		return d
	}
	r := &apd.Decimal{Exponent: int32(-scale)}
	if shift := int(d.Exponent) + scale; shift >= 0 {
		r.Coeff.Mul(&d.Coeff, powerOfTen(shift))
	} else {
		var rest, twice apd.BigInt
		unit := powerOfTen(-shift)
		r.Coeff.QuoRem(&d.Coeff, unit, &rest)
		if rest.Sign() != 0 && rounding.ShouldAddOne(&r.Coeff, d.Negative, twice.Add(&rest, &rest).Cmp(unit)) {
			r.Coeff.Add(&r.Coeff, apd.NewBigInt(1))
		}
	}
	r.Negative = d.Negative && !r.IsZero()
	return r
}

var smallPowers = func() (powers [19]apd.BigInt) {
	for n := range powers {
		powers[n].SetInt64(int64(math.Pow10(n)))
	}
	return powers
}()

// powerOfTen returns a number that must not be changed.
func powerOfTen(n int) *apd.BigInt {
	if n < len(smallPowers) {
		return &smallPowers[n]
	}
	return new(apd.BigInt).Exp(apd.NewBigInt(10), apd.NewBigInt(int64(n)), nil)
}

// order compares two values of one kind. NULL comes first.
func order(ctx *gms.Context, a, b any) int {
	if a == nil || b == nil {
		return int(canonical(b == nil).(int64) - canonical(a == nil).(int64))
	}
	switch a := a.(type) {
	case int64:
		return cmp.Compare(a, b.(int64))
	case *apd.Decimal:
		return a.Cmp(b.(*apd.Decimal))
	case float64:
		return cmp.Compare(a, b.(float64))
	case string:
		return strings.Compare(a, b.(string))
	case time.Time:
		return a.Compare(b.(time.Time))
	case types.Timespan:
		return cmp.Compare(a, b.(types.Timespan))
	}
	if x, y := numberOfDocument(ctx, a), numberOfDocument(ctx, b); x != nil && y != nil { // the engine compares doubles
		return x.Cmp(y)
	}
	c, _ := types.JSON.Compare(ctx, a, b) // documents that have been parsed always compare
	return c
}

// keyOf returns a map key that two values of one kind share if they are equal.
func keyOf(ctx *gms.Context, v any) any {
	switch x := v.(type) {
	case *apd.Decimal:
		var reduced apd.Decimal
		reduced.Reduce(x)
		return reduced.String()
	case time.Time:
		return x.UnixMicro()
	case gms.JSONWrapper:
		return toText(ctx, v, 0)
	}
	return v
}
