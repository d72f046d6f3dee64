package timetext

import (
	"fmt"
	"math"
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

// unitSince returns the unit in which a number of that size, counted from an epoch
// other than 1970, comes nearest to the 2020s.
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

// otherEpoch is a way to count time that well-known programs use.
type otherEpoch struct {
	year  string
	unit  Unit
	since int // the year before which nobody is likely to have written such a number
}

func otherEpochs() []otherEpoch {
	return []otherEpoch{
		{"1601", Microseconds, 1995},                                                 // Chrome
		{"1601", Ticks, 1995},                                                        // Windows
		{"0001", Ticks, 1995}, {"0001", Milliseconds, 1995}, {"0001", Seconds, 1995}, // .NET
		{"1904", Seconds, 1995},                                                            // QuickTime
		{"1900", Seconds, 1995},                                                            // NTP
		{"2001", Seconds, 2008}, {"2001", Milliseconds, 2008}, {"2001", Nanoseconds, 2008}, // Apple
	}
}

// Epochs finds out whether a column's numbers may count from another year than 1970.
// They may if that makes a recent time of every one. As Unix times, such numbers lie
// between 1977 and about 31 years ago, or decades ahead.
type Epochs struct {
	Now time.Time

	example  string
	possible []otherEpoch
}

// Learn takes evidence from a value. One that is no large number gives none.
func (e *Epochs) Learn(text string) {
	if e.example != "" && len(e.possible) == 0 || Classify(text) != Epoch {
		return
	}
	if e.example == "" {
		e.example, e.possible = strings.Clone(text), otherEpochs()
	}
	n, _ := parseCell(text)
	left := e.possible[:0]
	for _, o := range e.possible {
		if t := o.read(n); t.Valid() && t.Time().Year() >= o.since && t.Time().Before(e.Now.AddDate(1, 0, 0)) {
			left = append(left, o)
		}
	}
	e.possible = left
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

// NotUnix reports whether the epoch is open and, as Unix times, the values lie centuries ahead.
func (e *Epochs) NotUnix() bool {
	n, unix := e.asUnix()
	return e.Open() && unix.read(n) > 1e10*second
}

// Doubt returns the error for an epoch that is open.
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
