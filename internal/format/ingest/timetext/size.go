package timetext

import "strconv"

// Recent is the time from which the size of a Unix time shows its unit, in March 1973.
const Recent = 1e8 * second

// areRecent reports whether a sample has Unix times after [Recent], and none that are
// truly before it. Placeholders such as 0 and -1 don't count.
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

// otherMeaning says what likely time a number is that in unit u lies before [Recent].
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

// ChecksSize reports whether Read refuses some numbers that lie before [Recent].
func (c *Column) ChecksSize() bool { return c.recent }
