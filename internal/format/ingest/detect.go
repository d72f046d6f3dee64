package ingest

import (
	"cmp"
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
	stated                   [2]string // the zones of the start and the end, if the header gives any but UTC
	// window is a start column that was not chosen because it is constant. Only notices use it.
	window columnGroup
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

// setJoints resets the joints of the chosen columns, which trying other groups may have changed. With a
// layout, values are joined by a space and not padded, since the layout describes them as written.
func (c choice) setJoints(opts *Options) {
	for _, j := range [...]columnGroup{c.duration, c.end, c.start} {
		if j.setJoints(); opts.Layout != "" {
			for _, part := range j {
				part.joint = Joint{Before: " "}
			}
		}
	}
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
		if c.start, err = s.findStart(times, opts); err == nil {
			if inside := s.timeInside(c.start, times); inside != nil {
				c.start, c.window = inside, c.start
			}
		} else if c.start = s.onlyTime(times); c.start == nil {
			return c, err
		} else {
			s.lastResort = true
		}
	}
	if opts.End == "" && opts.Duration == "" {
		// A constant end with a constant start bounds the whole file, such as a query's window, and is not a row's
		// end.
		times = slices.DeleteFunc(times, func(t candidate) bool { return c.start.varies() && !t.varies() && s.opens(t) != nil })
		if c.end, err = findEnd(times, c.start); err != nil {
			return c, err
		} else if c.end == nil && opts.Start == "" {
			c.end = s.laterTime(times, c.start)
		} else if opts.Start == "" {
			c.start = s.noLaterThan(c.end, c.start, times)
		}
	}
	c.setJoints(opts)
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
	if opts.TZ == "" && c.startZone == nil && c.endZone == nil {
		c.stated = [2]string{c.start.statedZone(), cmp.Or(c.end.statedZone(), c.start.statedZone())}
		if c.stated[0] = cmp.Or(c.stated[0], c.stated[1]); c.stated == [2]string{"UTC", "UTC"} {
			c.stated = [2]string{}
		}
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
	// guessed is set if only the values show that the time of day belongs to the date.
	guessed bool
}

func (j columnGroup) last() *column { return j[len(j)-1] }

// certain reports whether the values can only be times.
func (t candidate) certain() bool { return t.kind >= timetext.Date || t.kind == timetext.Epoch }

// precision ranks a time of day above a date alone, and a certain one above a guess.
func (t candidate) precision() int {
	return branchless.OneIf(t.kind != timetext.Date) * (2 - branchless.OneIf(t.guessed))
}

// plainZone ranks time and time_utc above time_pst.
func (t candidate) plainZone() int {
	return branchless.OneIf(t.name.Zone == "" || t.name.Zone == "UTC")
}

func (s *sample) candidates() (times []candidate) {
	joined := map[*column]candidate{}
	for _, t := range slices.Backward(s.joinedTimes()) {
		joined[t.last()] = t
	}
	for _, c := range s.columns {
		if t, ok := joined[c]; ok {
			times = append(times, t)
			continue
		}
		t := candidate{columnGroup: columnGroup{c}, name: c.name, kind: c.kind()}
		// Numbers and other values count as times only if the column's name says so.
		textual := t.kind >= timetext.Date && !slices.Contains(c.name.Stem, "id")
		named := c.name.IsTime && !c.name.IsPart || c.name.IsYear && c.name.Role != colname.Unknown
		if textual || named {
			times = append(times, t)
		}
	}
	return times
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

func (s *sample) findStart(times []candidate, opts *Options) (columnGroup, error) {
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
		rare := t.last().path != nil && 2*t.last().present <= s.count // in the details of some kinds of event
		// In timesplice's own output, "start" wins whatever the other fields hold.
		own := t.String() == "start" && s.byName["end"] != nil && (t.certain() || numeric)
		return []int{
			branchless.OneIf(own), branchless.OneIf(t.certain() || t.kind == timetext.Serial && t.name.Role >= colname.AnyTime), branchless.OneIf(numeric && !t.name.IsYear || t.certain()),
			branchless.OneIf(!rare), branchless.OneIf(r == colname.Start || !timetext.IsUnusual(t.columnGroup[0].first)),
			int(r), t.precision(), branchless.OneIf(len(t.name.Stem) == 0), t.plainZone(), branchless.OneIf(t.varies()),
		}
	})
	if len(top) > 1 || len(top) == 1 && top[0].guessed {
		if zoned := s.withZone(top, times, opts); zoned != nil {
			return s.findStart(zoned, opts)
		}
	}
	if len(top) == 2 && top[0].mayPairWith(top[1]) && top[1].mayPairWith(top[0]) {
		for i, t := range top {
			if s.mayEnd(t.columnGroup, top[1-i].columnGroup) {
				return t.columnGroup, nil
			}
		}
	}
	if len(top) > 1 && !slices.ContainsFunc(top, func(t candidate) bool { return !t.guessed || t.columnGroup[0] != top[0].columnGroup[0] }) {
		top = top[:1] // of one date's times of day
	}
	top = best(top, func(t candidate) []int { return []int{branchless.OneIf(!t.name.IsProcessing())} })
	switch {
	case len(top) > 1 && top[0].kind == timetext.Number:
		return nil, fmt.Errorf("the columns %s fit equally well as the start: name one with --start, or several as A+B; "+
			"if the numbers aren't Unix times, give their layout with --time-format", suggest.List(top))
	case len(top) > 1:
		return nil, fmt.Errorf("the columns %s fit equally well as the start: name one with --start", suggest.List(top))
	case len(top) == 1:
		return top[0].columnGroup, nil
	}
	return nil, fmt.Errorf("no column looks like a start time: name one with --start; the columns are %s", suggest.List(s.columns))
}

