// Package mysqltime computes with times as MySQL does: its units and weeks, its zones, and the texts
// that it reads and writes. Times are in UTC, to the microsecond. The package doesn't know the engine.
package mysqltime

import "time"

const (
	// Day is the length of a day.
	Day = 24 * time.Hour
	// MaxSeconds is more than the seconds between any two times.
	MaxSeconds = 1 << 39
)

// Unit is a unit of INTERVAL. It has either months or a fixed length.
type Unit struct {
	Months int64
	Length time.Duration
}

// Units has the units by their names, in lower case.
var Units = map[string]Unit{
	"microsecond": {Length: time.Microsecond}, "second": {Length: time.Second}, "minute": {Length: time.Minute}, "hour": {Length: time.Hour},
	"day": {Length: Day}, "week": {Length: 7 * Day}, "month": {Months: 1}, "quarter": {Months: 3}, "year": {Months: 12},
}

// Shift adds n units to t. A day that the month lacks becomes its last. The result may lie outside the years 1 to 9999.
func Shift(t time.Time, u Unit, n int64) time.Time {
	if u.Months == 0 {
		limit := MaxSeconds * 1e6 / u.Length.Microseconds()
		return time.UnixMicro(t.UnixMicro() + min(max(n, -limit), limit)*u.Length.Microseconds()).UTC()
	}
	const limit = 12 * 10000
	month := t.AddDate(0, int(min(max(n, -limit), limit)*u.Months), 1-t.Day())
	return month.AddDate(0, 0, min(t.Day(), month.AddDate(0, 1, -1).Day())-1)
}

// Between returns the number of whole units from one time to another.
func Between(from, to time.Time, u Unit) int64 {
	if u.Months == 0 {
		return (to.UnixMicro() - from.UnixMicro()) / u.Length.Microseconds()
	} else if to.Before(from) {
		return -Between(to, from, u)
	}
	intoMonth := func(t time.Time) time.Duration { return t.Sub(t.Truncate(Day).AddDate(0, 0, -t.Day())) }
	months := int64(to.Year()-from.Year())*12 + int64(to.Month()-from.Month())
	if intoMonth(to) < intoMonth(from) {
		months--
	}
	return months / u.Months
}

// Days returns the number of the day of t, counted from 1970.
func Days(t time.Time) int64 { return t.Truncate(Day).Unix() / int64(Day/time.Second) }

// The bits of the mode of week().
const (
	weekFromMonday = 1 << iota
	WeekOfAnyYear  // the first and last days of a year may be in a week of its neighbour
	weekOtherRule  // swaps the two rules for which week is the first
)

// Week returns the number of t's week, and the year that counts it.
func Week(t time.Time, mode int64) (year, week int) {
	firstDay := int(mode & weekFromMonday)
	// Week 1 has either the year's first such weekday, or at least four days of the year.
	anchor := 7
	if (mode&weekFromMonday != 0) != (mode&weekOtherRule != 0) {
		anchor = 4
	}
	daysSinceWeekOne := func(year int) int {
		d := time.Date(year, 1, anchor, 0, 0, 0, 0, time.UTC)
		return int(Days(t)-Days(d)) + (int(d.Weekday())+7-firstDay)%7
	}
	if year = t.Year(); mode&WeekOfAnyYear != 0 {
		for year++; daysSinceWeekOne(year) < 0; {
			year--
		}
	}
	return year, (daysSinceWeekOne(year) + 7) / 7
}
