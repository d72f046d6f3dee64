//go:build gms_pure_go

package dialect

import (
	"math"
	"time"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/timesplice/timesplice/internal/app/sql/internal/mysqltime"
)

// daysBeforeEpoch is to_days('1970-01-01').
const daysBeforeEpoch = 719528

func timeFunctions() map[string]function {
	part := func(f func(time.Time) int) function {
		return function{"t", gives(types.Int64, func(v values) any { return f(v.time(0)) })}
	}
	clockPart := func(unit, units time.Duration) function {
		return function{"c", gives(types.Int64, func(v values) any {
			return int64(v[0].(types.Timespan).AsTimeDuration().Abs() / unit % units)
		})}
	}
	return map[string]function{
		"now current_timestamp localtime localtimestamp utc_timestamp sysdate": {"|i", literal(func(ctx *gms.Context, v values) (any, gms.Type) {
			return cutTo(ctx.QueryTime().UTC(), int(v.intOr(0, 0))), datetimeType(int(v.intOr(0, 0)))
		})},
		"curdate current_date utc_date": {"", literal(func(ctx *gms.Context, _ values) (any, gms.Type) {
			return ctx.QueryTime().UTC().Truncate(mysqltime.Day), types.Date
		})},
		"curtime current_time utc_time": {"|i", literal(func(ctx *gms.Context, v values) (any, gms.Type) {
			return toClock(ctx, cutTo(ctx.QueryTime().UTC(), int(v.intOr(0, 0)))), types.Time
		})},

		"year":           part(time.Time.Year),
		"quarter":        part(func(t time.Time) int { return (int(t.Month()) + 2) / 3 }),
		"month":          part(func(t time.Time) int { return int(t.Month()) }),
		"day dayofmonth": part(time.Time.Day),
		"dayofyear":      part(time.Time.YearDay),
		"dayofweek":      part(func(t time.Time) int { return int(t.Weekday()) + 1 }),
		"weekday":        part(func(t time.Time) int { return (int(t.Weekday()) + 6) % 7 }),
		"weekofyear":     part(func(t time.Time) int { _, week := t.ISOWeek(); return week }),
		"to_days":        part(func(t time.Time) int { return int(mysqltime.Days(t) + daysBeforeEpoch) }),
		"hour":           clockPart(time.Hour, math.MaxInt64),
		"minute":         clockPart(time.Minute, 60),
		"second":         clockPart(time.Second, 60),
		"microsecond":    clockPart(time.Microsecond, 1e6),
		"week":           {"t|i", gives(types.Int64, func(v values) any { _, week := mysqltime.Week(v.time(0), v.intOr(1, 0)); return week })},
		"yearweek": {"t|i", gives(types.Int64, func(v values) any {
			year, week := mysqltime.Week(v.time(0), v.intOr(1, 0)|mysqltime.WeekOfAnyYear)
			return year*100 + week
		})},
		"dayname":     {"t", gives(types.LongText, func(v values) any { return v.time(0).Weekday().String() })},
		"monthname":   {"t", gives(types.LongText, func(v values) any { return v.time(0).Month().String() })},
		"date_format": {"ts", gives(types.LongText, dateFormat)},
		"str_to_date": {"ss", scanTime},

		"date":      {"t", dateOf},
		"time":      {"c", gives(types.Time, func(v values) any { return v[0] })},
		"timestamp": {"t", keepsPrecision(func(_ *gms.Context, v values) any { return v[0] })},
		"last_day":  {"t", gives(types.Date, func(v values) any { return v.time(0).AddDate(0, 1, 1-v.time(0).Day()).AddDate(0, 0, -1) })},
		"from_days": {"i", gives(types.Date, func(v values) any {
			return mysqltime.Shift(time.Unix(0, 0).UTC(), mysqltime.Units["day"], max(v.int(0), 0)-daysBeforeEpoch)
		})},
		"makedate": {"ii", gives(types.Date, func(v values) any {
			if v.int(0) < 100 || v.int(0) > 9999 || v.int(1) < 1 {
				return nil
			}
			return mysqltime.Shift(time.Date(int(v.int(0)), 1, 1, 0, 0, 0, 0, time.UTC), mysqltime.Units["day"], v.int(1)-1)
		})},
		"datediff":   {"tt", gives(types.Int64, func(v values) any { return mysqltime.Days(v.time(0)) - mysqltime.Days(v.time(1)) })},
		"timediff":   {"aa", timeDifference},
		"convert_tz": {"tss", convertZone},
		"time_to_sec": {"c", gives(decimalType(maxPrecision), func(v values) any {
			return apd.New(int64(v[0].(types.Timespan)), -maxPrecision)
		})},
		"sec_to_time":    {"n", secondsToClock},
		"unix_timestamp": {"|t", unixTimestamp},
		"from_unixtime":  {"n|s", fromUnixTime},

		// Package rewrite turns these into the operator.
		"date_add date_sub adddate subdate": {},
		"overlaps":                          {"tttt", overlaps},
	}
}