// findEnd returns the end that goes with a start, or nil.
func findEnd(times []candidate, start columnGroup) (columnGroup, error) {
	from := candidate{columnGroup: start, name: start.last().name, kind: start[0].kind()}
	if i := slices.IndexFunc(times, func(t candidate) bool { return slices.Equal(t.columnGroup, start) }); i >= 0 {
		from = times[i]
	}
	top := best(times, func(t candidate) []int {
		matched := slices.Equal(t.name.Stem, from.name.Stem)
		paired := matched && (t.name.Role == colname.End && from.name.Role == colname.Start || t.name.Role == colname.LikelyEnd && from.name.Role == colname.LikelyStart)
		related := len(t.name.Stem) == 0 || len(from.name.Stem) == 0 && from.name.Role >= colname.LikelyStart
		empty := t.last().filled == 0
		switch {
		case !t.name.Role.IsEnd() || !matched && !related || slices.Contains(start, t.last()), t.guessed && len(start) == 1 && t.columnGroup[0].name.Role != t.name.Role:
			return nil
		case t.certain() || empty && t.name.IsTime:
		case paired && (t.name.Role == colname.End || t.kind != timetext.Other): // so that bad values are reported, not ignored
		case t.kind != timetext.Other && t.kind == from.kind && t.name.Role == colname.End:
		default:
			return nil
		}
		own := from.String() == "start" && t.String() == "end"
		return []int{branchless.OneIf(own), branchless.OneIf(matched), branchless.OneIf(t.certain() || empty), int(t.name.Role), t.precision(), t.plainZone()}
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
	if times == nil || times.last().name.IsUTC || times.kind() != timetext.DateTime {
		return nil
	}
	for _, c := range s.columns {
		// Under another name, EST may be a country, +01:00 a delay, and Europe/Oslo a user's home.
		follows := c.index == times.last().index+1 && strings.HasPrefix(c.cell, "column_") && times.statedZone() == ""
		isZone := c.name.IsZone && 2*c.zones > c.filled || follows && c.zones > 0 && c.zones == c.filled
		if isZone && !slices.Contains(times, c) && (zone == nil || c.name.Role.IsEnd() == end && zone.name.Role.IsEnd() != end || c.name.IsZone && !zone.name.IsZone) {
			zone = c
		}
	}
	return zone
}

// statedZone returns the zone that the header gives for times without one, or "".
func (j columnGroup) statedZone() string {
	if j == nil || j.kind() != timetext.DateTime && j.kind() != timetext.Serial {
		return ""
	}
	for _, c := range slices.Backward(j) {
		if zone, _ := colname.ZoneIn(c.unit); zone != "" || c.name.Zone != "" {
			return cmp.Or(c.name.Zone, zone)
		}
	}
	return ""
}
