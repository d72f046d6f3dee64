package calendar

import (
	"strconv"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
)

// Step is a fixed length of time, or a number of days or months in a zone. [ParseStep] makes one.
type Step struct {
	// One of the three is positive.
	length       span.Time
	days, months int
	zone         *time.Location
}

// ParseStep reads a step such as 90s, 1h30m, 1d, 2w, 1mo or 1y. Whole days, weeks, months and years
// follow the calendar of zone. A number alone counts seconds. A nil zone is UTC.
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

// Length returns the step's fixed length, or 0 if it follows the calendar.
func (s Step) Length() time.Duration { return time.Duration(s.length) * time.Microsecond }

// Zone returns the step's zone, which is nil only for the zero Step.
func (s Step) Zone() *time.Location { return s.zone }

// String returns the step, without its zone, in a form that [ParseStep] reads.
func (s Step) String() string {
	switch {
	case s.months > 0 && s.months%12 == 0:
		return strconv.Itoa(s.months/12) + "y"
	case s.months > 0:
		return strconv.Itoa(s.months) + "mo"
	case s.days > 0 && s.days%7 == 0:
		return strconv.Itoa(s.days/7) + "w"
	case s.days > 0:
		return strconv.Itoa(s.days) + "d"
	}
	return s.Length().String()
}

// After returns the time n steps after from, or before it if n is negative. Days and months keep the
// time of day, and lead from the start of a day to the start of a day. The 31st becomes the last of a
// shorter month.
func (s Step) After(from span.Time, n int) span.Time {
	if s.days+s.months == 0 || n == 0 {
		return from + span.Time(n)*s.length
	}
	c := clock{s.zone}
	wall := c.wall(from)
	date := midnight(wall)
	year, month, dayOfMonth := date.Date()
	month += time.Month(n * s.months)
	dayOfMonth = min(dayOfMonth, time.Date(year, month+1, 0, 0, 0, 0, 0, time.UTC).Day())
	later := time.Date(year, month, dayOfMonth+n*s.days, 0, 0, 0, 0, time.UTC)
	if c.dayStart(date) == from {
		return c.dayStart(later)
	}
	return c.instant(later.Add(wall.Sub(date)))
}

// Floor returns the round time at or before t where steps would begin. The step must not be zero.
func (s Step) Floor(t span.Time) span.Time {
	c := clock{s.zone}
	date := midnight(c.wall(t))
	switch {
	case s.length > 0:
		return t - mod(t+c.offset(t), s.length)
	case s.months > 0:
		date = date.AddDate(0, -int(date.Month()-1)%min(s.months, 12), 1-date.Day())
	case s.days%7 == 0:
		date = monday(date)
	}
	return c.dayStart(date)
}
