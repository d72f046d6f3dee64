package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// survey is what a pass over a table's times has shown, or else the bounds that probes
// give. One that reads use is immutable; a copy can be carried on.
type survey struct {
	*table
	within span.Range // the starts that count

	rows         int64
	lastStart    span.Time
	classes      [17]class // by length, each 16 times the one before
	starts, ends spelling
	bad          int64
	firstBad     error
	volatile     bool // its rows change with no write, so nothing that the pass saw need last
	restricted   bool // row-level security applies
	timeless     bool // a bad row has no start

	// If probes is set, there was no pass: rows is zero, the spellings are those of the
	// first rows, and any other row may be bad.
	probes   *probes
	anyStart bool            // a start may be missing, or be any value
	metLossy *[2]atomic.Bool // a read has met a start, or an end, that says more than its time
}

// class is the rows of about one length. Keeping them apart lets a few long or open
// intervals burden only the queries that they may reach.
type class struct {
	hull    span.Range
	longest span.Time
}

func newSurvey(t *table, within span.Range) *survey {
	return &survey{table: t, within: within, lastStart: span.Min}
}

// timeReader reads the times of rows for one goroutine.
type timeReader struct {
	start  timeColumn
	end    timeColumn
	points bool
	// The readings of the last row.
	startRead, endRead reading
}

func (t *table) timeReader() *timeReader {
	if t.end == nil {
		return &timeReader{start: t.start, points: true}
	}
	return &timeReader{start: t.start, end: *t.end}
}

// times returns the SQL that selects what a timeReader reads.
func (t *table) times() string {
	if t.end == nil {
		return t.start.value + ", NULL"
	}
	return t.start.value + ", " + t.end.value
}

// read sets the times of r. The start is [span.Min] if it can't be read, and the
// end [span.Max].
func (tr *timeReader) read(row []any, r *shardstore.Record) (err error) {
	if tr.startRead, err = tr.start.read(row[0]); err != nil {
		r.Start = span.Min
		return fmt.Errorf("the start in %q: %s", tr.start.name, inSettings(err))
	}
	r.Start, tr.endRead = tr.startRead.Early, reading{}
	switch {
	case tr.points:
		r.End = r.Start
	case isOpen(row[1]):
		r.End = span.Max
	default:
		if tr.endRead, err = tr.end.read(row[1]); err != nil {
			r.End = span.Max
			return fmt.Errorf("the end in %q: %s", tr.end.name, inSettings(err))
		}
		if r.End = tr.endRead.Early; r.End < r.Start { // clocks may have gone back
			r.End = tr.endRead.Late
		} else if tr.endRead.outside && r.End > firstTime {
			r.End = span.Max
		}
		if r.End < r.Start {
			return fmt.Errorf("the end (%s) is before the start (%s)", r.End, r.Start)
		}
	}
	return nil
}

// pass surveys the rows that rest, which follows FROM, selects. It returns how many
// there were, and the last one's rowid and start.
func (s *survey) pass(ctx context.Context, run session, rest clause) (n int64, last [2]any, err error) {
	times := s.timeReader()
	var r shardstore.Record
	err = run(ctx, sql("SELECT ", s.times(), ", ", s.label(), " FROM ", s.from, rest), func(row []any) error {
		n, last = n+1, [2]any{row[2], row[0]}
		switch err := times.read(row, &r); {
		case r.Start != span.Min && !s.within.Contains(r.Start):
		case err != nil:
			s.addBad(&r, badRow(row[2], err))
		default:
			s.cover(1, r.Start, r.Extent(), min(r.Extent().End, afterLastTime)-r.Start)
			s.starts.add(row[0], &times.start.format, r.Start, times.startRead)
			if r.End != span.Max && !times.points || times.endRead.outside {
				s.ends.add(row[1], &times.end.format, r.End, times.endRead)
			} else if row[1] != nil {
				s.ends.forms |= otherForms
			}
		}
		return nil
	})
	return n, last, err
}

