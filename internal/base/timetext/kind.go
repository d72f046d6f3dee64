package timetext

import "strings"

// Kind is what a value looks like.
type Kind uint8

// The kinds of value.
const (
	Other    Kind = iota
	Number        // a number that is unlikely to be a time
	Epoch         // a likely Unix time: after 1973 in some unit
	Serial        // a likely spreadsheet date, in days
	Clock         // a time of day
	Date          // without a time of day
	DateTime      // without a zone
	Instant       // with a zone
)

// Classify says what text looks like. A range looks like its start.
func Classify(text string) Kind {
	var s parts
	n, isNumber := parseCell(text)
	switch size := n.magnitude(); {
	case isNumber && isCompact(text) && len(text) == 8:
		return Date
	case isNumber && isCompact(text):
		return DateTime
	case isNumber && size >= 1e8 && size < 1e19:
		return Epoch
	case isNumber && (size >= 20000 && size < 60000 || size == 2958465) && !n.negative: // 1954 to 2064, or 9999-12-31
		return Serial
	case isNumber:
		return Number
	}
	if !s.parseLoosely(text) {
		var r rangeParts
		if !r.parse(text, Layout{}) {
			return Other
		}
		if s = r.from; !s.hasDate {
			s = r.to
		}
	}
	switch {
	case !s.hasDate:
		return Clock
	case s.unordered && s.orders() == 0:
		return Other
	case s.hasOffset || s.zone != "":
		return Instant
	case s.hasClock:
		return DateTime
	}
	return Date
}

// IsUnusual reports whether text is a range, or a time in a form that could also be a name or a code.
func IsUnusual(text string) bool {
	var s parts
	return Classify(text) >= Date && (!s.parse(text) || strings.Contains(s.zone, "/") && !IsZone(s.zone))
}

// isCompact reports whether a number is a date such as 20240301 or 202403011230.
func isCompact(text string) bool {
	var s parts
	if _, rest := cutDigits(text); rest != "" || len(text) < 8 || !s.parse(text) {
		return false
	}
	_, ok := s.wall(0)
	return ok && s.date[0] >= 1900 && s.date[0] < 2100
}
