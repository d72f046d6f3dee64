package timetext

import (
	"strings"
	"unicode/utf8"

	"github.com/timesplice/timesplice/catalog/span"
)

// Shape is what one value shows about its column.
type Shape struct {
	// Orders is the set of DMY and MDY in which the value is a date. It is empty for other values.
	Orders Order
	// Ambiguous is set if the two orders give different days, and Dotted if dots separate the numbers.
	Ambiguous, Dotted bool
	// Doubtful is set for a date that may well be something else, such as 1.2.10 or 2024-123.
	Doubtful bool
}

// ShapeOf examines a value that is not a number.
func ShapeOf(text string) (shape Shape) {
	var s parts
	if len(text) < len("1/2/03") || !mayBeDate(text) || !s.parse(text) || !s.hasDate {
		return shape
	}
	for _, order := range [...]Order{DMY, MDY} {
		if _, ok := s.instant(text, order, Zone{}); ok {
			shape.Orders |= order
		}
		if !s.unordered {
			shape.Orders *= DMY | MDY
			break
		}
	}
	shape.Ambiguous = s.unordered && shape.Orders == DMY|MDY && s.date[0] != s.date[1]
	shape.Dotted, shape.Doubtful = s.mark == '.', s.vague || s.shortYear && !s.hasClock
	return shape
}

// mayBeDate quickly rules out words, and most ids and hashes. A date has a digit. If a word begins the text or
// directly follows its first number, the word must be a month, a day of the week, or a mark such as T, W, "th"
// or "am".
func mayBeDate(text string) bool {
	digits, rest := cutDigits(text)
	word := 0
	for word < len(rest) && rest[word]|0x20-'a' < 26 {
		word++
	}
	if word > 0 && len(digits) < len("20240301") && (word == len(rest) || rest[word] < utf8.RuneSelf) {
		switch first := rest[0] | 0x20; {
		case digits == "" && word < 3, word == 1 && first != 't' && first != 'w':
			return false
		case digits == "" && monthOf(rest[:word]) == 0 && !isWeekday(rest[:word]):
			return false
		}
	}
	return strings.ContainsAny(text, "0123456789")
}

// IsISO is a fast test for ISO 8601 times that are certainly valid, so that a caller can skip [ShapeOf]. It
// returns false for some valid times.
func IsISO(text string) bool {
	var s parts
	return s.parseISO(text) && 1 < s.date[0] && s.date[0] < 9999 && 1 <= s.date[1] && s.date[1] <= 12 && 1 <= s.date[2] && s.date[2] <= 28
}

// ReadISO is a fast [ReadOne] in UTC, for RFC 3339 with or without its zone, and for dates such as
// 2024-03-01. It accepts only times that are valid in every zone.
func ReadISO(t string) (_ span.Time, zoned, ok bool) {
	var s parts
	if len(t) == len("2024-03-01") && t[4] == '-' && t[7] == '-' && pair(t, 0)|pair(t, 2) >= 0 {
		s.date = [3]int{pair(t, 0)*100 + pair(t, 2), pair(t, 5), pair(t, 8)}
	} else if !s.parseISO(t) {
		return 0, false, false
	}
	wall, ok := s.wall(0)
	return wall - s.offset, s.hasOffset, ok && 1 < s.date[0] && s.date[0] < 9999
}

// ReadOne parses a value without knowing the rest of its column. A number is a date such as
// 20240301, or else a Unix time in the unit that its size shows. Order may be 0 if the value needs
// none. A time that occurs twice in the zone is the earlier instant.
func ReadOne(text string, order Order, zone Zone) (span.Time, bool) {
	var s parts
	if n, isNumber := parseNumber(text); isNumber && !isCompact(text) {
		t, _ := n.times(unitFor(n.magnitude()))
		return t, t.Valid()
	}
	if !s.parse(text) || !s.hasDate {
		return 0, false
	}
	return s.instant(text, order, zone)
}

func (s *parts) instant(text string, order Order, zone Zone) (span.Time, bool) {
	wall, ok := s.wall(order)
	if !ok || s.unordered && order == 0 {
		return 0, false
	}
	column := Column{Zone: zone}
	reading, err := column.place(text, wall, s, "")
	return reading.Early, err == nil
}