// label returns the SQL that selects what an error calls a row.
func (t *table) label() string {
	if t.rowid != nil {
		return t.rowid.value
	} else if t.id != nil {
		return t.id.value
	}
	return "NULL"
}

func (s *survey) addBad(r *shardstore.Record, err error) {
	if s.bad++; s.firstBad == nil {
		s.firstBad = err
	}
	switch { // reads of any time that it may have must come here, and fail
	case s.skipBad:
	case r.Start == span.Min:
		s.timeless = true
	default:
		s.cover(0, r.Start, span.Range{Start: min(r.Start, r.End), End: max(r.Start+1, r.End)}, 1)
	}
}

func badRow(label any, err error) error {
	if label == nil {
		return err
	}
	return fmt.Errorf("row %.60q: %w", cell(label), err)
}

// cover takes in some rows.
func (s *survey) cover(rows int64, lastStart span.Time, hull span.Range, longest span.Time) {
	c := &s.classes[bits.Len64(uint64(longest))/4]
	if hull.End == span.Max {
		c, longest = &s.classes[len(s.classes)-1], afterLastTime-firstTime
	}
	c.hull, c.longest = c.hull.Hull(hull), max(c.longest, longest)
	s.rows, s.lastStart = s.rows+rows, max(s.lastStart, lastStart)
}

func (s *survey) hull() (hull span.Range) {
	for _, c := range s.classes {
		hull = hull.Hull(c.hull)
	}
	return hull
}

// leastStart returns a time before which no row starts that ends after t.
func (s *survey) leastStart(t span.Time) span.Time {
	if s.volatile {
		return firstTime
	}
	least := t
	for _, c := range s.classes {
		if !c.hull.Empty() && c.hull.End > t {
			least = min(least, max(c.hull.Start, t-c.longest))
		}
	}
	return least
}

// covers returns the time that the shard must be asked for.
func (s *survey) covers(growing bool) span.Range {
	hull := s.hull()
	switch {
	case s.timeless, s.volatile, s.anyStart:
		return span.All()
	case growing && (s.rows > 0 || s.probes != nil && !hull.Empty()):
		hull.End = span.Max
	}
	return hull
}

// fault returns why the table can't be read, if it can't.
func (s *survey) fault() error {
	if s.bad == 0 || s.skipBad {
		return nil
	}
	return s.refuseRow(s.firstBad)
}

func (t *table) refuseRow(cause error) error {
	return errors.New(validText(fmt.Sprintf("table %q has a bad row (%v): correct it, or leave such rows out with sql.skip_bad", t.name, cause)))
}

// fields returns the columns that become fields. A time column stays if its values
// say more than their times.
func (s *survey) fields() []column {
	return slices.DeleteFunc(slices.Clone(s.columns), func(c column) bool {
		kept := s.starts.lossy() && c.name == s.start.name || s.ends.lossy() && c.name == s.end.name
		return slices.Contains(s.consumed, c.name) && !kept
	})
}

// unkeptTimes returns the names of the start and the end, where they are no fields although
// a row that the survey didn't see may say more than its time. Such a row alone keeps them.
func (s *survey) unkeptTimes() (names [2]string) {
	for i, c := range []*timeColumn{&s.start, s.end} {
		if s.probes != nil && c != nil && s.column(c.name) != nil && !slices.ContainsFunc(s.fields(), func(f column) bool { return f.name == c.name }) {
			names[i] = c.name
		}
	}
	return names
}

// target returns the table's name for a statement that the user is to run.
func (t *table) target() string {
	if strings.HasSuffix(t.relation, quote(t.name)) {
		return quote(t.name)
	}
	return t.relation
}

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
		note("no GiST index on %q, so each read goes through the table: CREATE INDEX ON %s USING gist (%s)", s.start.name, s.target(), quote(s.start.name))
	case !s.hasIndex:
		note("no index on %q, so each read goes through the table: CREATE INDEX %s ON %s (%s)",
			s.start.name, quote(s.name+"_"+s.start.name), s.target(), quote(s.start.name))
	}
	if s.probes != nil {
		s.probeNotes(note)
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
