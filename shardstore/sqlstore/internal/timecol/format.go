// Package timecol reads the values of a time column, and translates a bound on time into a bound
// on those values, so that an index can serve it. It does no I/O.
//
// [Format.Read] alone defines what a value means, and its result never depends on values read
// earlier. A [Scale] only narrows which rows must be read.
package timecol

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

const (
	// Second is one second.
	Second span.Time = 1e6
	// First and AfterLast bound the valid times, the years 1 to 9999.
	First     = -62135596800 * Second
	AfterLast = 253402300800 * Second
)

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

// IsOpen reports whether the value of an end column means that the interval hasn't ended.
func IsOpen(value any) bool {
	text, ok := value.(string)
	if !ok || len(text) > 9 {
		return value == nil || value == any(math.Inf(1))
	}
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "", "null", "none", "na", "n/a", "nan", "nat", "infinity", "inf", "+inf":
		return true
	}
	return false
}

func floor(t, step span.Time) span.Time { return t - (t%step+step)%step }

// Ceiling rounds t up to a multiple of step.
func Ceiling(t, step span.Time) span.Time { return floor(t+step-1, step) }
