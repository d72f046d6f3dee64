//go:build gms_pure_go

package dialect

import (
	"slices"
	"strings"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/timesplice/timesplice/internal/app/sql/internal/mysqltime"
)

// firstArgument is the body of a conversion, which the call makes by its type.
func firstArgument(ctx *gms.Context, args []operand, row gms.Row) any {
	return args[0].unrounded(ctx, row)
}

// as converts e to the kind of t, unless it is of that kind. It panics with a [refusal] where MySQL
// would make up a value, such as the number 20240301120000 of a time.
func as(ctx *gms.Context, t gms.Type, e gms.Expression) gms.Expression {
	own := e.Type(ctx)
	from, to := kindOf(own), kindOf(t)
	switch {
	case types.IsEnum(own):
		return as(ctx, t, expression.NewEnumToString(e))
	case from == to, from == null, from == date && to == datetime:
		return e
	case to.numeric() && (from.instant() || from == clock):
		Refuse("%.80s is a time, not a number: use timestampdiff(), unix_timestamp(), time_to_sec() or INTERVAL", e)
	case to.instant() && from == clock:
		Refuse("%.80s is a time of day, which has no date", e)
	case to == text && from != document:
		return newCall(ctx, "text", t, func(ctx *gms.Context, args []operand, row gms.Row) any {
			v := args[0].value(ctx, row)
			if absent(v) {
				return v
			} else if from == date {
				return v.(time.Time).Format(time.DateOnly)
			}
			return toText(ctx, v, min(scaleOf(own), maxPrecision))
		}, e)
	}
	return newCall(ctx, strings.ToLower(t.Type().String()), t, firstArgument, e)
}

func allAs(ctx *gms.Context, t gms.Type, list []gms.Expression) []gms.Expression {
	list = slices.Clone(list)
	for i, e := range list {
		list[i] = as(ctx, t, e)
	}
	return list
}

// asNumber converts e to a double, unless it is a number.
func asNumber(ctx *gms.Context, e gms.Expression) gms.Expression {
	if kindOf(e.Type(ctx)).numeric() {
		return e
	}
	return as(ctx, types.Float64, e)
}

// asTime converts e to a DATETIME, unless it is a time. A constant gets only the digits that it needs.
func asTime(ctx *gms.Context, e gms.Expression) gms.Expression {
	if k := kindOf(e.Type(ctx)); k.instant() || k == null {
		return e
	}
	s, _ := constantOf(ctx, e).(string)
	switch t, ok := mysqltime.Parse(s); {
	case ok && len(s) <= len(time.DateOnly):
		return as(ctx, types.Date, e)
	case ok && t.Nanosecond() == 0:
		return as(ctx, datetimeType(0), e)
	}
	return as(ctx, types.DatetimeMaxPrecision, e)
}
