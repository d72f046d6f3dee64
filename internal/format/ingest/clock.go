package ingest

import (
	"cmp"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/colname"
)

// This file finds the times that span several columns: a year, a month and a day, or a date and a time of day.

// maxJoined limits how many dates, years and times of day are tried in combination.
const maxJoined = 100

// Joint says how a column's value is written after those of the columns before it.
type Joint struct {
	Before string
	Width  int // a shorter value gains leading zeros
	After  string
}

// dateWidth returns how many of the first columns hold the date.
func (j columnGroup) dateWidth() int {
	if len(j) >= 2 && j[1].name.IsDayOfYear() && j[0].within(1000, 9999) {
		return 2
	} else if len(j) >= 3 && j[0].within(1000, 9999) && j[2].within(1, 31) {
		return 3
	}
	return 1
}

// kind returns what the joined values look like.
func (j columnGroup) kind() timetext.Kind {
	switch k, n := j[0].kind(), j.dateWidth(); {
	case len(j) > n && (n > 1 || k == timetext.Date):
		return timetext.DateTime
	case n > 1:
		return timetext.Date
	default:
		return k
	}
}

// setJoints makes the numbers after a date read as a time of day: 9 as 09:00, 9 and 5 as 09:05, 905 as 0905.
func (j columnGroup) setJoints() columnGroup {
	for _, c := range j {
		c.joint = Joint{Before: " "}
	}
	if len(j) < 2 || j.dateWidth() == 1 && j[0].kind() != timetext.Date {
		return j
	}
	if j.dateWidth() == 2 {
		j[1].joint = Joint{Before: "-", Width: 3}
	}
	switch clock := j[j.dateWidth():]; {
	case len(clock) == 0 || !clock[0].mostlyWhole():
	case len(clock) > 1 && clock[1].mostlyWhole():
		clock[0].joint.Width = 2
		for _, c := range clock[1:] {
			c.joint = Joint{Before: ":", Width: 2}
		}
	case clock[0].digits <= 2 && clock[0].high <= 25: // hour 25 is a bad row, not a sign that the column holds HHMM
		clock[0].joint.Width, clock[0].joint.After = 2, ":00"
	case clock[0].digits <= 4:
		clock[0].joint.Width = 4
	default:
		clock[0].joint.Width = 6
	}
	return j
}

// dates returns the columns of dates. If no column holds a whole start, they include years with their months and days.
func (s *sample) dates() (dates []candidate) {
	whole, inYears := false, false
	for _, c := range s.columns {
		t := candidate{columnGroup: columnGroup{c}, name: c.name, kind: c.kind()}
		if t.kind == timetext.Date && c.name.Role != colname.Unrelated && len(dates) < maxJoined {
			dates = append(dates, t)
		}
		whole = whole || c.name.Role >= colname.Unknown && (t.kind >= timetext.Date || t.kind == timetext.Epoch && c.name.IsTime)
	}
	years := 0
	for _, year := range s.columns {
		stem, ok := year.name.Cut(colname.Year)
		if whole || !ok || !year.within(1000, 9999) || year.name.Role == colname.Unrelated {
			continue
		}
		if years++; years > maxJoined {
			break
		}
		part := func(p colname.Part, most int) int {
			return slices.IndexFunc(s.columns, func(c *column) bool {
				rest, ok := c.name.Cut(p)
				return ok && c.name.Role == year.name.Role && slices.Equal(rest, stem) && (c.within(1, most) || p == colname.Month && c.wholes == 0)
			})
		}
		var group columnGroup
		if month, day := part(colname.Month, 12), part(colname.Day, 31); month >= 0 && day >= 0 {
			group = columnGroup{year, s.columns[month], s.columns[day]}
		} else if next := year.index + 1; next < len(s.columns) && s.columns[next].name.IsDayOfYear() {
			group = columnGroup{year, s.columns[next]}
		}
		usableAlone := year.name.IsYear && year.name.Role != colname.Unknown
		if group != nil && len(s.times(group.setJoints())) > 0 && (!usableAlone || s.holdsOnlyDates(group)) {
			name := colname.Name{Role: year.name.Role, Stem: stem, IsTime: true}
			dates = append(dates, candidate{columnGroup: group, name: name, kind: timetext.Date})
		} else if usableAlone {
			inYears = true
		}
	}
	if inYears { // a start and an end are both in years, or neither is
		dates = slices.DeleteFunc(dates, func(t candidate) bool { return len(t.columnGroup) > 1 && t.name.Role != colname.Unknown })
	}
	return dates
}

