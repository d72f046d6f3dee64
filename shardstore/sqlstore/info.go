package sqlstore

import (
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/sqlquote"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore"
)

// inform adds what the survey knows to info.
func (s *survey) inform(info *shardstore.Info) {
	info.Reach, info.Records = s.hull(), s.rows
	for _, c := range s.fields() {
		info.Fields = append(info.Fields, validText(c.name))
	}
	for i, name := range s.unkeptTimes() {
		if name != "" && s.metLossy[i].Load() && !slices.Contains(info.Fields, validText(name)) {
			info.Fields = append(info.Fields, validText(name))
		}
	}
	s.tell(info)
	note := func(format string, args ...any) { info.Notes = append(info.Notes, fmt.Sprintf(format, args...)) }
	switch {
	case (s.rows > 0 || s.probes != nil) && s.scale(&s.start, s.starts) == nil:
		note("the times in %q don't sort as they are written, so no index helps and each read goes through table %q", s.start.name, s.name)
	case !s.hasIndex && s.interval != nil:
		note("no GiST index on %q, so each read goes through the table: CREATE INDEX ON %s USING gist (%s)", s.start.name, s.target(), sqlquote.Name(s.start.name))
	case !s.hasIndex:
		note("no index on %q, so each read goes through the table: CREATE INDEX %s ON %s (%s)",
			s.start.name, sqlquote.Name(s.name+"_"+s.start.name), s.target(), sqlquote.Name(s.start.name))
	}
	if s.probes != nil {
		info.Notes = append(info.Notes, s.probes.notes...)
	}
	if err := s.fault(); err != nil {
		note("reads fail: %v", err)
	} else if s.bad > 0 && s.probes != nil {
		note("bad rows are left out, such as %v", s.firstBad)
	} else if s.bad > 0 {
		note("bad rows left out: %d; the first is %v", s.bad, s.firstBad)
	}
	if s.starts.cut || s.ends.cut {
		note("digits finer than a microsecond are cut, and their column is kept as a field")
	}
	if s.starts.outside || s.ends.outside {
		note("times outside the years 1 to 9999 are read as the first or last instant of those, or as an open end, and their column is kept as a field")
	}
	if s.volatile {
		note("view %q depends on the clock or on chance, so it covers all time and its reads aren't cached", s.name)
	}
	if s.restricted {
		note("row-level security applies to table %q, and the rows that it hides from this user are left out: a user with BYPASSRLS sees all", s.name)
	}
	if s.starts.unsure || s.ends.unsure {
		note("some times lie in an hour that their zone repeated or skipped, so they may be off by that hour")
	}
	for _, c := range []*timeColumn{&s.start, s.end} {
		if c != nil && c.text.Doubtful() {
			note("%q is read as Unix %s, which may be wrong: sql.time_unit sets the unit", c.name, c.text.Unit)
		}
	}
}

// target returns the table's name for a statement that the user is to run.
func (t *table) target() string {
	if strings.HasSuffix(t.relation, sqlquote.Name(t.name)) {
		return sqlquote.Name(t.name)
	}
	return t.relation
}

func withoutMark(c shardstore.Choice) shardstore.Choice {
	c.Mark = ""
	return c
}

// tell adds the choice to info.
func (t *table) tell(info *shardstore.Info) {
	shown := withoutMark(t.choice)
	for _, unit := range []string{"s", "ms", "us", "ns"} {
		if t.start.text.Doubtful() && t.start.text.Unit == timetext.UnitOf(unit) { // not kept, since later rows may show the unit
			shown.TimeUnit = shardstore.Chosen{Value: unit, By: shardstore.ByGuess, Doubt: fmt.Sprintf("the size of the numbers in %q doesn't show their unit", t.start.name)}
		}
	}
	info.Choice = &shown
	for key, part := range t.choice.Guesses() {
		info.Notes = append(info.Notes, validText(fmt.Sprintf("%s %q is a guess, since %s: sql.%[1]s settles it", key, part.Value, part.Doubt)))
	}
	if t.choice.TimeUnit.Value == "spreadsheet" {
		info.Notes = append(info.Notes, fmt.Sprintf("the numbers in %q are read as a spreadsheet's days, since 1899-12-30: if they count something else, "+
			"name a view that converts them with sql.table", t.start.name))
	}
	if len(t.hidden) > 0 {
		info.Notes = append(info.Notes, "the user may not read these columns, so they are left out: "+listNames(columnNames(t.hidden)))
	}
}

func listNames(names []string) string {
	var quoted []string
	for _, name := range names[:min(len(names), 30)] {
		quoted = append(quoted, fmt.Sprintf("%.60q", name))
	}
	return strings.Join(quoted, ", ")
}
