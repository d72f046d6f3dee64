package timetext

import (
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/timesplice/timesplice/catalog/span"
)

// freeParser parses a time in free form. It collects numbers, a month's name, a time of day and a
// zone in any order, and then checks that they make a date. Any word or symbol that doesn't fit
// makes the parse fail.
type freeParser struct {
	parts
	rest    string
	numbers [3]string
	count   int
	month   int // if it was named
	monthAt int // how many numbers came before its name
	week    bool
	afterT  bool
	loose   bool // see [parts.parseLoosely]
	before  rune // the first character of the previous token
}

func (p *freeParser) parse() bool {
	if len(p.rest) > 100 {
		return false
	}
	p.rest = trimGoSuffix(p.rest)
	for p.rest != "" {
		c, size := utf8.DecodeRuneInString(p.rest)
		ok := true
		switch {
		case c < utf8.RuneSelf && isDigit(byte(c)):
			ok = p.number()
		case unicode.IsSpace(c) || strings.ContainsRune(",./-年月日", c):
			if p.count == 1 && p.mark == 0 {
				p.mark = p.rest[0]
			}
			p.rest = p.rest[size:]
		case c == ':' && p.count == 2 && p.month != 0: // 10/Oct/2000:13:55:36
			p.rest = p.rest[size:]
		case p.loose && !p.hasClock && p.count > 0 && (c == '_' || p.dateIsWhole() && strings.ContainsRune(":;|@", c)):
			if p.afterT = c == '_' && p.dateIsWhole(); p.mark == 0 {
				p.mark = p.rest[0]
			}
			p.rest = p.rest[size:]
		case c == '(' || c == '[':
			ok = p.bracket()
		default:
			ok = p.word()
		}
		if p.before = c; !ok {
			return false
		}
	}
	return p.assemble()
}

var goSuffix = regexp.MustCompile(`^(\d{4}-\d\d-\d\d \d\d:\d\d:[\d.]+ [+-]\d{4}) (?:[A-Za-z]{3,5}|[+-]\d\d|[+-]\d{4})(?: m=[+-][\d.]+)?$`)

// trimGoSuffix drops what Go's Time.String writes after the offset: the name of the
// zone, which may be a number, and the reading of the monotonic clock.
func trimGoSuffix(text string) string {
	if len(text) >= len("2006-01-02 15:04:05 -0700 MST") && text[4] == '-' {
		if m := goSuffix.FindStringSubmatch(text); m != nil {
			return m[1]
		}
	}
	return text
}

func (p *freeParser) dateIsWhole() bool {
	return p.count == 3 || p.count == 2 && (p.month != 0 || p.week || len(p.numbers[1]) == 3)
}

func (p *freeParser) number() bool {
	digits, rest := cutDigits(p.rest)
	switch {
	case p.loose && len(digits) <= 2 && p.count+min(p.month, 1) == 2 && !p.dateIsWhole() && !unicode.IsSpace(p.before): // 01MAR17:09:10
	case len(digits) <= 2 && (strings.HasPrefix(rest, ":") || meridiemAhead(rest)):
		return p.readClock()
	case p.week && p.count == 2 && len(digits) == 1: // the day of the week
	case p.dateIsWhole():
		return p.readClock()
	case p.count == 0 && (len(digits) == 8 || len(digits) == 12 || len(digits) == 14):
		p.numbers, p.count, p.rest = [3]string{digits[:4], digits[4:6], digits[6:8]}, 3, p.rest[8:]
		return true
	case len(digits) > 4:
		return false
	}
	p.numbers[p.count], p.rest = digits, rest
	p.count++
	return true
}

func meridiemAhead(t string) bool {
	t = strings.TrimSpace(t)
	return len(t) >= 2 && (strings.EqualFold(t[:2], "am") || strings.EqualFold(t[:2], "pm"))
}