// joinedTimes returns the candidates that have several columns.
func (s *sample) joinedTimes() (times []candidate) {
	dates := s.dates()
	join := func(date candidate, clock ...*column) candidate {
		return candidate{columnGroup: slices.Concat(date.columnGroup, clock).setJoints(), name: date.name, kind: timetext.DateTime}
	}
	var rest []*column
	for _, c := range s.columns {
		if len(dates) == 0 || len(times)+len(rest) >= maxJoined || c.kind() != timetext.Clock {
			continue
		}
		// A column such as "hour ending" is the row's only time, not its end, unless the row has another time of day.
		if date := dateNamedLike(c.name, dates); date != nil && (!c.name.IsHourEnding() || s.hasOtherClock(c)) {
			t := join(*date, c)
			if c.name.Role != colname.AnyTime && c.name.Role != colname.Unknown {
				t.name = c.name
			}
			times = append(times, t)
		} else if !c.name.IsMeasure() && c.name.Role != colname.Unrelated {
			rest = append(rest, c)
		}
	}
	// Each kind of evidence applies only to the dates that stronger evidence left without a time of day.
	var free []candidate
	findFree := func() {
		free = slices.DeleteFunc(slices.Clone(dates), func(date candidate) bool {
			return slices.ContainsFunc(times, func(t candidate) bool {
				return t.columnGroup[0] == date.columnGroup[0] && t.name.Role.IsEnd() == date.name.Role.IsEnd()
			})
		})
	}
	add := func(date candidate, clock ...*column) {
		t := join(date, clock...)
		if t.guessed = true; clock[0].name.Role.IsEnd() && slices.ContainsFunc(times, func(o candidate) bool { return o.columnGroup[0] == t.columnGroup[0] }) {
			t.name.Role, t.name.Stem = clock[0].name.Role, nil
		}
		times = append(times, t)
	}
	findFree()
	for i, c := range rest {
		if len(free) > 1 && len(free) == len(rest) {
			add(free[i], c)
			continue
		}
		date := dateBeside(c, free)
		if n := len(times) - 1; date == nil && n >= 0 && times[n].guessed && times[n].last().index == c.index-1 {
			date = dateBeside(times[n].last(), free) // from and to, on one day
		}
		if date == nil && len(free) == 1 && s.ordersRows(join(free[0], c).columnGroup) {
			date = &free[0]
		}
		if date == nil {
			continue
		}
		_, isHour := c.name.Cut(colname.Hour)
		if group := join(*date, c).columnGroup; c.name.Is(colname.Clock) || isHour || s.readsAll(group) && !s.isDaily(date.columnGroup) && !s.isShort(group) {
			add(*date, c)
		}
	}
	findFree()
	for _, c := range s.columns {
		if clock, name := s.numericClock(c); clock != nil && len(free) > 0 && len(times) < maxJoined {
			date := cmp.Or(dateNamedLike(name, free), dateBeside(c, free))
			if date == nil || len(name.Stem) > 0 && !slices.Equal(name.Stem, date.name.Stem) {
				continue
			}
			// A column called "time" may hold minutes or milliseconds, so its values must also look like times of day.
			_, isHour := c.name.Cut(colname.Hour)
			if isHour && c.name.MayBeOtherHour() && len(clock) == 1 && len(date.columnGroup) == 1 {
				isHour = c.high > 12 && c.high <= 24
			}
			group := join(*date, clock...).columnGroup
			if s.readsAll(group) && (isHour || c.digits > 2 && (c.padded || c.high >= 600) || (c.digits > 2 || c.high <= 24) && s.ordersRows(group)) {
				add(*date, clock...)
			}
		}
	}
	return append(times, slices.DeleteFunc(dates, func(date candidate) bool { return len(date.columnGroup) == 1 })...)
}

func (s *sample) hasOtherClock(c *column) bool {
	return slices.ContainsFunc(s.columns, func(o *column) bool { return o != c && o.kind() == timetext.Clock })
}

// numericClock returns the numeric columns that make a time of day and begin at c, if c is named like an hour
// or a time. It also returns c's name without that word.
func (s *sample) numericClock(c *column) (clock columnGroup, name colname.Name) {
	if !c.mostlyWhole() || c.high > 240000 || c.name.Role == colname.Unrelated || c.name.IsMeasure() {
		return nil, name
	}
	stem, ok := c.name.Cut(colname.Hour)
	if !ok {
		if stem, ok = c.name.Cut(colname.Clock); !ok || c.name.Unit != 0 {
			return nil, name
		}
	}
	clock = columnGroup{c}
	for i, p := range [...]colname.Part{colname.Minute, colname.Second} {
		if at := c.index + 1 + i; at < len(s.columns) && len(clock) == 1+i && c.within(0, 24) && s.columns[at].within(0, 59) {
			if _, ok := s.columns[at].name.Cut(p); ok {
				clock = append(clock, s.columns[at])
			}
		}
	}
	if name = (colname.Name{Role: c.name.Role, Stem: stem, IsTime: true}); name.Role == colname.Unknown {
		name.Role = colname.AnyTime
	}
	return clock, name
}

// dateNamedLike returns the date that the name of a time of day points to, or nil.
func dateNamedLike(clock colname.Name, dates []candidate) *candidate {
	var starts, ends []*candidate
	for i, date := range dates {
		if date.name.Role == clock.Role && slices.Equal(date.name.Stem, clock.Stem) {
			return &dates[i]
		}
		if date.name.Role.IsEnd() {
			ends = append(ends, &dates[i])
		} else {
			starts = append(starts, &dates[i])
		}
	}
	if clock.Role.IsEnd() && len(ends) == 1 {
		return ends[0]
	}
	if len(starts) == 1 && clock.IsTime && (clock.Role != colname.AnyTime || len(clock.Stem) == 0) {
		return starts[0]
	}
	return nil
}

// dateBeside returns the date just before a column, or else the one just after it, or nil.
func dateBeside(c *column, dates []candidate) *candidate {
	for _, at := range [...]int{c.index - 1, c.index + 1} {
		for i, date := range dates {
			if slices.ContainsFunc(date.columnGroup, func(part *column) bool { return part.index == at }) {
				return &dates[i]
			}
		}
	}
	return nil
}

// join appends value to text, which holds the values of the earlier columns.
func (j Joint) join(text, value string) string {
	return strings.TrimSpace(text + j.Before + "000000"[:max(j.Width-len(value), 0)] + value + j.After)
}
