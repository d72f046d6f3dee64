package timetext

import (
	"encoding/binary"
	"math"
	"math/bits"
	"regexp"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
)

// Unit is what a number counts, in nanoseconds.
type Unit int64

// The units. Those above seconds are for durations only.
const (
	Nanoseconds  Unit = 1
	Ticks        Unit = 100 // of Windows and .NET
	Microseconds Unit = 1e3
	Milliseconds Unit = 1e6
	Seconds      Unit = 1e9
	Minutes           = 60 * Seconds
	Hours             = 60 * Minutes
	Days              = 24 * Hours
	Weeks             = 7 * Days
)

func (u Unit) String() string {
	return map[Unit]string{
		Nanoseconds: "nanoseconds", Microseconds: "microseconds", Milliseconds: "milliseconds", Seconds: "seconds",
		Ticks: "ticks of 100 ns", Minutes: "minutes", Hours: "hours", Days: "days", Weeks: "weeks",
	}[u]
}

// UnitOf returns the unit that a word in lower case names, or 0.
func UnitOf(word string) Unit {
	switch word {
	case "ns", "nanos", "nanosecond", "nanoseconds":
		return Nanoseconds
	case "100ns":
		return Ticks
	case "us", "µs", "usec", "micros", "microsecond", "microseconds":
		return Microseconds
	case "ms", "msec", "millis", "millisecond", "milliseconds":
		return Milliseconds
	case "s", "sec", "secs", "second", "seconds":
		return Seconds
	case "min", "mins", "minute", "minutes":
		return Minutes
	case "h", "hr", "hrs", "hour", "hours":
		return Hours
	case "d", "day", "days":
		return Days
	case "w", "week", "weeks":
		return Weeks
	}
	return 0
}

// number is digits × 10^exp. A float64 couldn't hold every microsecond.
type number struct {
	digits   uint64
	exp      int
	negative bool
	inexact  bool // digits after the 19th were dropped
}

func parseNumber(t string) (n number, ok bool) {
	if t != "" && (t[0] == '-' || t[0] == '+') {
		n.negative, t = t[0] == '-', t[1:]
	}
	i, point := 0, -1
	for ; i < len(t); i++ {
		switch c := t[i] - '0'; {
		case c <= 9 && n.digits < 1e18:
			n.digits = n.digits*10 + uint64(c)
		case c <= 9:
			n.exp++
			n.inexact = n.inexact || c != 0
		case t[i] == '.' && point < 0 && i > 0:
			point = i
		case t[i]|0x20 == 'e' && i > 0:
			power := strings.TrimLeft(t[i+1:], "+-")
			if digits, rest := cutDigits(power); digits == "" || len(digits) > 3 || rest != "" || len(t)-len(power) > i+2 {
				return n, false
			}
			if t[i+1] == '-' {
				n.exp -= atoi(power)
			} else {
				n.exp += atoi(power)
			}
			t = t[:i]
		default:
			return n, false
		}
	}
	if point >= 0 {
		n.exp -= len(t) - point - 1
	}
	return n, len(t) > 0 && point != len(t)-1
}

// parseCell is parseNumber, but also accepts a decimal comma unless that might be a thousands separator.
func parseCell(t string) (number, bool) {
	n, ok := parseNumber(t)
	if ok {
		return n, true
	}
	if i := strings.IndexByte(t, ','); i > 0 && (i > 4 || len(t)-i != 4) && isDigit(t[i-1]) && isDigit(t[len(t)-1]) && !strings.ContainsAny(t, " /:") {
		return parseNumber(t[:i] + "." + t[i+1:])
	}
	return n, false
}

// wholeUnits parses 8 to 18 digits as a valid Unix time. It declines units finer than a microsecond.
func wholeUnits(text string, u Unit) (span.Time, bool) {
	if len(text) < 8 || len(text) > 18 || u < Microseconds {
		return 0, false
	}
	n, ok := eightDigits(text)
	if !ok {
		return 0, false
	}
	for i := 8; i < len(text); i++ {
		if !isDigit(text[i]) {
			return 0, false
		}
		n = n*10 + uint64(text[i]-'0')
	}
	high, t := bits.Mul64(n, uint64(u/Microseconds))
	return span.Time(t), high == 0 && t < 1<<62 && span.Time(t).Valid()
}