// readClock reads 9, 9:05, 09.05.30, 0905 or 090530, the seconds with a fraction.
func (p *freeParser) readClock() bool {
	var hms [3]int
	digits, rest := cutDigits(p.rest)
	parts := 1
	switch len(digits) {
	case 1, 2:
		hms[0] = atoi(digits)
		for marks := p.clockMarks(rest); parts <= len(marks) && len(rest) >= 3 && pair(rest, 1) >= 0 && rest[0] == marks[parts-1]; parts++ {
			hms[parts], rest = pair(rest, 1), rest[3:]
			if marks == "hm" && (len(rest) == 1 && rest[0] == "ms"[parts-1]) {
				rest = ""
			}
		}
	case 9: // with milliseconds
		if !p.loose {
			return false
		}
		hms, parts = [3]int{pair(digits, 0), pair(digits, 2), pair(digits, 4)}, 3
		p.addFraction("." + digits[6:])
	case 4, 6:
		for parts = 0; 2*parts < len(digits); parts++ {
			hms[parts] = pair(digits, 2*parts)
		}
	default:
		return false
	}
	if parts == 1 && !p.afterT && !meridiemAhead(rest) {
		return false // a number beside a date need not be an hour
	}
	if parts == 3 && p.loose && len(rest) >= 4 && strings.ContainsAny(rest[:1], ":_") && pair(rest, 1) >= 0 && isDigit(rest[3]) {
		rest = p.addFraction("." + rest[1:])
	} else if parts == 3 {
		rest = p.addFraction(rest)
	}
	// The end of a day may be 24:00, and a leap second counts as the following second.
	p.clock += span.Time(hms[0]*3600+hms[1]*60+hms[2]) * second
	ok := !p.hasClock && hms[1] < 60 && hms[2] <= 60 && (hms[0] < 24 || p.clock == day) && (rest == "" || !isDigit(rest[0]))
	p.rest, p.hasClock = rest, true
	return ok && p.readOffset()
}

// clockMarks returns what must come before the minutes and before the seconds, given what follows the hour.
func (p *freeParser) clockMarks(rest string) string {
	switch {
	case rest == "":
	case rest[0] == ':':
		return "::"
	case rest[0] == '.':
		return ".."
	case !p.loose:
	case rest[0] == '_':
		return "__"
	case rest[0] == 'h':
		return "hm"
	case rest[0] == '-' && (p.before != ' ' || strings.Count(rest, "-") > 1): // 09-10 after a space may be two hours
		return "--"
	}
	return ""
}

// readOffset reads a UTC offset, if one comes next.
func (p *freeParser) readOffset() bool {
	t := strings.TrimLeft(p.rest, " ")
	if len(t) < 2 || t[0] != '+' && t[0] != '-' || !isDigit(t[1]) {
		return true
	}
	again := p.hasOffset
	p.offset, p.rest, p.hasOffset = cutOffset(t)
	return p.hasOffset && !again
}

// bracket reads a zone's name in brackets, or a comment that follows an offset.
func (p *freeParser) bracket() bool {
	end := strings.IndexAny(p.rest, ")]")
	if end < 0 {
		return false
	}
	p.zone, p.rest = p.rest[1:end], p.rest[end+1:]
	return p.hasOffset || looksLikeZone(p.zone)
}

func (p *freeParser) word() bool {
	end := strings.IndexFunc(p.rest, func(c rune) bool { return !unicode.IsLetter(c) })
	if end < 0 {
		end = len(p.rest)
	}
	text := p.rest
	word := text[:end]
	p.rest = text[end:]
	is := func(words ...string) bool {
		return slices.ContainsFunc(words, func(w string) bool { return len(word) == len(w) && beginsWith(w, word) })
	}

	if is("a", "p") && len(p.rest) >= 2 && strings.EqualFold(p.rest[:2], ".m") {
		p.rest = p.rest[2:]
		return p.readMeridiem(is("p"))
	}
	switch month := monthOf(word); {
	case is("am", "pm"):
		return p.readMeridiem(is("pm"))
	case month != 0 && p.month == 0:
		p.month, p.monthAt = month, p.count
	case is("w") && p.count == 1:
		p.week = true
	case is("t", "st", "nd", "rd", "th", "at", "of", "de", "um", "uhr"):
		p.afterT = is("t")
		return p.count > 0
	case isWeekday(word):
	default:
		return p.readZone(text, word)
	}
	return true
}

func (p *freeParser) readMeridiem(pm bool) bool {
	ok := p.hasClock && !p.meridiem && p.clock < 13*hour
	p.clock, p.meridiem = p.clock%(12*hour), true
	if pm {
		p.clock += 12 * hour
	}
	return ok && p.readOffset()
}

// readZone reads the zone that text begins with: CET, GMT+0100, Europe/Oslo.
func (p *freeParser) readZone(text, word string) bool {
	if strings.HasPrefix(p.rest, "/") {
		word, p.rest, _ = strings.Cut(text, " ")
	}
	if p.zone != "" || !p.hasClock && !p.dateIsWhole() || !looksLikeZone(word) {
		return false
	}
	p.zone = word
	return p.readOffset()
}

