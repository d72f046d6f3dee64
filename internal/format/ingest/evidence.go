package ingest

import (
	"maps"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/internal/base/timetext"
)

// This file compares the times in the sampled rows, with each other and across columns.

const oneDay = span.Time(timetext.Days / timetext.Microseconds)

// times returns the times that can be read, by row. It takes the order of day and month that reads the most,
// and then the one that puts them closest together.
func (s *sample) times(j columnGroup) (times map[int]span.Time) {
	var narrowest span.Time
	for _, order := range [...]timetext.Order{timetext.DMY, timetext.MDY} {
		read, low, high := map[int]span.Time{}, span.Max, span.Min
		for i := range s.rows {
			text, _ := j.find(&s.rows[i])
			if t, ok := timetext.ReadOne(text, order, timetext.Zone{}); ok {
				read[i], low, high = t, min(low, t), max(high, t)
			}
		}
		if len(read) > len(times) || len(read) == len(times) && high-low < narrowest {
			times, narrowest = read, high-low
		}
	}
	return times
}

// readsAll reports whether the time of day after a date can be read wherever the date can.
func (s *sample) readsAll(j columnGroup) bool {
	return len(s.times(j)) == len(s.times(j[:j.dateWidth()]))
}

// holdsOnlyDates reports whether no row has a year without its month or day.
func (s *sample) holdsOnlyDates(j columnGroup) bool {
	for i := range s.rows {
		if text, _ := j.find(&s.rows[i]); text != "" && timetext.Classify(text) != timetext.Date {
			return false
		}
	}
	return true
}

// compare counts the rows in which b is before a, equal to it, and after it.
func (s *sample) compare(a, b columnGroup) (before, equal, after int) {
	others := s.times(b)
	for row, t := range s.times(a) {
		if other, ok := others[row]; ok {
			before, equal, after = before+branchless.OneIf(other < t), equal+branchless.OneIf(other == t), after+branchless.OneIf(other > t)
		}
	}
	return before, equal, after
}

// onAnotherClock reports whether local holds the same times as zoned, on a local clock. That is so if local has
// no zone, and in all rows differs from zoned by one UTC offset, or by a summer and a winter offset.
func (s *sample) onAnotherClock(local, zoned candidate, opts *Options) bool {
	const hour = oneDay / 24
	if local.kind != timetext.DateTime || local.hasZone(opts) || !zoned.hasZone(opts) {
		return false
	}
	offsets, others := map[span.Time]bool{}, s.times(zoned.columnGroup)
	for row, t := range s.times(local.columnGroup) {
		other, ok := others[row]
		if !ok || (t-other)%(hour/4) != 0 || max(t-other, other-t) > 14*hour {
			return false
		}
		offsets[t-other] = true
	}
	all := slices.Sorted(maps.Keys(offsets))
	return len(all) == 1 || len(all) == 2 && all[1]-all[0] == hour // in summer and in winter
}

// mayEnd reports whether the values of end are plausible ends for those of start. If both share a date column,
// some ends may lie past midnight and so look earlier.
func (s *sample) mayEnd(start, end columnGroup) bool {
	before, _, after := s.compare(start, end)
	return after > 0 && (100*before <= after || start[0] == end[0] && before <= after && start.last().index < end.last().index)
}

// ordersRows reports whether rows that share a date are nearly all sorted by the time of day in j, in either
// direction. It is false if no adjacent rows share a date.
func (s *sample) ordersRows(j columnGroup) bool {
	times, dates := s.times(j), s.times(j[:j.dateWidth()])
	rises, falls := 0, 0
	for row, t := range times {
		if last, ok := times[row-1]; ok && dates[row] == dates[row-1] {
			rises, falls = rises+branchless.OneIf(t > last), falls+branchless.OneIf(t < last)
		}
	}
	return rises > 10*falls || falls > 10*rises
}

// isDaily reports whether the sample has exactly one row for each of several consecutive days, so that the
// date alone is the row's time.
func (s *sample) isDaily(date columnGroup) bool {
	days := slices.Sorted(maps.Values(s.times(date)))
	n := len(days)
	return n > 2 && len(slices.Compact(days)) == n && days[n-1]-days[0] == span.Time(n-1)*oneDay
}

// isShort reports whether the times of day after a date look like durations: all are small, and they are in no order.
func (s *sample) isShort(j columnGroup) bool {
	for _, t := range s.times(j) {
		if (t%oneDay+oneDay)%oneDay >= oneDay/4 {
			return false
		}
	}
	return !s.ordersRows(j)
}

// varies reports whether the sample has two different values.
func (j columnGroup) varies() bool {
	return slices.ContainsFunc(j, func(c *column) bool { return c.varies })
}

// holdsUnixTimes reports whether all values are numbers that, in one unit, lie in the years 2001 to 2039.
func (s *sample) holdsUnixTimes(c *column) bool {
	if c.filled == 0 || c.kinds[timetext.Epoch] < c.filled || c.padded {
		return false
	}
	times := slices.Collect(maps.Values(s.times(columnGroup{c})))
	return len(times) > 0 && slices.Min(times) >= 1e15 && slices.Max(times) < 22e14
}
