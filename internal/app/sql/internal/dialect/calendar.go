//go:build gms_pure_go

package dialect

import (
	"strings"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/timesplice/timesplice/internal/app/sql/internal/mysqltime"
)

func unitOf(ctx *gms.Context, e gms.Expression) mysqltime.Unit {
	name := constantOf(ctx, e).(string)
	u, ok := mysqltime.Units[strings.TrimPrefix(name, "sql_tsi_")]
	if !ok {
		Refuse("the unit %.40s is not supported: use simple ones, such as HOUR and MINUTE", strings.ToUpper(name))
	}
	return u
}

// addInterval builds the operator that takes a time, a number and a unit, and adds them with the given sign.
func addInterval(sign int64) builder {
	return func(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
		t, u := args[0].Type(ctx), unitOf(ctx, args[2])
		switch {
		case u.Length == time.Second:
			args[1] = asNumber(ctx, args[1])
			t = datetimeType(max(scaleOf(t), secondsPrecision(args[1].Type(ctx))))
		case u.Length == time.Microsecond:
			t = types.DatetimeMaxPrecision
		case u.Months == 0 && u.Length < mysqltime.Day, kindOf(t) != date:
			t = datetimeType(scaleOf(t))
		}
		if u.Length != time.Second {
			args[1] = as(ctx, types.Int64, args[1])
		}
		return newCall(ctx, name, t, strict(func(ctx *gms.Context, v values) any {
			if u.Length != time.Second {
				return mysqltime.Shift(v.time(0), u, sign*v.int(1))
			} else if n, ok := microseconds(ctx, v[1]); ok {
				return mysqltime.Shift(v.time(0), mysqltime.Units["microsecond"], sign*n)
			}
			return warn(ctx, v[1], "number of seconds between two times")
		}), args...)
	}
}

// unitsBetween builds timestampdiff, which takes a unit and two times.
func unitsBetween(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	u := unitOf(ctx, args[0])
	return gives(types.Int64, func(v values) any { return mysqltime.Between(v.time(1), v.time(2), u) })(ctx, name, args)
}

func convertZone(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	zones := map[string]*time.Location{}
	return keepsPrecision(func(_ *gms.Context, v values) any {
		for _, name := range v[1:] {
			if name := name.(string); zones[name] == nil {
				if zones[name] = mysqltime.Zone(name); zones[name] == nil {
					return invalid("there is no time zone %.60q: write a name such as 'Europe/Berlin', or an offset such as '+02:00'", name)
				}
			}
		}
		return mysqltime.Convert(v.time(0), zones[v.text(1)], zones[v.text(2)])
	})(ctx, name, args)
}
