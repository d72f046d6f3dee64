package timetext

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

// ParseEpoch reads the day from which numbers count: a year, or a date such as
// 1899-12-30. The empty text is 1970.
func ParseEpoch(text string) (_ span.Time, ok bool) {
	for _, layout := range [...]string{"2006", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil && t.Year() > 0 {
			return span.FromTime(t), true
		}
	}
	return 0, text == ""
}

// unitSince returns the unit that puts a number of that size closest to the 2020s, when counted from epoch.
func unitSince(epoch span.Time, size float64) Unit {
	const recent = 1.75e9 * second
	best, age := Seconds, math.Abs(float64(recent-epoch))*1000
	off := func(u Unit) float64 { return math.Abs(math.Log(size * float64(u) / age)) }
	for _, u := range [...]Unit{Milliseconds, Microseconds, Ticks, Nanoseconds} {
		if off(u) < off(best) && (u != Ticks || epoch < 0) {
			best = u
		}
	}
	return best
}

// otherEpoch is an epoch and a unit that well-known software uses.
type otherEpoch struct {
	year  string
	unit  Unit
	since int // such numbers are unlikely to mean a time before this year
}

var otherEpochs = []otherEpoch{
	{"1601", Microseconds, 1995},                                                 // Chrome
	{"1601", Ticks, 1995},                                                        // Windows
	{"0001", Ticks, 1995}, {"0001", Milliseconds, 1995}, {"0001", Seconds, 1995}, // .NET
	{"1904", Seconds, 1995},                                                            // QuickTime
	{"1900", Seconds, 1995},                                                            // NTP
	{"2001", Seconds, 2008}, {"2001", Milliseconds, 2008}, {"2001", Nanoseconds, 2008}, // Apple
}

// Epochs detects whether a column's numbers may count from a year other than 1970, which is so if
// another epoch makes all of them recent times. Read as Unix times, such numbers lie between 1977
// and about 31 years ago, or decades ahead.
type Epochs struct {
	Now time.Time

	example  string
	possible []otherEpoch
}

// Learn examines a value. It ignores all but large numbers.
func (e *Epochs) Learn(text string) {
	if e.example != "" && len(e.possible) == 0 || Classify(text) != Epoch {
		return
	}
	if e.example == "" {
		e.example, e.possible = strings.Clone(text), slices.Clone(otherEpochs)
	}
	n, _ := parseCell(text)
	e.possible = slices.DeleteFunc(e.possible, func(o otherEpoch) bool {
		t := o.read(n)
		return !t.Valid() || t.Time().Year() < o.since || !t.Time().Before(e.Now.AddDate(1, 0, 0))
	})
}

func (o otherEpoch) read(n number) span.Time {
	epoch, _ := ParseEpoch(o.year)
	t, _ := n.times(o.unit)
	return min(t, 1<<62) + epoch
}

// Open reports whether the values so far fit another epoch.
func (e *Epochs) Open() bool { return len(e.possible) > 0 }

func (e *Epochs) asUnix() (number, otherEpoch) {
	n, _ := parseCell(e.example)
	return n, otherEpoch{year: "1970", unit: unitFor(n.magnitude())}
}

// NotUnix reports whether the values fit another epoch, and would lie centuries ahead as Unix times.
func (e *Epochs) NotUnix() bool {
	n, unix := e.asUnix()
	return e.Open() && unix.read(n) > 1e10*second
}

// Doubt returns the error for values that fit several epochs.
func (e *Epochs) Doubt() error {
	return fmt.Errorf("%s: give the year that the numbers count from with --epoch", e.Readings())
}

// Readings says what a value is in each epoch that it fits.
func (e *Epochs) Readings() string {
	n, unix := e.asUnix()
	var readings []string
	for _, o := range append([]otherEpoch{unix}, e.possible...) {
		readings = append(readings, fmt.Sprintf("%s as %s since %s", o.read(n).Time().Format(time.DateOnly), o.unit, o.year))
	}
	return fmt.Sprintf("%.60s is %s", e.example, strings.Join(readings, ", and "))
}

// Recent is in March 1973. From then on, the magnitude of a Unix time reveals its unit.
const Recent = 1e8 * second

// areRecent reports whether a sample has Unix times after [Recent], and no real times before it.
// Placeholders such as 0 and -1 don't count.
func areRecent(sample []string, u Unit) (found bool) {
	for _, text := range sample {
		if n, isNumber := parseCell(text); isNumber {
			t, _ := n.times(u)
			if t < Recent && max(t, -t) > day && otherMeaning(text, n, u) == "" {
				return false
			}
			found = found || t >= Recent && t.Valid()
		}
	}
	return found
}

// otherMeaning names a likelier meaning for a number that would be before [Recent] in unit u, or returns "".
func otherMeaning(text string, n number, u Unit) string {
	const year2106 = 1 << 32 * second
	for u *= 1000; u <= Seconds; u *= 1000 {
		if t, _ := n.times(u); t >= Recent && t < year2106 {
			return "Unix " + u.String()
		}
	}
	if isCompact(text) {
		return "a date"
	} else if _, likely := LikelyJulian(text); likely {
		return "a Julian day"
	}
	return ""
}

// LikelyJulian returns the number in text, and whether as a Julian day it lies
// between the years 1585 and 2406.
func LikelyJulian(text string) (days float64, likely bool) {
	if len(text) < 7 || text[0] != '2' || len(text) > 7 && text[7] != '.' {
		return 0, false
	}
	days, err := strconv.ParseFloat(text, 64)
	return days, err == nil && days >= 2.3e6 && days < 2.6e6
}
