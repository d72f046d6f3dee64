package ingest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
)

// choice is the columns that records are made from. All but start may be nil.
type choice struct {
	start, end, duration, id joined
	startZone, endZone       *column
}

// clone copies the columns, each of which remembers where it last stood.
func (c choice) clone() choice {
	for _, j := range []*joined{&c.start, &c.end, &c.duration, &c.id} {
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

// choose takes the columns that the options name, and finds the others.
func (s *survey) choose(opts *Options, zoneColumns bool) (c choice, err error) {
	for _, f := range []struct {
		flag, text string
		columns    *joined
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

	switch {
	case zoneColumns:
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

// candidate is a column, or a date's and a clock's, that may hold a start or an end.
type candidate struct {
	joined
	name name
	kind timetext.Kind
}

func (j joined) last() *column { return j[len(j)-1] }

// sure reports whether the values are times beyond reasonable doubt.
func (t candidate) sure() bool { return t.kind >= timetext.Date || t.kind == timetext.Epoch }

func (s *survey) candidates() (times []candidate) {
	for _, c := range s.columns {
		t := candidate{joined{c}, c.name, c.kind()}
		if t.kind == timetext.Clock {
			if date := s.dateFor(c); date != nil {
				t.joined, t.kind = joined{date, c}, timetext.DateTime
				if t.name.role == anyTime || t.name.role == unknown {
					t.name = date.name
				}
			}
		}
		// Numbers, and values that are no times at all, count only on the name's word.
		spelled := t.kind >= timetext.Date && !slices.Contains(c.name.stem, "id")
		named := c.name.timely && !c.name.part || c.name.year && c.name.role != unknown
		if spelled || named {
			times = append(times, t)
		}
	}
	return times
}

// dateFor returns the column with the dates that a column's times of day lie on.
func (s *survey) dateFor(clock *column) *column {
	var dates, general []*column
	for _, c := range s.columns {
		if c.kind() != timetext.Date || c.name.role == decoy {
			continue
		}
		if c.name.role == clock.name.role && slices.Equal(c.name.stem, clock.name.stem) {
			return c
		}
		if !c.name.role.isEnd() {
			dates = append(dates, c)
		} else {
			general = append(general, c)
		}
	}
	if clock.name.role.isEnd() && len(general) == 1 {
		return general[0]
	}
	// A column of unknown purpose, such as "lap", may hold lengths of time.
	if len(dates) == 1 && clock.name.timely && (clock.name.role != anyTime || len(clock.name.stem) == 0) {
		return dates[0]
	}
	return nil
}

// best returns the candidates that score highest, comparing scores as words.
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

func point(b bool) int {
	if b {
		return 1
	}
	return 0
}

func (s *survey) findStart(times []candidate) (joined, error) {
	top := best(times, func(t candidate) []int {
		numeric := t.kind == timetext.Number || t.kind == timetext.Serial
		r := t.name.role
		if r == anyTime && len(t.name.stem) > 0 {
			r = creation // order_date says no more than created_at
		}
		byName := r == plainStart || t.name.role == anyTime || numeric && len(t.name.stem) == 0
		switch {
		case r < unknown, !t.sure() && !byName:
			return nil
		case t.kind == timetext.Number && t.name.role == anyTime && len(t.name.stem) > 0: // response_time
			return nil
		}
		// Our own output may hold any times, and any fields beside them.
		own := t.String() == "start" && s.byName["end"] != nil && (t.sure() || numeric)
		return []int{
			point(own), point(t.sure() || t.kind == timetext.Serial && t.name.role >= anyTime), point(numeric && !t.name.year || t.sure()),
			int(r), point(t.kind != timetext.Date), point(len(t.name.stem) == 0),
		}
	})
	switch {
	case len(top) > 1:
		return nil, fmt.Errorf("the columns %s fit equally well as the start: name one with --start", list(top))
	case len(top) == 1:
		return top[0].joined, nil
	}
	return nil, fmt.Errorf("no column looks like a start time: name one with --start; the columns are %s", list(s.columns))
}

// findEnd returns the end that goes with a start, or nil.
func findEnd(times []candidate, start joined) (joined, error) {
	from := candidate{start, start.last().name, start[0].kind()}
	if i := slices.IndexFunc(times, func(t candidate) bool { return slices.Equal(t.joined, start) }); i >= 0 {
		from = times[i]
	}
	top := best(times, func(t candidate) []int {
		matched := slices.Equal(t.name.stem, from.name.stem)
		paired := matched && (t.name.role == plainEnd && from.name.role == plainStart || t.name.role == likelyEnd && from.name.role == likelyStart)
		related := len(t.name.stem) == 0 || len(from.name.stem) == 0 && from.name.role >= likelyStart
		empty := t.last().filled == 0
		switch {
		case !t.name.role.isEnd() || !matched && !related || slices.Contains(start, t.last()):
			return nil
		case t.sure() || empty && t.name.timely:
		case paired && (t.name.role == plainEnd || t.kind != timetext.Other): // so that bad values are called bad
		case t.kind != timetext.Other && t.kind == from.kind && t.name.role == plainEnd:
		default:
			return nil
		}
		own := from.String() == "start" && t.String() == "end"
		return []int{point(own), point(matched), point(t.sure() || empty), int(t.name.role), point(t.kind != timetext.Date)}
	})
	switch len(top) {
	case 0:
		return nil, nil
	case 1:
		return top[0].joined, nil
	}
	return nil, fmt.Errorf("the columns %s fit equally well as the end: name one with --end, or make points with --end %s", list(top), None)
}

func (s *survey) findID(start joined) joined {
	c := s.byName["id"]
	if i := slices.IndexFunc(s.columns, func(c *column) bool { return isID(c.String()) }); c == nil && i >= 0 {
		c = s.columns[i]
	}
	if c == nil || slices.Contains(start, c) {
		return nil
	}
	return joined{c}
}

// findZone returns the column that holds the zones of times that have none.
func (s *survey) findZone(times joined, end bool) (zone *column) {
	if times == nil || times.last().name.utc {
		return nil
	}
	if k := times[0].kind(); k != timetext.DateTime && (k != timetext.Date || len(times) == 1) {
		return nil
	}
	for _, c := range s.columns {
		if 2*c.zones > c.filled && !slices.Contains(times, c) && (zone == nil || c.name.role.isEnd() == end && zone.name.role.isEnd() != end) {
			zone = c
		}
	}
	return zone
}

// hint tells of a column that might have given the points an end.
func (s *survey) hint(start joined) string {
	for _, t := range s.candidates() {
		if t.sure() && t.name.role.isEnd() && !slices.Contains(start, t.last()) {
			return fmt.Sprintf("the records are points; if %q is their end, name it with --end", t)
		}
	}
	for _, c := range s.columns {
		lasting := slices.Contains(c.name.stem, "duration") || c.name.unit >= timetext.Seconds && !c.name.part
		if lasting && c.kind() != timetext.Other && !slices.Contains(start, c) {
			return fmt.Sprintf("the records are points; if %q is their duration, name it with --duration", c)
		}
	}
	return ""
}
