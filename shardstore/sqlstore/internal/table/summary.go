package table

import (
	"context"
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// Summary describes the time columns of a table. Once readers have a summary, rows may be added only to
// a clone of it.
type Summary struct {
	*Table
	Within span.Range // rows that start outside it are ignored

	Rows         int64
	LastStart    span.Time
	classes      [17]lengthClass // each class holds intervals up to 16 times as long as the previous class
	Starts, Ends Observed
	Bad          int64
	FirstBad     error
	Volatile     bool // the rows can change without a write, so the bounds can't be relied on
	Restricted   bool // row-level security applies
	badStart     bool // the start of some row is unreadable

	// Values, unless it is nil, has a profile for each column, to which a table scan adds the rows.
	Values []expr.Profile

	// Probed is set if there was no table scan. Rows is then zero, Starts and Ends describe only
	// the first rows, and any other row may be bad.
	Probed   *Probed
	AnyStart bool            // the probes couldn't bound the starts, and a start may be NULL
	SawLossy *[2]atomic.Bool // for the start and the end: a read has met a value that lost information as a time
}

// Probed holds the extra state of a summary that comes from probes and not from a table scan. No row has
// been checked, so each query must fetch the rows that may be bad and may lie in its range.
type Probed struct {
	Lengths bool // an index gave the length of the longest interval
	// The rows whose start, or end, may be bad or may not sort by its time. A query
	// fetches them whatever its bound on that column.
	OddStart, OddEnd sql.Test
	Good             sql.Test // Sure holds for the rows that can't be bad
	Notes            []string
}

// lengthClass summarizes the rows of similar length. With a class per length, a few long or open
// intervals slow down only the queries that they may overlap.
type lengthClass struct {
	hull    span.Range
	longest span.Time
}

// NewSummary returns the summary of no rows.
func NewSummary(t *Table, within span.Range) *Summary {
	return &Summary{Table: t, Within: within, LastStart: span.Min}
}

// Clone returns a copy to which rows may be added.
func (s *Summary) Clone() *Summary {
	c := *s
	c.Values = slices.Clone(s.Values)
	return &c
}

// ScanTimes reads rows and adds them to the summary. Rest is the part of the statement after the
// table's name. It returns the number of rows, and the label and start of the last.
func (s *Summary) ScanTimes(ctx context.Context, run sql.Session, rest sql.Clause) (n int64, last [2]any, err error) {
	times := s.TimeReader()
	var r shardstore.Record
	selected := s.SelectTimes() + ", " + s.RowLabel()
	if s.Values != nil {
		selected += ", " + s.SelectList()
	}
	err = run(ctx, sql.Concat("SELECT ", selected, " FROM ", s.From, rest), func(row []any) error {
		n, last = n+1, [2]any{row[2], row[0]}
		switch err := times.Read(row, &r); {
		case r.Start != span.Min && !s.Within.Contains(r.Start):
		case err != nil:
			s.AddBad(&r, err)
		default:
			s.Include(1, r.Start, r.Extent(), min(r.Extent().End, AfterLast)-r.Start)
			s.addValues(row[3:])
			s.Starts.Add(row[0], &times.Start.Format, r.Start, times.startRead)
			if r.End != span.Max && !times.points || times.endRead.Outside {
				s.Ends.Add(row[1], &times.end.Format, r.End, times.endRead)
			} else if row[1] != nil {
				s.Ends.Forms |= OtherForms
			}
		}
		return nil
	})
	return n, last, err
}

// AddBad records a bad row, with the times that [TimeReader.Read] gave it.
func (s *Summary) AddBad(r *shardstore.Record, err error) {
	if s.Bad++; s.FirstBad == nil {
		s.FirstBad = err
	}
	switch { // the shard must cover every time that the row may have, so that those reads fail
	case s.SkipBad:
	case r.Start == span.Min:
		s.badStart = true
	default:
		s.Include(0, r.Start, span.Range{Start: min(r.Start, r.End), End: max(r.Start+1, r.End)}, 1)
	}
}

// Include adds rows with the given latest start, hull and greatest length.
func (s *Summary) Include(rows int64, lastStart span.Time, hull span.Range, longest span.Time) {
	c := &s.classes[bits.Len64(uint64(longest))/4]
	if hull.End == span.Max {
		c, longest = &s.classes[len(s.classes)-1], AfterLast-First
	}
	c.hull, c.longest = c.hull.Hull(hull), max(c.longest, longest)
	s.Rows, s.LastStart = s.Rows+rows, max(s.LastStart, lastStart)
}

// Hull returns a range that contains all rows.
func (s *Summary) Hull() (hull span.Range) {
	for _, c := range s.classes {
		hull = hull.Hull(c.hull)
	}
	return hull
}

// earliestStart returns a lower bound on the start of any row that ends after t.
func (s *Summary) earliestStart(t span.Time) span.Time {
	if s.Volatile {
		return First
	}
	least := t
	for _, c := range s.classes {
		if !c.hull.Empty() && c.hull.End > t {
			least = min(least, max(c.hull.Start, t-c.longest))
		}
	}
	return least
}

// Covers returns the range for which the router must query the shard. The range of a growing
// table has no end.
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

// Err returns the error for a bad row, unless there is none or bad rows are skipped.
func (s *Summary) Err() error {
	if s.Bad == 0 || s.SkipBad {
		return nil
	}
	return s.badRowError(s.FirstBad)
}

// Fields returns the columns that become fields. A time column is among them if reading it as a
// time loses information.
func (s *Summary) Fields() []Column {
	return slices.DeleteFunc(slices.Clone(s.Columns), func(c Column) bool {
		kept := s.Starts.lossy() && c.Name == s.Start.Name || s.Ends.lossy() && c.Name == s.End.Name
		return slices.Contains(s.Consumed, c.Name) && !kept
	})
}

// optionalTimeFields returns the names of the start and end columns that are fields of only some
// records, or "". That happens in a probed table, where an unscanned row may lose information when its
// value is read as a time. Only such a row gets the column as a field.
func (s *Summary) optionalTimeFields() (names [2]string) {
	for i, c := range []*TimeColumn{&s.Start, s.End} {
		if s.Probed != nil && c != nil && s.Column(c.Name) != nil && !slices.ContainsFunc(s.Fields(), func(f Column) bool { return f.Name == c.Name }) {
			names[i] = c.Name
		}
	}
	return names
}

// Encode returns the numbers and flags that a table scan found, as varints. Only the
// same build of the program can decode them.
func (s *Summary) Encode() (data []byte) {
	s.Clone().numbers(func(n int64) int64 {
		data = binary.AppendVarint(data, n)
		return n
	})
	return data
}

// DecodeSummary is the reverse of [Summary.Encode]. The summary has no table.
func DecodeSummary(data []byte) (_ *Summary, complete bool) {
	s, complete := NewSummary(nil, span.All()), true
	s.numbers(func(int64) int64 {
		n, size := binary.Varint(data)
		data, complete = data[max(size, 0):], complete && size > 0
		return n
	})
	return s, complete
}

// numbers calls replace with each number and flag that a table scan finds, in a fixed order, and stores
// the result. So it serves both to encode and to decode.
func (s *Summary) numbers(replace func(int64) int64) {
	times := []*span.Time{&s.LastStart}
	flags := []*bool{&s.badStart}
	s.Rows, s.Bad = replace(s.Rows), replace(s.Bad)
	for i := range s.classes {
		c := &s.classes[i]
		times = append(times, &c.hull.Start, &c.hull.End, &c.longest)
	}
	for _, seen := range []*Observed{&s.Starts, &s.Ends} {
		seen.Forms = Forms(replace(int64(seen.Forms)))
		times = append(times, &seen.MinOffset, &seen.MaxOffset)
		flags = append(flags, &seen.Truncated, &seen.Outside, &seen.Ambiguous, &seen.Space, &seen.LetterT, &seen.Fractions)
	}
	for _, t := range times {
		*t = span.Time(replace(int64(*t)))
	}
	for _, flag := range flags {
		*flag = replace(int64(branchless.OneIf(*flag))) != 0
	}
	if n := replace(int64(len(s.Values))); s.Values == nil && n > 0 {
		s.Values = make([]expr.Profile, min(n, math.MaxInt16)) // SQLite's limit on columns
	}
	for i := range s.Values {
		p := &s.Values[i]
		p.Values = expr.Traits(replace(int64(p.Values)))
		for _, digits := range []*uint8{&p.Point.Whole, &p.Point.Scale, &p.Comma.Whole, &p.Comma.Scale} {
			*digits = uint8(replace(int64(*digits)))
		}
	}
}
