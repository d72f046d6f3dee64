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
	Second span.Time = 1e6
	// The years 1 to 9999.
	First, AfterLast span.Time = -62135596800 * Second, 253402300800 * Second
)

// Format says what the values of a time column mean. A copy of it reads them.
type Format struct {
	Text   timetext.Column
	Dates  timetext.Dates
	Julian JulianMode
}

// JulianMode says which numbers are Julian days.
type JulianMode uint8

const (
	JulianNever JulianMode = iota
	JulianIfLikely
	JulianAlways
)

// fromJulian rounds to a millisecond, as SQLite does: a float holds little more.
func fromJulian(days float64) span.Time {
	const epoch = 210866760000000 // 1970, in milliseconds
	return span.Time(math.Floor(max(min(days, 1e7), 0)*86400000+0.5)-epoch) * 1000
}

// Reading is the meaning of a value.
type Reading struct {
	timetext.Reading
	julian bool
	// Outside says that the value lies outside the years 1 to 9999, and was read as
	// their first or last instant.
	Outside bool
}

// FarTime matches the infinities, and the years that only a sign, a fifth digit or BC can spell.
var FarTime = regexp.MustCompile(`^(?i:[+-]?(?:inf|infinity|9e999)$|(?:[+-]\d{4}|\d{5})\d*-\d\d-\d\d(?:$|[T ])|\d{4}-\d\d-\d\d.* BC$)`)

// outsideYears returns the reading of a value before or after the years 1 to 9999.
func outsideYears(late bool) Reading {
	t := First
	if late {
		t = AfterLast - 1
	}
	return Reading{Reading: timetext.Reading{Early: t, Late: t}, Outside: true}
}

func (f *Format) Read(value any) (Reading, error) {
	if n, ok := value.(int64); ok && f.Julian == JulianNever && f.Text.Unit >= timetext.Microseconds && f.Text.Epoch == 0 { // the short way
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
		return Reading{}, errors.New("it is missing")
	case julian && f.Julian != JulianNever && fromJulian(days).Valid():
		return Reading{Reading: timetext.Reading{Early: fromJulian(days), Late: fromJulian(days)}, julian: true}, nil
	case julian && f.Julian != JulianNever && !FarTime.MatchString(text):
		return Reading{}, &timetext.RangeError{Text: text}
	}
	// What one value teaches must not change how the next is read.
	column, dates := f.Text, f.Dates
	f.Text.Dates = &f.Dates
	r, err := f.Text.Read(text, "")
	f.Text, f.Dates = column, dates
	if err == nil {
		return Reading{Reading: r}, nil
	}
	// A number out of range stays an error: more likely its unit is another.
	if far, ok := errors.AsType[*timetext.RangeError](err); ok {
		return outsideYears(far.Late), nil
	} else if FarTime.MatchString(text) {
		return outsideYears(text[0] != '-' && !strings.HasSuffix(text, " BC")), nil
	}
	return Reading{}, err
}

// IsOpen reports whether an end says that there is none yet.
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

func floor(t, step span.Time) span.Time   { return t - (t%step+step)%step }
func Ceiling(t, step span.Time) span.Time { return floor(t+step-1, step) }
