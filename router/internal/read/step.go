package read

import (
	"strconv"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
)

// Step is the width of a histogram's bars. [ParseStep] makes one.
type Step struct {
	// One of the three is positive.
	length       span.Time
	days, months int
	zone         *time.Location
}

// ParseStep is documented in package router.
func ParseStep(text string, zone *time.Location) (Step, error) {
	if zone == nil {
		zone = time.UTC
	}
	unit := strings.TrimLeft(text, "0123456789")
	if n, err := strconv.Atoi(strings.TrimSuffix(text, unit)); err == nil && n > 0 && n < 100_000 {
		switch unit {
		case "d":
			return Step{days: n, zone: zone}, nil
		case "w":
			return Step{days: 7 * n, zone: zone}, nil
		case "mo":
			return Step{months: n, zone: zone}, nil
		case "y":
			return Step{months: 12 * n, zone: zone}, nil
		}
	}
	withUnit := text
	if unit == "" {
		withUnit += "s"
	}
	length, err := span.ParseDuration(withUnit)
	if err != nil || length < time.Microsecond {
		return Step{}, classed.Errorf(classed.ErrInvalid, "%q is not a step: use a form such as 90s, 1h, 1d, 1w, 1mo or 1y", text)
	}
	return Step{length: span.Time(length.Microseconds()), zone: zone}, nil
}

// after returns the time n steps after from.
func (s Step) after(from span.Time, n int) span.Time {
	if s.length > 0 || n == 0 {
		return from + span.Time(n)*s.length
	}
	t := from.Time().In(s.zone)
	year, month, day := t.Date()
	if s.months > 0 { // the 31st becomes the last of a shorter month
		month += time.Month(n * s.months)
		day = min(day, time.Date(year, month+1, 0, 0, 0, 0, 0, time.UTC).Day())
	}
	wall := time.Date(year, month, day+n*s.days, t.Hour(), t.Minute(), t.Second(), t.Nanosecond(), time.UTC)
	if s.fromWall(time.Date(year, t.Month(), t.Day(), 0, 0, 0, 0, time.UTC)) == from { // a day may begin at 01:00
		wall = wall.Truncate(24 * time.Hour)
	}
	return s.fromWall(wall)
}

// fromWall returns the first moment at which the zone's clocks show wall or later.
func (s Step) fromWall(wall time.Time) span.Time {
	first := span.Max
	for _, near := range []time.Duration{-24 * time.Hour, 24 * time.Hour} {
		_, offset := wall.Add(near).In(s.zone).Zone()
		t := wall.Add(-time.Duration(offset) * time.Second)
		if _, actual := t.In(s.zone).Zone(); actual >= offset {
			first = min(first, span.FromTime(t))
		}
	}
	if first == span.Max { // the zone changed twice in two days
		return span.FromTime(time.Date(wall.Year(), wall.Month(), wall.Day(), wall.Hour(), wall.Minute(), wall.Second(), wall.Nanosecond(), s.zone))
	}
	return first
}

// floor returns the round time at or before t where steps would begin.
func (s Step) floor(t span.Time) span.Time {
	local := t.Time().In(s.zone)
	year, month, day := local.Date()
	switch {
	case s.length > 0:
		_, offset := local.Zone()
		return t - ((t+span.Time(offset)*1e6)%s.length+s.length)%s.length
	case s.months > 0:
		month, day = month-(month-1)%time.Month(min(s.months, 12)), 1
	case s.days%7 == 0:
		day -= (int(local.Weekday()) + 6) % 7
	}
	return s.fromWall(time.Date(year, month, day, 0, 0, 0, 0, time.UTC))
}
