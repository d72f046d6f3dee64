package sqlstore

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
)

const (
	second span.Time = 1e6
	// The years 1 to 9999.
	firstTime, afterLastTime span.Time = -62135596800 * second, 253402300800 * second
)

// format says what the values of a time column mean. A copy of it reads them.
type format struct {
	text   timetext.Column
	dates  timetext.Dates
	julian julianUse
}

// julianUse says which numbers are Julian days.
type julianUse uint8

const (
	julianNever julianUse = iota
	julianIfLikely
	julianAlways
)

// fromJulian rounds to a millisecond, as SQLite does: a float holds little more.
func fromJulian(days float64) span.Time {
	const epoch = 210866760000000 // 1970, in milliseconds
	return span.Time(math.Floor(max(min(days, 1e7), 0)*86400000+0.5)-epoch) * 1000
}

// reading is the meaning of a value.
type reading struct {
	timetext.Reading
	julian bool
	// outside says that the value lies outside the years 1 to 9999, and was read as
	// their first or last instant.
	outside bool
}

// farTime matches the infinities, and the years that only a sign, a fifth digit or BC can spell.
var farTime = regexp.MustCompile(`^(?i:[+-]?(?:inf|infinity|9e999)$|(?:[+-]\d{4}|\d{5})\d*-\d\d-\d\d(?:$|[T ])|\d{4}-\d\d-\d\d.* BC$)`)

// outsideYears returns the reading of a value before or after the years 1 to 9999.
func outsideYears(late bool) reading {
	t := firstTime
	if late {
		t = afterLastTime - 1
	}
	return reading{Reading: timetext.Reading{Early: t, Late: t}, outside: true}
}

func (f *format) read(value any) (reading, error) {
	if n, ok := value.(int64); ok && f.julian == julianNever && f.text.Unit >= timetext.Microseconds && f.text.Epoch == 0 { // the short way
		step := span.Time(f.text.Unit / timetext.Microseconds)
		if t := span.Time(n); t >= timetext.Recent/step && t < afterLastTime/step {
			return reading{Reading: timetext.Reading{Early: t * step, Late: t * step}}, nil
		}
	}
	text := strings.TrimSpace(cell(value))
	days, julian := timetext.LikelyJulian(text)
	if f.julian == julianAlways {
		var err error
		days, err = strconv.ParseFloat(text, 64)
		julian = err == nil && !math.IsNaN(days)
	}
	switch {
	case text == "":
		return reading{}, errors.New("it is missing")
	case julian && f.julian != julianNever && fromJulian(days).Valid():
		return reading{Reading: timetext.Reading{Early: fromJulian(days), Late: fromJulian(days)}, julian: true}, nil
	case julian && f.julian != julianNever && !farTime.MatchString(text):
		return reading{}, &timetext.RangeError{Text: text}
	}
	// What one value teaches must not change how the next is read.
	column, dates := f.text, f.dates
	f.text.Dates = &f.dates
	r, err := f.text.Read(text, "")
	f.text, f.dates = column, dates
	if err == nil {
		return reading{Reading: r}, nil
	}
	// A number out of range stays an error: more likely its unit is another.
	if far, ok := errors.AsType[*timetext.RangeError](err); ok {
		return outsideYears(far.Late), nil
	} else if farTime.MatchString(text) {
		return outsideYears(text[0] != '-' && !strings.HasSuffix(text, " BC")), nil
	}
	return reading{}, err
}

// isOpen reports whether an end says that there is none yet.
func isOpen(value any) bool {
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
func ceiling(t, step span.Time) span.Time { return floor(t+step-1, step) }
