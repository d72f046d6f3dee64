package table

import (
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/sqlquote"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// FillInfo sets the parts of info that the summary knows, and adds its notes.
func (s *Summary) FillInfo(info *shardstore.Info) {
	info.Reach, info.Records, info.Fields = s.Hull(), s.Rows, s.fieldNames()
	note := func(format string, args ...any) { info.Notes = append(info.Notes, fmt.Sprintf(format, args...)) }
	info.Choice = s.describeChoice(note)
	switch {
	case (s.Rows > 0 || s.Probed != nil) && s.Scale(&s.Start, s.Starts) == nil:
		note("the times in %q don't sort as they are written, so no index helps and each read goes through table %q", s.Start.Name, s.Name)
	case !s.HasIndex && s.Interval != nil:
		note("no GiST index on %q, so each read goes through the table: CREATE INDEX ON %s USING gist (%s)", s.Start.Name, s.ShortRelation(), sqlquote.Name(s.Start.Name))
	case !s.HasIndex:
		note("no index on %q, so each read goes through the table: CREATE INDEX %s ON %s (%s)",
			s.Start.Name, sqlquote.Name(s.Name+"_"+s.Start.Name), s.ShortRelation(), sqlquote.Name(s.Start.Name))
	}
	if s.Probed != nil {
		info.Notes = append(info.Notes, s.Probed.Notes...)
	}
	if err := s.Err(); err != nil {
		note("reads fail: %v", err)
	} else if s.Bad > 0 && s.Probed != nil {
		note("bad rows are left out, such as %v", s.FirstBad)
	} else if s.Bad > 0 {
		note("bad rows left out: %d; the first is %v", s.Bad, s.FirstBad)
	}
	if s.Starts.Truncated || s.Ends.Truncated {
		note("digits finer than a microsecond are cut, and their column is kept as a field")
	}
	if s.Starts.Outside || s.Ends.Outside {
		note("times outside the years 1 to 9999 are read as the first or last instant of those, or as an open end, and their column is kept as a field")
	}
	if s.Volatile {
		note("view %q depends on the clock or on random numbers, so it covers all time and its reads aren't cached", s.Name)
	}
	if s.Restricted {
		note("row-level security applies to table %q, and the rows that it hides from this user are left out: a user with BYPASSRLS sees all", s.Name)
	}
	if s.Starts.Ambiguous || s.Ends.Ambiguous {
		note("some times lie in an hour that their zone repeated or skipped, so they may be off by that hour")
	}
	for _, c := range []*TimeColumn{&s.Start, s.End} {
		if c != nil && c.Text.Doubtful() {
			note("%q is read as Unix %s, which may be wrong: sql.time_unit sets the unit", c.Name, c.Text.Unit)
		}
	}
}

// fieldNames returns the names of the fields that records are known to have.
func (s *Summary) fieldNames() (names []string) {
	for _, c := range s.Fields() {
		names = append(names, sql.ValidUTF8(c.Name))
	}
	for i, name := range s.optionalTimeFields() {
		if name != "" && s.SawLossy[i].Load() && !slices.Contains(names, sql.ValidUTF8(name)) {
			names = append(names, sql.ValidUTF8(name))
		}
	}
	return names
}

// ShortRelation returns the table's name for a statement that a note asks the user to run.
func (t *Table) ShortRelation() string {
	if strings.HasSuffix(t.Relation, sqlquote.Name(t.Name)) {
		return sqlquote.Name(t.Name)
	}
	return t.Relation
}

// WithoutMark returns the choice as it is shown to users.
func WithoutMark(c shardstore.Choice) shardstore.Choice {
	c.Mark = ""
	return c
}

// describeChoice returns the choice to show, and makes a note for each part that may be wrong.
func (t *Table) describeChoice(note func(string, ...any)) *shardstore.Choice {
	shown := WithoutMark(t.Choice)
	for _, unit := range []string{"s", "ms", "us", "ns"} {
		if t.Start.Text.Doubtful() && t.Start.Text.Unit == timetext.UnitOf(unit) { // shown but not remembered, since later rows may reveal the unit
			shown.TimeUnit = shardstore.Chosen{Value: unit, By: shardstore.ByGuess, Doubt: fmt.Sprintf("the size of the numbers in %q doesn't show their unit", t.Start.Name)}
		}
	}
	for key, part := range t.Choice.Guesses() {
		note("%s %q is a guess, since %s: sql.%[1]s settles it", key, part.Value, sql.ValidUTF8(part.Doubt))
	}
	for _, text := range t.Unused {
		note("%s", sql.ValidUTF8(text))
	}
	if t.Choice.TimeUnit.Value == "spreadsheet" {
		note("the numbers in %q are read as a spreadsheet's days, since 1899-12-30: if they count something else, "+
			"name a view that converts them with sql.table", t.Start.Name)
	}
	if len(t.Hidden) > 0 {
		note("the user may not read these columns, so they are left out: %s", ListNames(ColumnNames(t.Hidden)))
	}
	return &shown
}

// ListNames returns a list of quoted names that is short enough for a message.
func ListNames(names []string) string {
	var quoted []string
	for _, name := range names[:min(len(names), 30)] {
		quoted = append(quoted, fmt.Sprintf("%.60q", name))
	}
	return strings.Join(quoted, ", ")
}
