//go:build gms_pure_go

package dialect

import (
	"strings"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// unit is a unit of INTERVAL. It has either months or a fixed length.
type unit struct {
	months int64
	length time.Duration
}

var units = map[string]unit{
	"microsecond": {length: time.Microsecond}, "second": {length: time.Second}, "minute": {length: time.Minute}, "hour": {length: time.Hour},
	"day": {length: day}, "week": {length: 7 * day}, "month": {months: 1}, "quarter": {months: 3}, "year": {months: 12},
}

func unitOf(ctx *gms.Context, e gms.Expression) unit {
	name := constantOf(ctx, e).(string)
	u, ok := units[strings.TrimPrefix(name, "sql_tsi_")]
	if !ok {
		refuse("the unit %.40s is not supported: use simple ones, such as HOUR and MINUTE", strings.ToUpper(name))
	}
	return u
}

// shift adds n units to t. A day that the month lacks becomes its last. The result may lie outside the years 1 to 9999.
func shift(t time.Time, u unit, n int64) time.Time {
	if u.months == 0 {
		limit := maxSeconds * 1e6 / u.length.Microseconds()
		return time.UnixMicro(t.UnixMicro() + min(max(n, -limit), limit)*u.length.Microseconds()).UTC()
	}
	const limit = 12 * 10000
	month := t.AddDate(0, int(min(max(n, -limit), limit)*u.months), 1-t.Day())
	return month.AddDate(0, 0, min(t.Day(), month.AddDate(0, 1, -1).Day())-1)
}

// addInterval builds the operator that takes a time, a number and a unit, and adds them with the given sign.
func addInterval(sign int64) builder {
	return func(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
		t, u := args[0].Type(ctx), unitOf(ctx, args[2])
		switch {
		case u.length == time.Second:
			args[1] = asNumber(ctx, args[1])
			t = datetimeType(max(scaleOf(t), secondsPrecision(args[1].Type(ctx))))
		case u.length == time.Microsecond:
			t = types.DatetimeMaxPrecision
		case u.months == 0 && u.length < day, kindOf(t) != date:
			t = datetimeType(scaleOf(t))
		}
		if u.length != time.Second {
			args[1] = as(ctx, types.Int64, args[1])
		}
		return newCall(ctx, name, t, strict(func(ctx *gms.Context, v values) any {
			if u.length != time.Second {
				return shift(v.time(0), u, sign*v.int(1))
			} else if n, ok := microseconds(ctx, v[1]); ok {
				return shift(v.time(0), units["microsecond"], sign*n)
			}
			return warn(ctx, v[1], "number of seconds between two times")
		}), args...)
	}
}

// unitsBetween builds timestampdiff, which takes a unit and two times, and counts whole units.
func unitsBetween(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	u := unitOf(ctx, args[0])
	return gives(types.Int64, func(v values) any {
		from, to, sign := v.time(1), v.time(2), int64(1)
		if u.months == 0 {
			return (to.UnixMicro() - from.UnixMicro()) / u.length.Microseconds()
		} else if to.Before(from) {
			from, to, sign = to, from, -1
		}
		intoMonth := func(t time.Time) time.Duration { return t.Sub(t.Truncate(day).AddDate(0, 0, -t.Day())) }
		months := int64(to.Year()-from.Year())*12 + int64(to.Month()-from.Month())
		if intoMonth(to) < intoMonth(from) {
			months--
		}
		return sign * months / u.months
	})(ctx, name, args)
}

// The bits of the mode of week().
const (
	weekFromMonday = 1 << iota
	weekOfAnyYear  // the first and last days of a year may be in a week of its neighbour
	weekOtherRule  // swaps the two rules for which week is the first
)

// weekOf returns the number of t's week, and the year that counts it.
func weekOf(t time.Time, mode int64) (year, week int) {
	firstDay := int(mode & weekFromMonday)
	// Week 1 has either the year's first such weekday, or at least four days of the year.
	anchor := 7
	if (mode&weekFromMonday != 0) != (mode&weekOtherRule != 0) {
		anchor = 4
	}
	daysSinceWeekOne := func(year int) int {
		d := time.Date(year, 1, anchor, 0, 0, 0, 0, time.UTC)
		return int(daysOf(t)-daysOf(d)) + (int(d.Weekday())+7-firstDay)%7
	}
	if year = t.Year(); mode&weekOfAnyYear != 0 {
		for year++; daysSinceWeekOne(year) < 0; {
			year--
		}
	}
	return year, (daysSinceWeekOne(year) + 7) / 7
}

func convertZone(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	zones := map[string]*time.Location{}
	return keepsPrecision(func(_ *gms.Context, v values) any {
		for _, name := range v[1:] {
			if name := name.(string); zones[name] == nil {
				if zones[name] = zoneOf(name); zones[name] == nil {
					return invalid("there is no time zone %.60q: write a name such as 'Europe/Berlin', or an offset such as '+02:00'", name)
				}
			}
		}
		t := instantIn(v.time(0), zones[v.text(1)])
		return t.Add(offsetAt(t, zones[v.text(2)]))
	})(ctx, name, args)
}

func zoneOf(name string) *time.Location {
	if offset, ok := parseOffset(name); ok {
		return time.FixedZone("", int(offset/time.Second))
	} else if IsUTC(name) {
		return time.UTC
	} else if name == "" || name == "Local" { // Go's names for UTC and for the machine's zone
		return nil
	}
	zone, _ := time.LoadLocation(name) // nil if there is none
	return zone
}

// IsUTC reports whether name is one of the names of the time zone that every session has.
func IsUTC(name string) bool {
	offset, ok := parseOffset(name)
	name = strings.TrimPrefix(strings.ToUpper(name), "ETC/")
	return ok && offset == 0 || name == "UTC" || name == "GMT" || name == "SYSTEM"
}

func offsetAt(t time.Time, zone *time.Location) time.Duration {
	_, seconds := t.In(zone).Zone()
	return time.Duration(seconds) * time.Second
}

// instantIn returns the first instant at which the clocks of a zone show wall, or jump past it.
func instantIn(wall time.Time, zone *time.Location) time.Time {
	for _, near := range [...]time.Time{wall.Add(-day), wall.Add(day)} {
		if t := wall.Add(-offsetAt(near, zone)); t.Add(offsetAt(t, zone)).Equal(wall) {
			return t
		}
	}
	jump, _ := wall.Add(-offsetAt(wall.Add(-day), zone)).In(zone).ZoneBounds()
	return jump.UTC().Add(time.Duration(wall.Nanosecond()))
}
