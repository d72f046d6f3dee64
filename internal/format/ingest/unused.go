package ingest

import (
	"fmt"
	"slices"

	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/colname"
)

// passedOver returns notices about unused columns that look like a start, a time of day, an end or a zone. It
// says nothing about a part that the options name. The exception is an unused column of zones, since --tz may
// have been given only to set a plan's calendar.
func (s *sample) passedOver(c choice, opts *Options, points bool) (notices []string) {
	defer c.setJoints(opts)
	all := s.candidates()
	used := slices.Concat(c.start, c.end, c.duration, c.id)
	widest := map[*column]int{} // so that a date counts only along with its time of day
	for _, t := range all {
		widest[t.columnGroup[0]] = max(widest[t.columnGroup[0]], len(t.columnGroup))
	}
	others := slices.DeleteFunc(all, func(t candidate) bool {
		return !t.certain() || len(t.columnGroup) < widest[t.columnGroup[0]] || slices.Contains(used, t.last())
	})
	local := candidate{columnGroup: c.start, kind: c.start.kind()}
	isZonedStart := func(t candidate) bool { return t.name.Role != colname.Unrelated && s.onAnotherClock(local, t, opts) }
	if i := slices.IndexFunc(others, isZonedStart); i >= 0 && opts.Start+opts.TZ == "" && c.startZone == nil {
		if before, _, after := s.compare(c.start, others[i].columnGroup); before+after > 0 {
			notices = append(notices, fmt.Sprintf("%q has no zone, and is read as UTC; if %q is the same time with its zone, name it with --start", c.start, others[i]))
			others = slices.Delete(others, i, i+1)
		}
	}
	if opts.Start == "" {
		notices = append(notices, s.otherStart(c, others, used))
	}
	if opts.End == "" && opts.Duration == "" {
		if points {
			notices = append(notices, s.otherEnd(c.start, others, used))
		} else if clock := s.unusedClock(c.end, used); clock != nil && c.end != nil && c.end.kind() == timetext.Date && c.start.kind() != timetext.Date {
			notices = append(notices, fmt.Sprintf("the ends have no time of day; if %q is the end, name it with --end", slices.Concat(c.end, clock)))
		}
	}
	if opts.TZ == "" && c.startZone == nil && c.start.kind() == timetext.DateTime && c.start.statedZone() == "" {
		notices = append(notices, s.otherZone(c.start))
	}
	if zone := s.findZone(c.start, false); zone != nil && c.startZone == nil && (zone.varies || zone.first != opts.TZ) {
		notices = append(notices, fmt.Sprintf("the times are read in %s; if %q is their zone, name it with --tz", opts.TZ, zone))
	}
	return slices.DeleteFunc(notices, func(text string) bool { return text == "" })
}

// unusedClock returns a column that may be the time of day of a date, or nil.
func (s *sample) unusedClock(date, used columnGroup) columnGroup {
	for _, c := range s.columns {
		if slices.Contains(used, c) || slices.Contains(date, c) || c.name.IsMeasure() || c.name.Role == colname.Unrelated {
			continue
		}
		if c.kind() == timetext.Clock {
			return columnGroup{c}
		}
		if clock, name := s.numericClock(c); clock != nil && len(name.Stem) == 0 {
			return clock
		}
	}
	return nil
}

