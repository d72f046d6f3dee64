package ingest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/colname"
)

// choice is the columns that records are made from. All but start may be nil.
type choice struct {
	start, end, duration, id columnGroup
	startZone, endZone       *column
}

// clone copies the columns, since each caches its position and so can't be shared between goroutines.
func (c choice) clone() choice {
	for _, j := range []*columnGroup{&c.start, &c.end, &c.duration, &c.id} {
		*j = slices.Clone(*j)
		for i, part := range *j {
			(*j)[i] = new(*part)
		}
	}
	for _, zone := range []**column{&c.startZone, &c.endZone} {
		if *zone != nil {
			*zone = new(**zone)
		}
	}
	return c
}

// choose takes the columns that the options name, and detects the others.
func (s *sample) choose(opts *Options) (c choice, err error) {
	for _, f := range []struct {
		flag, text string
		columns    *columnGroup
	}{{"--start", opts.Start, &c.start}, {"--end", opts.End, &c.end}, {"--duration", opts.Duration, &c.duration}, {"--id", opts.ID, &c.id}} {
		if f.text == "" || f.text == None && f.flag != "--start" && s.byName[None] == nil {
			continue
		}
		if *f.columns, err = s.named(f.flag, f.text); err != nil {
			return c, err
		}
	}
	times := slices.DeleteFunc(s.candidates(), func(t candidate) bool {
		return slices.Contains(slices.Concat(c.start, c.end, c.duration, c.id), t.last())
	})
	if c.start == nil {
		if c.start, err = s.findStart(times); err != nil {
			return c, err
		}
	}
	if opts.End == "" && opts.Duration == "" {
		if c.end, err = findEnd(times, c.start); err != nil {
			return c, err
		}
	}
	if opts.ID == "" {
		c.id = s.findID(c.start)
	}

	switch _, notZone := timetext.LoadZone(opts.TZ); {
	case opts.TZ != "" && notZone != nil:
		first, second, _ := strings.Cut(opts.TZ, ",")
		if c.startZone, c.endZone = s.lookup(first), s.lookup(second); c.startZone == nil || second != "" && c.endZone == nil {
			return c, &noColumnError{"--tz", opts.TZ, s.columns}
		}
	case opts.TZ == "":
		c.startZone, c.endZone = s.findZone(c.start, false), s.findZone(c.end, true)
	}
	if c.endZone == nil {
		c.endZone = c.startZone
	}
	return c, nil
}

// candidate is a column, or a date column with a time-of-day column, that may hold a start or an end.
type candidate struct {
	columnGroup
	name colname.Name
	kind timetext.Kind
}

func (j columnGroup) last() *column { return j[len(j)-1] }

// certain reports whether the values can only be times.
func (t candidate) certain() bool { return t.kind >= timetext.Date || t.kind == timetext.Epoch }

func (s *sample) candidates() (times []candidate) {
	for _, c := range s.columns {
		t := candidate{columnGroup{c}, c.name, c.kind()}
		if t.kind == timetext.Clock {
			if date := s.dateFor(c); date != nil {
				t.columnGroup, t.kind = columnGroup{date, c}, timetext.DateTime
				if t.name.Role == colname.AnyTime || t.name.Role == colname.Unknown {
					t.name = date.name
				}
			}
		}
		// Numbers and other values count as times only if the column's name says so.
		textual := t.kind >= timetext.Date && !slices.Contains(c.name.Stem, "id")
		named := c.name.IsTime && !c.name.IsPart || c.name.IsYear && c.name.Role != colname.Unknown
		if textual || named {
			times = append(times, t)
		}
	}
	return times
}

// dateFor returns the date column that belongs to a time-of-day column, or nil.
func (s *sample) dateFor(clock *column) *column {
	var dates, general []*column
	for _, c := range s.columns {
		if c.kind() != timetext.Date || c.name.Role == colname.Unrelated {
			continue
		}
		if c.name.Role == clock.name.Role && slices.Equal(c.name.Stem, clock.name.Stem) {
			return c
		}
		if !c.name.Role.IsEnd() {
			dates = append(dates, c)
		} else {
			general = append(general, c)
		}
	}
	if clock.name.Role.IsEnd() && len(general) == 1 {
		return general[0]
	}
	// A column whose name doesn't suggest a time, such as "lap", may hold durations.
	if len(dates) == 1 && clock.name.IsTime && (clock.name.Role != colname.AnyTime || len(clock.name.Stem) == 0) {
		return dates[0]
	}
	return nil
}

// best returns the candidates with the highest score. Scores compare lexicographically, and nil
// excludes a candidate.
func best(times []candidate, score func(candidate) []int) (top []candidate) {
	var topScore []int
	for _, t := range times {
		s := score(t)
		switch order := slices.Compare(s, topScore); {
		case s == nil:
		case order > 0:
			top, topScore = []candidate{t}, s
		case order == 0:
			top = append(top, t)
		}
	}
	return top
}

