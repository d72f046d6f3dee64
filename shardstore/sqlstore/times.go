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

// spelling is what a survey saw of the values of a column. It tells how far their
// order in SQL is that of their times.
type spelling struct {
	forms   form
	cut     bool // digits finer than a microsecond
	outside bool // times outside the years 1 to 9999
	unsure  bool // times that the clocks of their zone showed twice or never
	// Of ISO text:
	space, letter bool // what stands between date and clock
	fractions     bool
	behind, ahead span.Time // the least and greatest lead of the text's clock over UTC
}

// form is a set of ways to write a time.
type form uint8

const (
	unixIntegers form = 1 << iota
	unixFloats
	julianDays
	isoText
	otherForms
)

func (s *spelling) add(value any, f *format, t span.Time, r reading) {
	s.cut, s.outside, s.unsure = s.cut || r.Cut, s.outside || r.outside, s.unsure || r.Skipped || r.Early != r.Late
	text, isText := value.(string)
	_, isInteger := value.(int64)
	switch {
	case r.outside:
		s.forms |= otherForms
	case isText:
		s.addText(text, t)
	case r.julian:
		s.forms |= julianDays
	case f.text.Unit == 0:
		s.forms |= otherForms
	case isInteger:
		s.forms |= unixIntegers
	default:
		s.forms |= unixFloats
	}
}

// lossy reports whether the times say less than the values.
func (s spelling) lossy() bool { return s.cut || s.outside }

func (s *spelling) addText(text string, t span.Time) {
	const midnight = "0001-01-01 00:00:00"
	head := text[:min(len(text), len(midnight))]
	if len(text) == len("0001-01-01") || len(text) == len("0001-01-01 00:00") {
		head += midnight[len(text):]
	}
	wall, _, ok := timetext.Plain(head)
	if !ok || len(head) < len(midnight) || head[4] != '-' {
		s.forms |= otherForms
		return
	}
	if len(text) > 10 {
		s.space, s.letter = s.space || text[10] == ' ', s.letter || text[10] == 'T'
	}
	lead := wall - floor(t, second)
	if s.forms&isoText == 0 {
		s.behind, s.ahead = lead, lead
	}
	s.forms |= isoText
	s.behind, s.ahead, s.fractions = min(s.behind, lead), max(s.ahead, lead), s.fractions || t%second != 0
}

func floor(t, step span.Time) span.Time   { return t - (t%step+step)%step }
func ceiling(t, step span.Time) span.Time { return floor(t+step-1, step) }

// scale places a time among a column's values: those of that time or later are at
// least low, and those of earlier times are less than high.
type scale func(t span.Time) (low, high clause)

// scale returns nil if the values have no useful order.
func (s spelling) scale(f *format) scale {
	unit := f.text.Unit
	switch {
	case s.forms == isoText:
		return s.placeText
	case s.forms == julianDays:
		return exactScale(func(t span.Time) clause { return param(leastFloat(t, fromJulian)) })
	case s.forms == unixIntegers:
		return exactScale(func(t span.Time) clause { return leastInteger(t-f.text.Epoch, unit) })
	case s.forms == unixFloats, s.forms == unixFloats|unixIntegers && unit > timetext.Microseconds:
		return exactScale(func(t span.Time) clause { return param(leastFloat(t, f.fromUnix)) })
	}
	return nil
}

func exactScale(least func(span.Time) clause) scale {
	return func(t span.Time) (low, high clause) { return least(t), least(t) }
}

func (s spelling) placeText(t span.Time) (low, high clause) {
	from, to := ceiling(t, second), ceiling(t, second)
	if s.fractions {
		from = floor(t, second)
	}
	return param(wallText(from+s.behind, s.space)), param(wallText(to+s.ahead, s.space && !s.letter))
}

// wallText returns text that sorts before every spelling of that second on a wall
// clock, and after those of earlier ones.
func wallText(wall span.Time, space bool) string {
	if wall >= afterLastTime {
		return "9999-99-99"
	}
	layout := "2006-01-02T15:04:05"
	if space {
		layout = "2006-01-02 15:04:05"
	}
	switch wall = max(wall, firstTime); {
	case wall%(86400*second) == 0:
		layout = layout[:10]
	case wall%(60*second) == 0:
		layout = layout[:16]
	}
	return wall.Time().Format(layout)
}

// leastInteger returns the least Unix time that is t or later.
func leastInteger(t span.Time, unit timetext.Unit) clause {
	switch step := span.Time(unit / timetext.Microseconds); {
	case step > 0:
		return param(int64(ceiling(t, step) / step))
	case max(t, -t) > math.MaxInt64/span.Time(timetext.Microseconds/unit):
		return param(math.Copysign(1e19, float64(t)))
	}
	return param(int64(t) * int64(timetext.Microseconds/unit))
}

// fromUnix reads a Unix time, and keeps those outside the valid years in order.
func (f *format) fromUnix(v float64) span.Time {
	column := timetext.Column{Unit: f.text.Unit, Epoch: f.text.Epoch}
	r, err := column.Read(strconv.FormatFloat(v, 'e', -1, 64), "")
	switch {
	case err == nil:
		return r.Early
	case v < 0:
		return span.Min
	}
	return span.Max
}

// leastFloat returns the least float that reads as t or later. Searching with the
// function that reads rows leaves no room to disagree with it over rounding.
func leastFloat(t span.Time, read func(float64) span.Time) float64 {
	float := func(rank int64) float64 {
		return math.Copysign(math.Float64frombits(uint64(max(rank, -rank))), float64(rank))
	}
	hi := int64(math.Float64bits(1e30))
	for lo := -hi; lo < hi; {
		if mid := lo + int64(uint64(hi-lo)/2); read(float(mid)) >= t {
			hi = mid
		} else {
			lo = mid + 1
		}
	}
	return float(hi)
}