// literal builds a function that has one value throughout a statement.
func literal(f func(*gms.Context, values) (any, gms.Type)) builder {
	return func(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
		v := make(values, len(args))
		for i, e := range args {
			if v[i] = constantOf(ctx, e); v[i] == nil {
				Refuse("the argument of %s must be a constant", name)
			}
		}
		return expression.NewLiteral(f(ctx, v))
	}
}

// keepsPrecision builds a function whose result is a DATETIME with the digits of its first argument.
func keepsPrecision(f func(*gms.Context, values) any) builder {
	return func(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
		return newCall(ctx, name, datetimeType(scaleOf(args[0].Type(ctx))), strict(f), args...)
	}
}

func dateOf(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	return newCall(ctx, name, types.Date, firstArgument, args...)
}

// cutTo keeps the given number of digits of the seconds of t.
func cutTo(t time.Time, precision int) time.Time {
	return t.Truncate(time.Duration(math.Pow10(9 - min(max(precision, 0), maxPrecision))))
}

func unixTimestamp(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	if len(args) == 0 {
		return expression.NewLiteral(ctx.QueryTime().Unix(), types.Int64)
	}
	t := gms.Type(types.Int64)
	if scale := scaleOf(args[0].Type(ctx)); scale > 0 {
		t = decimalType(scale)
	}
	return gives(t, func(v values) any { return apd.New(v.time(0).UnixMicro(), -maxPrecision) })(ctx, name, args)
}

// microseconds returns a number of seconds in microseconds, or false if no time is that long.
func microseconds(ctx *gms.Context, seconds any) (_ int64, ok bool) {
	d, ok := toDecimal(ctx, seconds).(*apd.Decimal)
	if !ok {
		return 0, false
	}
	scaled := rescale(d, maxPrecision, apd.RoundHalfUp)
	n := scaled.Coeff.Int64()
	return n * int64(scaled.Sign()), scaled.Coeff.IsInt64() && n < mysqltime.MaxSeconds*1e6
}

// secondsPrecision returns the digits that a time gets from a number of seconds.
func secondsPrecision(t gms.Type) int {
	if kindOf(t) == float {
		return maxPrecision
	}
	return scaleOf(t)
}

func fromUnixTime(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	t := newCall(ctx, name, datetimeType(secondsPrecision(args[0].Type(ctx))), strict(func(ctx *gms.Context, v values) any {
		if n, ok := microseconds(ctx, v[0]); ok {
			return time.UnixMicro(n).UTC()
		}
		return warn(ctx, v[0], "Unix time in seconds")
	}), args[0])
	if len(args) == 1 {
		return t
	}
	return gives(types.LongText, dateFormat)(ctx, "date_format", []gms.Expression{t, args[1]})
}

// clockOf returns a TIME. MySQL would cut a longer one to 838:59:59.
func clockOf(microseconds int64) any {
	const limit = 839 * 3600e6
	if microseconds <= -limit || microseconds >= limit {
		return invalid("a TIME is under 839 hours: use timestampdiff() for longer spans")
	}
	return types.Timespan(microseconds)
}

func secondsToClock(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	return newCall(ctx, name, types.Time, strict(func(ctx *gms.Context, v values) any {
		n, ok := microseconds(ctx, v[0])
		if !ok {
			n = math.MaxInt64
		}
		return clockOf(n)
	}), args...)
}

func toClock(ctx *gms.Context, v any) any {
	if s, ok := v.(string); ok && len(s) >= len(time.DateOnly) {
		if t, ok := mysqltime.Parse(s); ok {
			v = t
		}
	}
	if t, ok := v.(time.Time); ok {
		return types.Timespan(t.Sub(t.Truncate(mysqltime.Day)).Microseconds())
	} else if span, err := types.Time.ConvertToTimespan(v); err == nil {
		return span
	}
	return warn(ctx, v, "time of day")
}

func timeDifference(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	if kindOf(comparisonType(ctx, args...)) == clock {
		return gives(types.Time, func(v values) any {
			return clockOf(int64(v[0].(types.Timespan) - v[1].(types.Timespan)))
		})(ctx, name, arguments(ctx, name, "cc", args))
	}
	return gives(types.Time, func(v values) any {
		return clockOf(v.time(0).UnixMicro() - v.time(1).UnixMicro())
	})(ctx, name, arguments(ctx, name, "tt", args))
}
