package table

import (
	"errors"
	"fmt"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/timecol"
)

// TimeReader reads the start and end of rows. It is not safe for concurrent use.
type TimeReader struct {
	Start  TimeColumn
	end    TimeColumn
	points bool
	// The readings of the last row.
	StartRead, EndRead timecol.Reading
}

// TimeReader returns a new reader for the table's rows.
func (t *Table) TimeReader() *TimeReader {
	if t.End == nil {
		return &TimeReader{Start: t.Start, points: true}
	}
	return &TimeReader{Start: t.Start, end: *t.End}
}

// SelectTimes returns the SQL that selects the two values that a [TimeReader] reads.
func (t *Table) SelectTimes() string {
	if t.End == nil {
		return t.Start.Value + ", NULL"
	}
	return t.Start.Value + ", " + t.End.Value
}

// Read sets the times of r from the first two values of row. An unreadable start becomes
// [span.Min], and an unreadable end [span.Max].
func (tr *TimeReader) Read(row []any, r *shardstore.Record) (err error) {
	if tr.StartRead, err = tr.Start.Read(row[0]); err != nil {
		r.Start = span.Min
		return fmt.Errorf("the start in %q: %s", tr.Start.Name, WithSettingNames(err))
	}
	r.Start, tr.EndRead = tr.StartRead.Early, timecol.Reading{}
	switch {
	case tr.points:
		r.End = r.Start
	case timecol.IsOpen(row[1]):
		r.End = span.Max
	default:
		if tr.EndRead, err = tr.end.Read(row[1]); err != nil {
			r.End = span.Max
			return fmt.Errorf("the end in %q: %s", tr.end.Name, WithSettingNames(err))
		}
		if r.End = tr.EndRead.Early; r.End < r.Start { // the end may lie in a repeated hour
			r.End = tr.EndRead.Late
		} else if tr.EndRead.Outside && r.End > timecol.First {
			r.End = span.Max
		}
		if r.End < r.Start {
			return fmt.Errorf("the end (%s) is before the start (%s)", r.End, r.Start)
		}
	}
	return nil
}

// LabelError prefixes err with the row's label, if there is one: see [Table.RowLabel].
func LabelError(label any, err error) error {
	if label == nil {
		return err
	}
	return fmt.Errorf("row %.60q: %w", sql.AsText(label), err)
}

// BadRowError returns the error with which a bad row fails a read.
func (t *Table) BadRowError(cause error) error {
	return errors.New(sql.ValidUTF8(fmt.Sprintf("table %q has a bad row (%v): correct it, or leave such rows out with sql.skip_bad", t.Name, cause)))
}
