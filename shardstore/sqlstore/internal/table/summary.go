package table

import (
	"context"
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/timecol"
)

// Summary is what a pass over a table's times has shown, or else the bounds that probes
// give. One that reads use is immutable; a copy can be carried on.
type Summary struct {
	*Table
	Within span.Range // the starts that count

	Rows         int64
	LastStart    span.Time
	classes      [17]lengthClass // by length, each 16 times the one before
	Starts, Ends timecol.Observed
	Bad          int64
	FirstBad     error
	Volatile     bool // its rows change with no write, so nothing that the pass saw need last
	Restricted   bool // row-level security applies
	badStart     bool // a bad row has no start

	// If probes is set, there was no pass: rows is zero, the spellings are those of the
	// first rows, and any other row may be bad.
	Probed   *Probed
	AnyStart bool            // a start may be missing, or be any value
	SawLossy *[2]atomic.Bool // a read has met a start, or an end, that says more than its time
}

// Probed is what a summary has in place of a table scan. No row has been checked, so
// each query must leave to Go the rows that may be bad and may lie in its range.
type Probed struct {
	Lengths bool // an index gave the length of the longest interval
	// The rows whose start, or end, may be bad or may not sort by its time. A query
	// fetches them whatever its bound on that column.
	OddStart, OddEnd sql.Test
	Good             sql.Test // its Sure holds for rows that can't be bad
	Notes            []string
}

// lengthClass is the rows of about one length. Keeping them apart lets a few long or open
// intervals burden only the queries that they may reach.
type lengthClass struct {
	hull    span.Range
	longest span.Time
}

func NewSummary(t *Table, within span.Range) *Summary {
	return &Summary{Table: t, Within: within, LastStart: span.Min}
}

// ScanTimes surveys the rows that rest, which follows FROM, selects. It returns how many
// there were, and the last one's rowid and start.
func (s *Summary) ScanTimes(ctx context.Context, run sql.Session, rest sql.Clause) (n int64, last [2]any, err error) {
	times := s.TimeReader()
	var r shardstore.Record
	err = run(ctx, sql.Concat("SELECT ", s.SelectTimes(), ", ", s.RowLabel(), " FROM ", s.From, rest), func(row []any) error {
		n, last = n+1, [2]any{row[2], row[0]}
		switch err := times.Read(row, &r); {
		case r.Start != span.Min && !s.Within.Contains(r.Start):
		case err != nil:
			s.AddBad(&r, LabelError(row[2], err))
		default:
			s.Include(1, r.Start, r.Extent(), min(r.Extent().End, timecol.AfterLast)-r.Start)
			s.Starts.Add(row[0], &times.Start.Format, r.Start, times.StartRead)
			if r.End != span.Max && !times.points || times.EndRead.Outside {
				s.Ends.Add(row[1], &times.end.Format, r.End, times.EndRead)
			} else if row[1] != nil {
				s.Ends.Forms |= timecol.OtherForms
			}
		}
		return nil
	})
	return n, last, err
}

func (s *Summary) AddBad(r *shardstore.Record, err error) {
	if s.Bad++; s.FirstBad == nil {
		s.FirstBad = err
	}
	switch { // reads of any time that it may have must come here, and fail
	case s.SkipBad:
	case r.Start == span.Min:
		s.badStart = true
	default:
		s.Include(0, r.Start, span.Range{Start: min(r.Start, r.End), End: max(r.Start+1, r.End)}, 1)
	}
}

// Include takes in some rows.
func (s *Summary) Include(rows int64, lastStart span.Time, hull span.Range, longest span.Time) {
	c := &s.classes[bits.Len64(uint64(longest))/4]
	if hull.End == span.Max {
		c, longest = &s.classes[len(s.classes)-1], timecol.AfterLast-timecol.First
	}
	c.hull, c.longest = c.hull.Hull(hull), max(c.longest, longest)
	s.Rows, s.LastStart = s.Rows+rows, max(s.LastStart, lastStart)
}

func (s *Summary) Hull() (hull span.Range) {
	for _, c := range s.classes {
		hull = hull.Hull(c.hull)
	}
	return hull
}

// EarliestStart returns a time before which no row starts that ends after t.
func (s *Summary) EarliestStart(t span.Time) span.Time {
	if s.Volatile {
		return timecol.First
	}
	least := t
	for _, c := range s.classes {
		if !c.hull.Empty() && c.hull.End > t {
			least = min(least, max(c.hull.Start, t-c.longest))
		}
	}
	return least
}

// Covers returns the time that the shard must be asked for.
func (s *Summary) Covers(growing bool) span.Range {
	hull := s.Hull()
	switch {
	case s.badStart, s.Volatile, s.AnyStart:
		return span.All()
	case growing && (s.Rows > 0 || s.Probed != nil && !hull.Empty()):
		hull.End = span.Max
	}
	return hull
}

// Err returns why the table can't be read, if it can't.
func (s *Summary) Err() error {
	if s.Bad == 0 || s.SkipBad {
		return nil
	}
	return s.BadRowError(s.FirstBad)
}

// Fields returns the columns that become fields. A time column stays if its values
// say more than their times.
func (s *Summary) Fields() []Column {
	return slices.DeleteFunc(slices.Clone(s.Columns), func(c Column) bool {
		kept := s.Starts.Lossy() && c.Name == s.Start.Name || s.Ends.Lossy() && c.Name == s.End.Name
		return slices.Contains(s.Consumed, c.Name) && !kept
	})
}

// OptionalTimeFields returns the names of the start and the end, where they are no fields although
// a row that the survey didn't see may say more than its time. Such a row alone keeps them.
func (s *Summary) OptionalTimeFields() (names [2]string) {
	for i, c := range []*TimeColumn{&s.Start, s.End} {
		if s.Probed != nil && c != nil && s.Column(c.Name) != nil && !slices.ContainsFunc(s.Fields(), func(f Column) bool { return f.Name == c.Name }) {
			names[i] = c.Name
		}
	}
	return names
}
