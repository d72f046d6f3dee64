package timetext

import (
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

const (
	second span.Time = 1e6
	minute           = 60 * second
	hour             = 60 * minute
	day              = 24 * hour
)

// parts is a textual time split into its components, with nothing assumed yet.
type parts struct {
	date      [3]int // year, month, day; as written if unordered
	hasDate   bool
	unordered bool // neither a month's name nor a leading year shows the order
	shortYear bool
	vague     bool // it lacks a year, a month or a day of the month, as 2024-03 and 2024-061 do
	mark      byte // the separator between the date's numbers

	clock    span.Time // since midnight
	hasClock bool
	meridiem bool // AM or PM was written
	cut      bool // digits finer than a microsecond were dropped

	offset    span.Time
	hasOffset bool
	zone      string // a name, which an offset overrules
}

// wall returns the time on the wall clock, counted as if it were UTC.
func (s *parts) wall(order Order) (span.Time, bool) {
	y, m, d := s.date[0], s.date[1], s.date[2]
	if s.unordered {
		switch {
		case order == DMY:
			y, d = d, y
		case order == MDY:
			y, m, d = d, y, m
		case !s.shortYear:
			return 0, false
		}
	}
	if s.shortYear {
		y = 1969 + (y+31)%100 // as POSIX has it: 69 is 1969, 68 is 2068
	}
	if m < 1 || m > 12 || d < 1 || d > 28 && d > time.Date(y, time.Month(m)+1, 0, 0, 0, 0, 0, time.UTC).Day() {
		return 0, false
	}
	return span.FromTime(time.Date(y, time.Month(m), d, 0, 0, 0, 0, time.UTC)) + s.clock, true
}

// orders returns the orders in which an unordered date is valid. A two-digit year comes first only
// in dates with dashes.
func (s *parts) orders() (set Order) {
	for _, o := range [...]Order{DMY, MDY, YMD} {
		if _, ok := s.wall(o); ok && (o != YMD || s.mark == '-') {
			set |= o
		}
	}
	return set
}

// parse splits text, and reports whether it holds a date or a time of day.
func (s *parts) parse(text string) bool {
	if s.parseISO(text) {
		return true
	}
	p := freeParser{rest: text}
	ok := p.parse()
	*s = p.parts
	return ok
}

// parseLoosely is parse, but also takes the forms of file names and some loggers, such as 20170301:0910 and
// 2017-03-01_09-10-00. These forms aren't used to detect times in ordinary fields, since names and codes look
// the same.
func (s *parts) parseLoosely(text string) bool {
	if s.parse(text) {
		return true
	}
	p := freeParser{rest: text, loose: true}
	ok := p.parse()
	*s = p.parts
	return ok && (s.hasDate || strings.Contains(text, ":"))
}

// parseISO is the fast path for the commonest form: RFC 3339, with or without its zone.
func (s *parts) parseISO(t string) bool {
	if len(t) < 19 || t[4] != '-' || t[7] != '-' || t[10] != 'T' && t[10] != ' ' || t[13] != ':' || t[16] != ':' {
		return false
	}
	century, y, m, d := pair(t, 0), pair(t, 2), pair(t, 5), pair(t, 8)
	hh, mm, ss := pair(t, 11), pair(t, 14), pair(t, 17)
	if century|y|m|d|hh|mm|ss < 0 || hh > 23 || mm > 59 || ss > 59 {
		return false
	}
	*s = parts{date: [3]int{century*100 + y, m, d}, hasDate: true, hasClock: true}
	s.clock = span.Time(hh*3600+mm*60+ss) * second
	t = s.addFraction(t[19:])
	if s.hasOffset = t == "Z"; !s.hasOffset && t != "" {
		s.offset, t, s.hasOffset = cutOffset(t)
	}
	return t == "" || t == "Z"
}

// addFraction adds the fraction of a second that t may begin with.
func (s *parts) addFraction(t string) (rest string) {
	if len(t) < 2 || t[0] != '.' && t[0] != ',' || !isDigit(t[1]) {
		return t
	}
	digits, rest := cutDigits(t[1:])
	for i, place := 0, second/10; i < len(digits); i, place = i+1, place/10 {
		s.clock += span.Time(digits[i]-'0') * place
		s.cut = s.cut || place == 0 && digits[i] != '0'
	}
	return rest
}

// cutOffset reads +1, +01, +0100, +01:00, or the +00:53:28 of a local mean time.
func cutOffset(t string) (offset span.Time, rest string, ok bool) {
	if t == "" || t[0] != '+' && t[0] != '-' {
		return 0, t, false
	}
	hh, rest := cutDigits(t[1:])
	mm := "00"
	if len(hh) > 2 {
		hh, mm = hh[:len(hh)-2], hh[len(hh)-2:]
	} else if after, found := strings.CutPrefix(rest, ":"); found {
		mm, rest = cutDigits(after)
	}
	if hh == "" || len(hh) > 2 || len(mm) != 2 || atoi(hh) > 23 || atoi(mm) > 59 {
		return 0, t, false
	}
	offset = span.Time(atoi(hh))*hour + span.Time(atoi(mm))*minute
	if len(t)-len(rest) == len("+00:53") && len(rest) >= 3 && rest[0] == ':' && uint(pair(rest, 1)) < 60 {
		offset, rest = offset+span.Time(pair(rest, 1))*second, rest[3:]
	}
	if t[0] == '-' {
		offset = -offset
	}
	return offset, rest, true
}

// pair returns the two digits at i, or -1.
func pair(t string, i int) int {
	if !isDigit(t[i]) || !isDigit(t[i+1]) {
		return -1
	}
	return int(t[i]-'0')*10 + int(t[i+1]-'0')
}

func isDigit(c byte) bool { return c-'0' <= 9 }

func cutDigits(t string) (digits, rest string) {
	i := 0
	for i < len(t) && isDigit(t[i]) {
		i++
	}
	return t[:i], t[i:]
}

// atoi converts a short string that is known to hold only digits.
func atoi(digits string) (n int) {
	for i := range len(digits) {
		n = n*10 + int(digits[i]-'0')
	}
	return n
}

// Plain is a fast [span.Parse] for the forms that programs send: RFC 3339 and Unix seconds. If ok
// is false, span.Parse may still accept the text. Either way, cut reports digits finer than a
// microsecond.
func Plain(text string) (t span.Time, cut, ok bool) {
	var s parts
	if n, isNumber := parseNumber(text); isNumber {
		t, cut = n.times(Seconds)
		return t, cut, t.Valid() && text[0] != '+' && !strings.ContainsAny(text, "eE")
	}
	if !s.parseISO(text) {
		return 0, s.parse(text) && s.cut, false
	}
	t, ok = s.wall(0)
	t -= s.offset
	rfc := !s.hasOffset || text[len(text)-1] == 'Z' || text[len(text)-3] == ':' && isDigit(text[len(text)-5]) && text[len(text)-6] != ':'
	return t, s.cut, ok && rfc && t.Valid()
}