// assemble makes a date of the numbers.
func (p *freeParser) assemble() bool {
	a, b, c := p.numbers[0], p.numbers[1], p.numbers[2]
	short := func(n string) bool { return len(n) <= 2 }
	p.hasDate, p.vague = true, p.week || p.count+min(p.month, 1) < 3
	switch named := p.month != 0; {
	case p.count == 0 && !named:
		p.hasDate = false
		return p.hasClock
	case p.week:
		return !named && p.count > 1 && len(a) == 4 && p.setWeek(atoi(a), atoi(b), max(atoi(c), 1))
	case named && p.count == 1 && len(a) == 4 && !p.hasClock: // March 2024
		p.date = [3]int{atoi(a), p.month, 1}
	case named && p.count == 2 && len(a) == 4 && short(b): // 2024-Mar-01
		p.date = [3]int{atoi(a), p.month, atoi(b)}
	case named && p.count == 2 && short(a) && (len(b) == 4 || len(b) == 2) && p.monthAt < 2:
		p.date, p.shortYear = [3]int{atoi(b), p.month, atoi(a)}, short(b)
	case named:
		return false
	case p.count == 3 && len(a) == 4 && short(b) && short(c):
		p.date = [3]int{atoi(a), atoi(b), atoi(c)}
	case p.count == 3 && short(a) && short(b) && (len(c) == 4 || len(c) == 2) && p.mark != ',':
		p.date, p.unordered, p.shortYear = [3]int{atoi(a), atoi(b), atoi(c)}, true, short(c)
	case p.count == 2 && len(a) == 4 && len(b) == 2 && p.mark == '-' && !p.hasClock: // 2024-03
		p.date = [3]int{atoi(a), atoi(b), 1}
	case p.count == 2 && len(a) == 4 && len(b) == 3 && p.mark == '-': // the day of the year
		p.setDate(time.Date(atoi(a), 1, atoi(b), 0, 0, 0, 0, time.UTC))
		return p.date[0] == atoi(a)
	default:
		return false
	}
	return true
}

// setWeek sets the date from an ISO week. January 4 always lies in week 1.
func (s *parts) setWeek(year, week, weekday int) bool {
	jan4 := time.Date(year, 1, 4, 0, 0, 0, 0, time.UTC)
	t := jan4.AddDate(0, 0, 7*(week-1)+weekday-1-int(jan4.Weekday()+6)%7)
	s.setDate(t)
	y, w := t.ISOWeek()
	return y == year && w == week
}

func (s *parts) setDate(t time.Time) { s.date = [3]int{t.Year(), int(t.Month()), t.Day()} }

// monthOf returns the month that word names in English, German, French or Spanish, or 0. The word may be an
// abbreviation of three letters or more.
func monthOf(word string) (month int) {
	if len(word) < 3 {
		return 0
	}
	for i, names := range [...][4]string{
		{"january", "januar", "janvier", "enero"},
		{"february", "februar", "février", "febrero"},
		{"march", "märz", "mars", "marzo"},
		{"april", "april", "avril", "abril"},
		{"may", "mai", "mai", "mayo"},
		{"june", "juni", "juin", "junio"},
		{"july", "juli", "juillet", "julio"},
		{"august", "august", "août", "agosto"},
		{"september", "september", "septembre", "septiembre"},
		{"october", "oktober", "octobre", "octubre"},
		{"november", "november", "novembre", "noviembre"},
		{"december", "dezember", "décembre", "diciembre"},
	} {
		for _, name := range names {
			if !abbreviates(word, name) {
				continue
			}
			if month != 0 && month != i+1 {
				return 0 // "jui"
			}
			month = i + 1
		}
	}
	return month
}

func isWeekday(word string) bool {
	for d := time.Sunday; d <= time.Saturday && len(word) >= 3; d++ {
		if abbreviates(word, d.String()) {
			return true
		}
	}
	return false
}

func abbreviates(word, name string) bool {
	return len(word) >= 3 && len(word) <= len(name) && beginsWith(name, word)
}

// beginsWith reports whether name begins with word, in any letter case. Name must start with an ASCII letter.
func beginsWith(name, word string) bool {
	return word[0]|0x20 == name[0]|0x20 && strings.EqualFold(word, name[:len(word)])
}
