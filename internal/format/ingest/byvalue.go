package ingest

import (
	"slices"

	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/colname"
)

// This file chooses a start or an end where the names say nothing, or mislead.

// opens returns the constant column whose name makes it the start that matches end, or nil.
func (s *sample) opens(end candidate) *column {
	for _, c := range s.columns {
		if end.name.Role.IsEnd() && end.last().filled > 0 && c.name.Role >= colname.LikelyStart && !c.varies && c.kind() == end.kind && slices.Equal(c.name.Stem, end.name.Stem) {
			return c
		}
	}
	return nil
}

// timeInside returns the column with each row's own time, if start is constant and so describes the whole
// file, such as the start of a query or a recording. Otherwise it returns nil.
func (s *sample) timeInside(start columnGroup, times []candidate) columnGroup {
	end, err := findEnd(times, start)
	own := start.String() == "start" && s.byName["id"] != nil && s.byName["id"].filled > 0
	if start.varies() || start[0].filled < 2 || end.varies() || err != nil || own {
		return nil
	}
	top := best(times, func(t candidate) []int {
		if !t.certain() || !t.varies() || t.name.Role != colname.AnyTime || len(t.name.Stem) > 0 {
			return nil
		}
		early, _, _ := s.compare(start, t.columnGroup)
		if end != nil {
			if _, _, late := s.compare(end, t.columnGroup); early > 0 || late > 0 && end.kind() != timetext.Date {
				return nil
			}
		}
		return []int{t.precision()}
	})
	if len(top) != 1 {
		return nil
	}
	return top[0].columnGroup
}

// noLaterThan drops a guessed time of day from start, if it would put some start after an end that is only a date.
func (s *sample) noLaterThan(end, start columnGroup, times []candidate) columnGroup {
	guessed := slices.ContainsFunc(times, func(t candidate) bool { return t.guessed && slices.Equal(t.columnGroup, start) })
	if guessed && end.kind() == timetext.Date {
		if before, _, _ := s.compare(start.setJoints(), end); before > 0 {
			return start[:start.dateWidth()]
		}
	}
	return start
}

// hasZone reports whether the values or the header say which instants the times are. --tz overrides the header.
func (t candidate) hasZone(opts *Options) bool {
	return t.kind == timetext.Instant || t.kind == timetext.Epoch || opts.TZ == "" && t.statedZone() != ""
}

// withZone looks for columns that hold the same times as the best starts in top, but with a zone. It returns
// nil if there are none, or if the only best start has a zone already.
func (s *sample) withZone(top, times []candidate, opts *Options) (zoned []candidate) {
	const maxTied = 4
	if len(top) > maxTied || len(top) == 1 && top[0].hasZone(opts) {
		return nil
	}
	for _, t := range times {
		if t.name.Role < colname.Unknown || !t.hasZone(opts) {
			continue
		}
		if !slices.ContainsFunc(top, func(o candidate) bool { return o.last() != t.last() && !s.onAnotherClock(o, t, opts) }) {
			zoned = append(zoned, t)
		}
	}
	return zoned
}

// onlyTime returns the only column that holds times, even though its name doesn't suggest a start, or nil.
func (s *sample) onlyTime(times []candidate) columnGroup {
	if s.isJSON && len(s.rows) < 2 { // a file of settings may say when it was updated
		return nil
	}
	times = slices.DeleteFunc(slices.Clone(times), func(t candidate) bool { return !t.certain() })
	if slices.ContainsFunc(times, func(t candidate) bool { return t.name.Role >= colname.Unknown }) {
		return nil // there are several starts
	}
	for _, c := range s.columns {
		if !c.name.IsTime && !c.name.IsCount() && s.holdsUnixTimes(c) {
			times = append(times, candidate{columnGroup: columnGroup{c}, name: c.name, kind: timetext.Epoch})
		}
	}
	top := best(times, func(t candidate) []int {
		return []int{branchless.OneIf(t.name.Is(colname.Clock)), branchless.OneIf(t.kind != timetext.Epoch || t.name.IsTime), branchless.OneIf(t.varies()), len(t.columnGroup)}
	})
	if len(top) != 1 {
		return nil
	}
	return top[0].columnGroup
}

// mayPairWith reports whether end has the same form as the start t, and a name that doesn't rule it out as the end.
func (t candidate) mayPairWith(end candidate) bool {
	if end.name.Role != colname.Unknown && end.name.Role != colname.AnyTime || t.name.Role == colname.Creation || t.last() == end.last() ||
		len(t.columnGroup) != len(end.columnGroup) || t.kind != end.kind || t.last().name.ZoneWords != end.last().name.ZoneWords {
		return false
	}
	if len(t.columnGroup) == 1 {
		return t.kind >= timetext.DateTime && t.name.Role == colname.Unknown && end.name.Role == colname.Unknown
	}
	if t.columnGroup[0] == end.columnGroup[0] { // numbers may be one time of day in two forms
		return t.guessed && t.last().kind() == timetext.Clock && end.last().kind() == timetext.Clock
	}
	return t.name.Role != colname.AnyTime || len(t.name.Stem) > 0
}

// laterTime detects an end from values alone. It returns the only other column in the form of start, if its
// times are later. Otherwise it returns nil.
func (s *sample) laterTime(times []candidate, start columnGroup) columnGroup {
	i := slices.IndexFunc(times, func(t candidate) bool { return slices.Equal(t.columnGroup, start) })
	if i < 0 {
		return nil
	}
	ends := slices.DeleteFunc(slices.Clone(times), func(t candidate) bool { return !times[i].mayPairWith(t) })
	if len(ends) != 1 || start.varies() && !ends[0].varies() && ends[0].last().filled > 1 || !s.mayEnd(start, ends[0].columnGroup) {
		return nil
	}
	return ends[0].columnGroup
}
