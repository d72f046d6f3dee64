package sqlstore

import (
	"errors"
	"fmt"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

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

func badRow(label any, err error) error {
	if label == nil {
		return err
	}
	return fmt.Errorf("row %.60q: %w", cell(label), err)
}

func (t *table) refuseRow(cause error) error {
	return errors.New(validText(fmt.Sprintf("table %q has a bad row (%v): correct it, or leave such rows out with sql.skip_bad", t.name, cause)))
}
