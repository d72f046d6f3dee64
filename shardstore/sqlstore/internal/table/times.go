package table

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// First and AfterLast bound the valid times, the years 1 to 9999.
const (
	Second    span.Time = 1e6
	First               = span.FirstValid
	AfterLast           = span.LastValid + 1
)

// validTimes is the years 1 to 9999.
var validTimes = span.Range{Start: First, End: AfterLast}

// Format says what the values of a time column mean. It is not safe for concurrent use: each
// goroutine reads with its own copy.
type Format struct {
	Text   timetext.Column
	Dates  timetext.Dates
	Julian JulianMode
}

// JulianMode says which numbers are Julian days.
type JulianMode uint8

// The modes.
const (
	JulianNever JulianMode = iota
	JulianIfLikely
	JulianAlways
)

// fromJulian converts a Julian day. Like SQLite, it rounds to a millisecond, which is about the
// precision of the float.
func fromJulian(days float64) span.Time {
	const epoch = 210866760000000 // 1970, in milliseconds
	return span.Time(math.Floor(max(min(days, 1e7), 0)*86400000+0.5)-epoch) * 1000
}

// Reading is the time that a value stands for.
type Reading struct {
	timetext.Reading
	julian bool
	// Outside is set if the value lies outside the years 1 to 9999. It is then read as the first
	// or last valid instant.
	Outside bool
}

// FarTime matches the infinities, and dates whose year has a sign, a fifth digit or BC.
var FarTime = regexp.MustCompile(`^(?i:[+-]?(?:inf|infinity|9e999)$|(?:[+-]\d{4}|\d{5})\d*-\d\d-\d\d(?:$|[T ])|\d{4}-\d\d-\d\d.* BC$)`)

// outsideYears returns the reading of a value before or after the years 1 to 9999.
func outsideYears(late bool) Reading {
	t := First
	if late {
		t = AfterLast - 1
	}
	return Reading{Reading: timetext.Reading{Early: t, Late: t}, Outside: true}
}

// Read returns the time of a value.
func (f *Format) Read(value any) (Reading, error) {
	if n, ok := value.(int64); ok && f.Julian == JulianNever && f.Text.Unit >= timetext.Microseconds && f.Text.Epoch == 0 { // fast path
		step := span.Time(f.Text.Unit / timetext.Microseconds)
		if t := span.Time(n); t >= timetext.Recent/step && t < AfterLast/step {
			return Reading{Reading: timetext.Reading{Early: t * step, Late: t * step}}, nil
		}
	}
	text := strings.TrimSpace(sql.AsText(value))
	days, julian := timetext.LikelyJulian(text)
	if f.Julian == JulianAlways {
		var err error
		days, err = strconv.ParseFloat(text, 64)
		julian = err == nil && !math.IsNaN(days)
	}
	switch {
	case text == "":
		return Reading{}, errors.New("the value is missing")
	case julian && f.Julian != JulianNever && fromJulian(days).Valid():
		return Reading{Reading: timetext.Reading{Early: fromJulian(days), Late: fromJulian(days)}, julian: true}, nil
	case julian && f.Julian != JulianNever && !FarTime.MatchString(text):
		return Reading{}, &timetext.RangeError{Text: text}
	}
	// Text.Read learns from each value. Undo that, so that a value's meaning doesn't depend on
	// earlier rows.
	column, dates := f.Text, f.Dates
	f.Text.Dates = &f.Dates
	r, err := f.Text.Read(text, "")
	f.Text, f.Dates = column, dates
	if err == nil {
		return Reading{Reading: r}, nil
	}
	// A date out of range is clamped. A number out of range stays an error, since it more likely
	// has another unit.
	if far, ok := errors.AsType[*timetext.RangeError](err); ok {
		return outsideYears(far.Late), nil
	} else if FarTime.MatchString(text) {
		return outsideYears(text[0] != '-' && !strings.HasSuffix(text, " BC")), nil
	}
	return Reading{}, err
}

// isOpen reports whether the value of an end column means that the interval hasn't ended.
func isOpen(value any) bool {
	text, ok := value.(string)
	if !ok || len(text) > 9 {
		return value == nil || value == any(math.Inf(1))
	}
	return slices.Contains([]string{"", "null", "none", "na", "n/a", "nan", "nat", "infinity", "inf", "+inf"}, strings.ToLower(strings.TrimSpace(text)))
}

func floor(t, step span.Time) span.Time { return t - (t%step+step)%step }

// Ceiling rounds t up to a multiple of step.
func Ceiling(t, step span.Time) span.Time { return floor(t+step-1, step) }

// TimeReader reads the start and end of rows. It is not safe for concurrent use.
type TimeReader struct {
	Start              TimeColumn
	end                TimeColumn
	points             bool
	startRead, endRead Reading // of the last row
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

// Read sets the times of r from a row that begins with the start, the end and a label for errors.
// An unreadable start becomes [span.Min], and an unreadable end [span.Max].
func (tr *TimeReader) Read(row []any, r *shardstore.Record) (err error) {
	defer func() {
		if err != nil && row[2] != nil {
			err = fmt.Errorf("row %.60q: %w", sql.AsText(row[2]), err)
		}
	}()
	if tr.startRead, err = tr.Start.Read(row[0]); err != nil {
		r.Start = span.Min
		return fmt.Errorf("the start in %q: %s", tr.Start.Name, descriptor.WithSettingNames(err))
	}
	r.Start, tr.endRead = tr.startRead.Early, Reading{}
	switch {
	case tr.points:
		r.End = r.Start
	case isOpen(row[1]):
		r.End = span.Max
	default:
		if tr.endRead, err = tr.end.Read(row[1]); err != nil {
			r.End = span.Max
			return fmt.Errorf("the end in %q: %s", tr.end.Name, descriptor.WithSettingNames(err))
		}
		if r.End = tr.endRead.Early; r.End < r.Start { // the end may lie in a repeated hour
			r.End = tr.endRead.Late
		} else if tr.endRead.Outside && r.End > First {
			r.End = span.Max
		}
		if r.End < r.Start {
			if err := tr.Start.Text.Zone.CheckClockChange(r.Start, r.End); err != nil && timetext.Classify(sql.AsText(row[0])) == timetext.DateTime {
				return errors.New(descriptor.WithSettingNames(err))
			}
			return fmt.Errorf("the end (%s) is before the start (%s)", r.End, r.Start)
		}
	}
	return nil
}

// badRowError returns the error with which a bad row fails a read.
func (t *Table) badRowError(cause error) error {
	text := fmt.Sprintf("table %q has a bad row (%v)", t.Name, cause)
	if !ingest.NamesCure(cause.Error()) {
		text += ": correct it, or leave such rows out with sql.skip_bad"
	}
	return errors.New(sql.ValidUTF8(text))
}
