// Package calendar finds where hours, days, weeks and months begin in a time zone.
//
// A [Grid] is all such bounds of one unit, and a [Step] is a length such as 90s or 12mo. Both follow
// the zone's clocks, so periods differ in length:
//
//   - A day begins at the first instant at which the clocks show its date or a later one. That may
//     be 01:00. A date that the zone skips has no period.
//   - A week begins with its Monday, and a month with its first day.
//   - An hour begins whenever the clocks show a full hour, or jump forward over one. So an hour that
//     the zone repeats is two periods, and every day begins with an hour.
//
// Nothing is stored: finding a bound takes a few look-ups of the zone's offset, in any year.
package calendar

import (
	"cmp"
	"iter"
	"slices"
	"strconv"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
)

// Unit is the kind of period in a [Grid].
type Unit string

// The units.
const (
	Hour  Unit = "hour"
	Day   Unit = "day"
	Week  Unit = "week"
	Month Unit = "month"
)

// ParseUnit reads hour, day, week or month. The empty text is the zero Unit.
func ParseUnit(text string) (Unit, error) {
	switch u := Unit(text); u {
	case "", Hour, Day, Week, Month:
		return u, nil
	}
	return "", classed.Errorf(classed.ErrInvalid, "%q is not a calendar unit: use hour, day, week or month", text)
}

// Grid is the bounds of a unit's periods that lie in the years 1 to 9999. Without a Unit it aligns
// nothing: every instant is a bound.
type Grid struct {
	Unit Unit
	Zone *time.Location // nil is UTC
}

// Floor returns the last bound at or before t, or [span.Min] if there is none. An unbounded t stays so.
func (g Grid) Floor(t span.Time) span.Time {
	if g.Unit == "" || !t.Bounded() {
		return t
	}
	if start := g.start(min(max(t, span.FirstValid), span.LastValid)); span.FirstValid <= start && start <= t {
		return start
	}
	return span.Min
}

// Ceil returns the first bound at or after t, or [span.Max] if there is none. An unbounded t stays so.
func (g Grid) Ceil(t span.Time) span.Time {
	if !t.Bounded() {
		return t
	}
	return g.Next(t - 1)
}

// Next returns the first bound after t, or [span.Max] if there is none.
func (g Grid) Next(t span.Time) span.Time {
	if g.Unit == "" {
		return min(t, span.Max-1) + 1
	}
	if end := g.end(min(max(t, span.FirstValid-1), span.LastValid)); end <= span.LastValid {
		return end
	}
	return span.Max
}

// Nearest returns whichever of [Grid.Floor] and [Grid.Ceil] is nearer to t, and the earlier in a tie.
func (g Grid) Nearest(t span.Time) span.Time {
	before, after := g.Floor(t), g.Ceil(t)
	if uint64(t-before) <= uint64(after-t) { // either may be unbounded
		return before
	}
	return after
}

// Inside returns the bounds that divide r: those of [Grid.Bounds] but its start.
func (g Grid) Inside(r span.Range) []span.Time {
	return slices.DeleteFunc(slices.Collect(g.Bounds(r)), func(t span.Time) bool { return t == r.Start })
}

// Bounds yields the bounds that r contains, in order. Without a Unit it yields none.
func (g Grid) Bounds(r span.Range) iter.Seq[span.Time] {
	return func(yield func(span.Time) bool) {
		if g.Unit == "" {
			return
		}
		for t := g.Ceil(max(r.Start, span.FirstValid)); t < r.End && yield(t); {
			t = g.Next(t)
		}
	}
}

// Name names the period that holds t by its local start: 2027_03 for a month, 2027_03_15 for a week
// or a day, and 2027_03_15_06 for an hour, or 2027_03_15_06_2 if the zone is repeating that hour. No
// two periods of a grid share a name. It is "" without a Unit, or outside the years 1 to 9999.
func (g Grid) Name(t span.Time) string {
	if g.Unit == "" || !t.Valid() {
		return ""
	}
	c, start := g.clock(), g.start(t)
	switch g.Unit {
	case Month:
		return c.wall(start).Format("2006_01")
	case Week, Day:
		return c.wall(start).Format("2006_01_02")
	}
	shown, times := c.wall(start).Truncate(time.Hour), 1
	if c.offset(start-day) != c.offset(start) {
		for earlier := c.nextHour(start - day - 1); earlier < start; earlier = c.nextHour(earlier) {
			if c.wall(earlier).Truncate(time.Hour).Equal(shown) {
				times++
			}
		}
	}
	name := shown.Format("2006_01_02_15")
	if times > 1 {
		name += "_" + strconv.Itoa(times)
	}
	return name
}

func (g Grid) clock() clock { return clock{cmp.Or(g.Zone, time.UTC)} }

// start returns where the period that holds t begins.
func (g Grid) start(t span.Time) span.Time {
	if g.Unit == Hour {
		return g.clock().lastHour(t)
	}
	return g.dates(t).Start
}

// end returns where the period that holds t ends.
func (g Grid) end(t span.Time) span.Time {
	if g.Unit == Hour {
		return g.clock().nextHour(t)
	}
	return g.dates(t).End
}

// dates returns the day, week or month that holds t.
func (g Grid) dates(t span.Time) span.Range {
	c := g.clock()
	date, months, days := midnight(c.wall(t)), 0, 1
	switch g.Unit {
	case Week:
		date, days = monday(date), 7
	case Month:
		date, months, days = date.AddDate(0, 0, 1-date.Day()), 1, 0
	}
	// Clocks that went back over midnight show a date whose period is over.
	period := span.Range{End: c.dayStart(date)}
	for period.End <= t {
		date = date.AddDate(0, months, days)
		period = span.Range{Start: period.End, End: c.dayStart(date)}
	}
	return period
}
