package calendar

import (
	"sort"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

const (
	second span.Time = 1e6
	hour             = 3600 * second
	day              = 24 * hour
)

// A clock converts between instants and wall times: what a zone's clocks show, as a time in UTC.
type clock struct{ zone *time.Location }

func (c clock) offset(t span.Time) span.Time {
	_, seconds := t.Time().In(c.zone).Zone()
	return span.Time(seconds) * second
}

func (c clock) wall(t span.Time) time.Time { return (t + c.offset(t)).Time() }

// instant returns when the clocks first show wall. If they skip it, it returns when they would have.
func (c clock) instant(wall time.Time) span.Time {
	first, w := span.Max, span.FromTime(wall)
	for _, offset := range []span.Time{c.offset(w - day), c.offset(w + day)} {
		if c.offset(w-offset) >= offset {
			first = min(first, w-offset)
		}
	}
	if first == span.Max { // the zone changed twice in two days
		return span.FromTime(time.Date(wall.Year(), wall.Month(), wall.Day(), wall.Hour(), wall.Minute(), wall.Second(), wall.Nanosecond(), c.zone))
	}
	return first
}

// FirstShowing returns the first instant at which a zone's clocks show wall, a time in UTC, or a later
// time. So it never falls as wall grows, even where the clocks skip or repeat an hour.
func FirstShowing(wall time.Time, zone *time.Location) span.Time { return clock{zone}.dayStart(wall) }

// dayStart returns the first instant at which the clocks show date or a later one.
func (c clock) dayStart(date time.Time) span.Time {
	t := c.instant(date)
	if skipped := t + c.offset(t) - span.FromTime(date); skipped > 0 {
		return c.change(t-skipped, t)
	}
	return t
}

// change returns the instant in (from, to] at which the offset changes, which is a full second. It
// bisects, since [time.Time.ZoneBounds] is inexact in the years that a zone covers by a rule.
func (c clock) change(from, to span.Time) span.Time {
	old := c.offset(from)
	from -= mod(from, second)
	seconds := sort.Search(int((to-from)/second), func(i int) bool { return c.offset(from+span.Time(i)*second) != old })
	return from + span.Time(seconds)*second
}

// pastHour returns how far the clocks are past a full hour.
func (c clock) pastHour(t span.Time) span.Time { return mod(t+c.offset(t), hour) }

// beginsHour reports whether the clocks show a full hour at t, or jump forward over one.
func (c clock) beginsHour(t span.Time) bool {
	return c.pastHour(t) <= max(c.offset(t)-c.offset(t-1), 0)
}

// lastHour returns the last instant up to t that begins an hour.
func (c clock) lastHour(t span.Time) span.Time {
	full := t - c.pastHour(t)
	if c.offset(full) == c.offset(t) {
		return full
	}
	if t = c.change(full, t); c.beginsHour(t) {
		return t
	}
	return c.lastHour(t - 1)
}

// nextHour returns the first instant after t that begins an hour.
func (c clock) nextHour(t span.Time) span.Time {
	full := t - c.pastHour(t) + hour
	if c.offset(full) == c.offset(t) {
		return full
	}
	if t = c.change(t, full); c.beginsHour(t) {
		return t
	}
	return c.nextHour(t)
}

func midnight(wall time.Time) time.Time { return wall.Truncate(24 * time.Hour) }

// monday returns the last Monday up to date.
func monday(date time.Time) time.Time { return date.AddDate(0, 0, -(int(date.Weekday())+6)%7) }

// mod is the remainder that is never negative.
func mod(t, length span.Time) span.Time { return (t%length + length) % length }