// eightDigits parses the first eight bytes of text at once. It joins neighbouring digits, then
// pairs, then the two halves.
func eightDigits(text string) (n uint64, ok bool) {
	const ones = 0x0101010101010101
	n = binary.LittleEndian.Uint64([]byte(text[:8])) ^ '0'*ones
	ok = (n|(n+6*ones))&(0xf0*ones) == 0
	n = (n*10 + n>>8) & 0x00ff00ff00ff00ff
	n = (n*100 + n>>16) & 0x0000ffff0000ffff
	return (n*10000 + n>>32) & 0xffffffff, ok
}

func (n number) magnitude() float64 { return float64(n.digits) * math.Pow10(n.exp) }

// times converts n units to microseconds, or to span.Max on overflow, and reports whether finer
// digits were dropped.
func (n number) times(u Unit) (t span.Time, cut bool) {
	factor, exp := uint64(u/Microseconds), n.exp
	if u < Microseconds {
		factor, exp = uint64(u), exp-3
	}
	hi, lo := bits.Mul64(n.digits, factor)
	for ; exp < 0; exp++ {
		var rest uint64
		lo, rest = bits.Div64(hi%10, lo, 10)
		hi, cut = hi/10, cut || rest != 0
	}
	for ; exp > 0 && hi == 0; exp-- {
		hi, lo = bits.Mul64(lo, 10)
	}
	switch {
	case hi != 0 || lo > 1<<62:
		return span.Max, false
	case n.negative && (cut || n.inexact): // round toward the past, as for a textual time
		return -span.Time(lo) - 1, true
	case n.negative:
		return -span.Time(lo), false
	}
	return span.Time(lo), cut || n.inexact
}

// serial converts a spreadsheet's count of days. A fraction of a day rarely hits a second exactly,
// so it is rounded to a second if that is within its precision, and else to a millisecond.
func (n number) serial() span.Time {
	const epoch = -25569 * day // 1899-12-30
	t, _ := n.times(Days)
	if t == span.Max {
		return t
	}
	slack := max(span.Time(float64(day)*math.Pow10(min(n.exp, 0))), 500)
	if whole := (t + second/2) / second * second; max(whole-t, t-whole) <= slack {
		return epoch + whole
	}
	return epoch + (t+500)/1000*1000
}

var (
	clockLength = regexp.MustCompile(`^(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$`)
	isoLength   = regexp.MustCompile(`^P(?:([\d.]+)D)?(?:T(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+)S)?)?$`)
	namedLength = regexp.MustCompile(`^([\d.]+) ?([a-zµ]+)$`)
)

// Duration reads a length of time: a number of units, 1:30:00, PT1H30M, 1h30m or
// "90 minutes". It is span.Max if it is far too long, and may be negative.
func Duration(text string, u Unit) (length span.Time, ok bool) {
	if n, ok := parseCell(text); ok {
		length, _ = n.times(u)
		return length, true
	}
	sum := func(parts []string, units ...Unit) (total span.Time, ok bool) {
		for i, part := range parts {
			if part == "" {
				continue
			}
			n, isNumber := parseNumber(part)
			t, _ := n.times(units[i])
			if !isNumber || t > 1<<60 {
				return span.Max, isNumber
			}
			total, ok = total+t, true
		}
		return total, ok
	}
	for _, form := range [...]*regexp.Regexp{clockLength, isoLength} {
		if m := form.FindStringSubmatch(text); m != nil {
			return sum(m[1:], Days, Hours, Minutes, Seconds)
		}
	}
	if m := namedLength.FindStringSubmatch(text); m != nil && UnitOf(m[2]) != 0 {
		return sum(m[1:2], UnitOf(m[2]))
	}
	d, err := span.ParseDuration(text)
	return span.Time(d.Microseconds()), err == nil
}
