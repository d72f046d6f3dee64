package jsonstore

import (
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

const (
	microsecond span.Time = 1
	millisecond           = 1000 * microsecond
	second                = 1000 * millisecond
	day                   = 86400 * second
	year                  = 365 * day
)

// timeFormat is a way to write a time.
type timeFormat struct {
	name      string
	step      span.Time // its resolution
	layout    string    // if it is text
	perSecond int64     // if it is a number
}

func timeFormatOf(key, name string) (timeFormat, error) {
	var names []string
	for _, s := range []timeFormat{
		{"rfc3339", second, time.RFC3339, 0},
		{"rfc3339_ms", millisecond, "2006-01-02T15:04:05.000Z", 0},
		{"rfc3339_us", microsecond, "2006-01-02T15:04:05.000000Z", 0},
		{"date", day, time.DateOnly, 0},
		{"unix", second, "", 1},
		{"unix_fraction", microsecond, "", 1},
		{"unix_ms", millisecond, "", 1e3},
		{"unix_us", microsecond, "", 1e6},
		{"unix_ns", microsecond, "", 1e9},
	} {
		names = append(names, s.name)
		if s.name == name {
			return s, nil
		}
	}
	return timeFormat{}, fmt.Errorf("%s is one of %s, not %q", key, strings.Join(names, ", "), name)
}

func (s timeFormat) floor(t span.Time) span.Time { return t - (t%s.step+s.step)%s.step }
func (s timeFormat) ceil(t span.Time) span.Time  { return s.floor(t + s.step - 1) }

// write formats t, which must be a multiple of the step.
func (s timeFormat) write(t span.Time) string {
	if s.layout != "" {
		return t.Time().Format(s.layout)
	}
	n := big.NewRat(int64(t), int64(second))
	n.Mul(n, big.NewRat(s.perSecond, 1))
	if n.IsInt() {
		return n.RatString()
	}
	return strings.TrimRight(n.FloatString(6), "0")
}

// read parses a time of any precision. It returns false for a time outside the years 1 to 9999.
func (s timeFormat) read(text string) (t time.Time, ok bool) {
	if s.layout != "" {
		t, ok = readText(text)
	} else {
		t, ok = s.readNumber(text)
	}
	return t, ok && span.FromTime(t).Valid()
}

func readText(text string) (time.Time, bool) {
	if t, err := time.Parse(time.RFC3339Nano, text); err == nil {
		return t, true
	}
	if len(text) < len(time.DateOnly) || text[4] != '-' { // a number or "now" would be a guess
		return time.Time{}, false
	}
	t, err := span.Parse(text, time.Time{})
	return t.Time(), err == nil
}

func (s timeFormat) readNumber(text string) (time.Time, bool) {
	// Checking the float first avoids exact arithmetic on a huge exponent.
	rough, err := strconv.ParseFloat(text, 64)
	if err != nil || len(text) > 64 || strings.Trim(text, "0123456789+-.eE") != "" || math.Abs(rough) > 1e12*float64(s.perSecond) {
		return time.Time{}, false
	}
	if n, err := strconv.ParseInt(text, 10, 64); err == nil || rough == 0 {
		return time.Unix(n/s.perSecond, n%s.perSecond*(1e9/s.perSecond)), true
	}
	exact, ok := new(big.Rat).SetString(text)
	if !ok {
		return time.Time{}, false
	}
	nanos := new(big.Int).Mul(exact.Num(), big.NewInt(1e9/s.perSecond))
	seconds, rest := nanos.Div(nanos, exact.Denom()).DivMod(nanos, big.NewInt(1e9), new(big.Int))
	return time.Unix(seconds.Int64(), rest.Int64()), true
}