func (s *sample) findStart(times []candidate) (columnGroup, error) {
	top := best(times, func(t candidate) []int {
		numeric := t.kind == timetext.Number || t.kind == timetext.Serial
		r := t.name.Role
		if r == colname.AnyTime && len(t.name.Stem) > 0 {
			r = colname.Creation // order_date says no more than created_at
		}
		byName := r == colname.Start || t.name.Role == colname.AnyTime || numeric && len(t.name.Stem) == 0
		switch {
		case r < colname.Unknown, !t.certain() && !byName:
			return nil
		case t.kind == timetext.Number && t.name.Role == colname.AnyTime && len(t.name.Stem) > 0: // response_time
			return nil
		}
		// In timesplice's own output, "start" wins whatever the other fields hold.
		own := t.String() == "start" && s.byName["end"] != nil && (t.certain() || numeric)
		return []int{
			branchless.OneIf(own), branchless.OneIf(t.certain() || t.kind == timetext.Serial && t.name.Role >= colname.AnyTime), branchless.OneIf(numeric && !t.name.IsYear || t.certain()),
			int(r), branchless.OneIf(t.kind != timetext.Date), branchless.OneIf(len(t.name.Stem) == 0),
		}
	})
	switch {
	case len(top) > 1:
		return nil, fmt.Errorf("the columns %s fit equally well as the start: name one with --start", suggest.List(top))
	case len(top) == 1:
		return top[0].columnGroup, nil
	}
	return nil, fmt.Errorf("no column looks like a start time: name one with --start; the columns are %s", suggest.List(s.columns))
}

// findEnd returns the end that goes with a start, or nil.
func findEnd(times []candidate, start columnGroup) (columnGroup, error) {
	from := candidate{start, start.last().name, start[0].kind()}
	if i := slices.IndexFunc(times, func(t candidate) bool { return slices.Equal(t.columnGroup, start) }); i >= 0 {
		from = times[i]
	}
	top := best(times, func(t candidate) []int {
		matched := slices.Equal(t.name.Stem, from.name.Stem)
		paired := matched && (t.name.Role == colname.End && from.name.Role == colname.Start || t.name.Role == colname.LikelyEnd && from.name.Role == colname.LikelyStart)
		related := len(t.name.Stem) == 0 || len(from.name.Stem) == 0 && from.name.Role >= colname.LikelyStart
		empty := t.last().filled == 0
		switch {
		case !t.name.Role.IsEnd() || !matched && !related || slices.Contains(start, t.last()):
			return nil
		case t.certain() || empty && t.name.IsTime:
		case paired && (t.name.Role == colname.End || t.kind != timetext.Other): // so that bad values are reported, not ignored
		case t.kind != timetext.Other && t.kind == from.kind && t.name.Role == colname.End:
		default:
			return nil
		}
		own := from.String() == "start" && t.String() == "end"
		return []int{branchless.OneIf(own), branchless.OneIf(matched), branchless.OneIf(t.certain() || empty), int(t.name.Role), branchless.OneIf(t.kind != timetext.Date)}
	})
	switch len(top) {
	case 0:
		return nil, nil
	case 1:
		return top[0].columnGroup, nil
	}
	return nil, fmt.Errorf("the columns %s fit equally well as the end: name one with --end, or make points with --end %s", suggest.List(top), None)
}

func (s *sample) findID(start columnGroup) columnGroup {
	c := s.byName["id"]
	if i := slices.IndexFunc(s.columns, func(c *column) bool { return colname.IsID(c.String()) }); c == nil && i >= 0 {
		c = s.columns[i]
	}
	if c == nil || slices.Contains(start, c) {
		return nil
	}
	return columnGroup{c}
}

// findZone returns the column that gives the zone of times that have none, or nil.
func (s *sample) findZone(times columnGroup, end bool) (zone *column) {
	if times == nil || times.last().name.IsUTC {
		return nil
	}
	if k := times[0].kind(); k != timetext.DateTime && (k != timetext.Date || len(times) == 1) {
		return nil
	}
	for _, c := range s.columns {
		if 2*c.zones > c.filled && !slices.Contains(times, c) && (zone == nil || c.name.Role.IsEnd() == end && zone.name.Role.IsEnd() != end) {
			zone = c
		}
	}
	return zone
}

// hint returns a notice about a column that might be the end or duration of records that were read
// as points, or "".
func (s *sample) hint(start columnGroup) string {
	for _, t := range s.candidates() {
		if t.certain() && t.name.Role.IsEnd() && !slices.Contains(start, t.last()) {
			return fmt.Sprintf("the records are points; if %q is their end, name it with --end", t)
		}
	}
	for _, c := range s.columns {
		isDuration := slices.Contains(c.name.Stem, "duration") || c.name.Unit >= timetext.Seconds && !c.name.IsPart
		if isDuration && c.kind() != timetext.Other && !slices.Contains(start, c) {
			return fmt.Sprintf("the records are points; if %q is their duration, name it with --duration", c)
		}
	}
	return ""
}
