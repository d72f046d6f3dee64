//go:build gms_pure_go

package dialect

import (
	"fmt"
	"math"
	"strings"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// cast takes the value, the name of the type, and its length and scale, each -1 if there is none.
func cast(ctx *gms.Context, _ string, args []gms.Expression) gms.Expression {
	e, target := args[0], constantOf(ctx, args[1]).(string)
	length, scale := int(constantOf(ctx, args[2]).(int64)), max(int(constantOf(ctx, args[3]).(int64)), 0)
	to := func(t gms.Type, f func(ctx *gms.Context, v values) any) gms.Expression {
		return newCall(ctx, fmt.Sprintf("cast_%s_%d_%d", target, max(length, 0), scale), t, strict(f), as(ctx, t, e))
	}
	same := func(_ *gms.Context, v values) any { return v[0] }
	switch target {
	case "signed":
		return to(types.Int64, same)
	case "unsigned":
		if kindOf(e.Type(ctx)) != decimal {
			e = as(ctx, types.Int64, e)
		}
		return to(decimalType(0), func(_ *gms.Context, v values) any {
			d := rescale(v.decimal(0), 0, apd.RoundHalfUp)
			if n, err := d.Int64(); err == nil {
				return uint64(n)
			} else if d.Negative || !d.Coeff.IsUint64() {
				return errOverflow
			}
			return d
		})
	case "double", "real":
		return to(types.Float64, same)
	case "decimal":
		if length <= 0 {
			length = 10
		}
		if length > maxDigits || scale > min(length, maxScale) {
			Refuse("DECIMAL has at most %d digits, %d of them after the point", maxDigits, maxScale)
		}
		return to(decimalType(scale), func(_ *gms.Context, v values) any {
			d := rescale(v.decimal(0), scale, apd.RoundHalfUp)
			if d.NumDigits() > int64(length) {
				return invalid("%.80s doesn't fit DECIMAL(%d,%d): give the CAST more digits", d.Text('f'), length, scale)
			}
			return d
		})
	case "char", "nchar", "binary":
		if target == "binary" && length >= 0 {
			break
		} else if length < 0 {
			return to(types.LongText, same)
		}
		return to(types.LongText, func(_ *gms.Context, v values) any { return substring(v.text(0), 1, int64(length)) })
	case "date":
		return dateOf(ctx, "date", []gms.Expression{asTime(ctx, e)})
	case "datetime":
		return to(datetimeType(length), func(_ *gms.Context, v values) any { return cutTo(v.time(0), length) })
	case "time":
		unit := types.Timespan(math.Pow10(maxPrecision - min(max(length, 0), maxPrecision)))
		return to(types.Time, func(_ *gms.Context, v values) any { return v[0].(types.Timespan) / unit * unit })
	case "json":
		if kindOf(e.Type(ctx)) == text {
			e = asDocument(ctx, e)
		}
		return to(types.JSON, same)
	}
	Refuse("this CAST to %s is not supported: use SIGNED, DECIMAL, DOUBLE, CHAR, DATE, DATETIME, TIME or JSON", strings.ToUpper(target))
	return nil
}