func (s *sample) otherStart(c choice, others []candidate, used columnGroup) string {
	const advice = "; if %q is the start, name it with --start"
	if c.window != nil {
		return fmt.Sprintf("%q never varies, so it isn't used"+advice, c.window, c.window)
	}
	if name := c.start.last().name; s.lastResort && c.start.kind() == timetext.Epoch && !name.IsTime && !name.Is(colname.Clock) {
		return fmt.Sprintf("only the size of its numbers suggests that %q holds times; --start names another column", c.start)
	}
	isDate := c.start.kind() == timetext.Date
	if clock := s.unusedClock(c.start, used); isDate && clock != nil {
		return fmt.Sprintf("the starts have no time of day"+advice, slices.Concat(c.start, clock))
	} else if clock != nil && c.start.kind() == timetext.Serial && c.start[0].mostlyWhole() {
		return fmt.Sprintf("the starts have no time of day; %q can be joined only to dates that are written as text", clock)
	}
	for _, hour := range s.columns {
		if isDate && hour.name.Is(colname.Hour) && !hour.name.MayBeOtherHour() && hour.kind() == timetext.Number && !hour.mostlyWhole() && !slices.Contains(used, hour) {
			return fmt.Sprintf("the starts have no time of day; %q can be joined to them only if its numbers have no decimal point", hour)
		}
	}
	for _, unix := range s.columns {
		if isDate && !unix.name.IsCount() && !slices.Contains(used, unix) && unix.name.Role >= colname.Unknown && s.holdsUnixTimes(unix) && s.isDateOf(c.start, columnGroup{unix}) {
			return fmt.Sprintf("the starts have no time of day"+advice, unix)
		}
	}
	for _, t := range others {
		switch bare := t.name.Role == colname.AnyTime && len(t.name.Stem) == 0; {
		case t.name.Role < colname.Unknown:
		case !c.start.varies() && (t.varies() || bare && t.kind != timetext.Date && c.start.last().name.Role > colname.AnyTime):
			return fmt.Sprintf("%q never varies in the first rows"+advice, c.start, t)
		case isDate && t.kind != timetext.Date && s.isDateOf(c.start, t.columnGroup):
			return fmt.Sprintf("the starts have no time of day"+advice, t)
		}
	}
	return ""
}

// isDateOf reports whether each time lies on the date in its row.
func (s *sample) isDateOf(date, times columnGroup) bool {
	days := s.times(date)
	for row, t := range s.times(times) {
		if t < days[row] || t >= days[row]+oneDay {
			return false
		}
	}
	return true
}

func (s *sample) otherEnd(start columnGroup, others []candidate, used columnGroup) string {
	const asEnd = "the records are points; if %q is their end, name it with --end"
	others = slices.DeleteFunc(others, func(t candidate) bool { return start.varies() && !t.varies() && s.opens(t) != nil })
	if i := slices.IndexFunc(others, func(t candidate) bool { return t.name.Role.IsEnd() }); i >= 0 {
		return fmt.Sprintf(asEnd, others[i])
	}
	for _, t := range others {
		if t.name.IsProcessing() {
			continue
		}
		sameZone := t.last().name.ZoneWords == start.last().name.ZoneWords // otherwise t is the start in another zone
		if (t.name.Role == colname.Unknown || t.name.Role == colname.AnyTime) && sameZone && t.kind == start.kind() && s.mayEnd(start, t.columnGroup) {
			return fmt.Sprintf(asEnd, t)
		}
	}
	if date := start[:start.dateWidth()]; len(start) > len(date) {
		if clock := s.unusedClock(date, used); clock != nil && s.mayEnd(start, slices.Concat(date, clock).setJoints()) {
			return fmt.Sprintf(asEnd, slices.Concat(date, clock))
		}
	}
	for _, c := range s.columns {
		if k := c.kind(); k != timetext.Other && k != timetext.Epoch && k < timetext.Date && !slices.Contains(used, c) && colname.IsDuration(c.String()) {
			return fmt.Sprintf("the records are points; if %q is their duration, name it with --duration", c)
		}
	}
	return ""
}

func (s *sample) otherZone(start columnGroup) string {
	for _, c := range s.columns {
		if c.zones > 0 && (c.name.IsZone || c.zones == c.filled) && (c.varies || c.first != "UTC") {
			return fmt.Sprintf("the times are read as UTC; if %q is their zone, name it with --tz", c)
		}
	}
	for _, c := range s.columns {
		if _, words := colname.ZoneIn(c.unit); slices.Contains(start, c) && words+c.name.ZoneWords != "" {
			return fmt.Sprintf("the times are read as UTC, as the header of %q doesn't say which zone it means; --tz sets one for all rows", c)
		} else if c.name.IsZone && c.filled > 0 && c.first != "UTC" && (len(c.name.Stem) == 0 && c.name.IsUTC || colname.Same(c.String(), "tz") || colname.Same(c.String(), "timezone")) {
			return fmt.Sprintf("the times are read as UTC, as %q holds no known zones; --tz sets one for all rows", c)
		}
	}
	return ""
}
