package sqlstore

import (
	"context"
	"math/bits"
	"slices"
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
	probes   *probeResult
	anyStart bool            // a start may be missing, or be any value
	metLossy *[2]atomic.Bool // a read has met a start, or an end, that says more than its time
}

// probeResult is what a summary has in place of a table scan. No row has been checked, so
// each query must leave to Go the rows that may be bad and may lie in its range.
type probeResult struct {
	lengths bool // an index gave the length of the longest interval
	// The rows whose start, or end, may be bad or may not sort by its time. A query
	// fetches them whatever its bound on that column.
	oddStart, oddEnd test
	good             test // its Sure holds for rows that can't be bad
	notes            []string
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
