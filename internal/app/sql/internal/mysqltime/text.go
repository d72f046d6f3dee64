package mysqltime

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	spacedTime  = regexp.MustCompile(`^(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T]+(\d\d?)(?::(\d\d?)(?::(\d\d?)(?:\.(\d*))?)?)? ?(Z|[-+]\d\d:\d\d)?)?$`)
	compactTime = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)(?:T?(\d\d)(\d\d)(\d\d)(?:\.(\d*))?(Z)?)?$`)
	zoneOffset  = regexp.MustCompile(`^([-+])([01]?\d):([0-5]\d)$`)
)

func atoi(digits string) int {
	n, _ := strconv.Atoi(digits) // 0 for a part that is left out
	return n
}

// Parse reads a whole text as a time in UTC. Digits beyond microseconds are cut.
func Parse(s string) (_ time.Time, ok bool) {
	s = strings.TrimSpace(s)
	parts := spacedTime.FindStringSubmatch(s)
	if parts == nil {
		if parts = compactTime.FindStringSubmatch(s); parts == nil {
			return time.Time{}, false
		}
	}
	var n [6]int
	for i := range n {
		n[i] = atoi(parts[i+1])
	}
	t := time.Date(n[0], time.Month(n[1]), n[2], n[3], n[4], n[5], atoi((parts[7] + "000000")[:6])*1000, time.UTC)
	offset, _ := parseOffset(parts[8])
	return t.Add(-offset), n[0] > 0 && n == [...]int{t.Year(), int(t.Month()), t.Day(), t.Hour(), t.Minute(), t.Second()}
}

func parseOffset(s string) (_ time.Duration, ok bool) {
	parts := zoneOffset.FindStringSubmatch(s)
	if parts == nil {
		return 0, false
	}
	return time.Duration(atoi(parts[1]+"1")*(atoi(parts[2])*60+atoi(parts[3]))) * time.Minute, true
}

// layouts has Go's layout for each specifier of date_format that has one.
var layouts = map[byte]string{
	'a': "Mon", 'b': "Jan", 'c': "1", 'd': "02", 'e': "2", 'H': "15", 'h': "03", 'I': "03", 'i': "04", 'j': "002", 'l': "3", 'M': "January",
	'm': "01", 'p': "PM", 'r': "03:04:05 PM", 'S': "05", 's': "05", 'T': "15:04:05", 'W': "Monday", 'Y': "2006", 'y': "06",
}

// weekModes has the mode of week() for each specifier of a week, or of its year.
var weekModes = map[byte]int64{'U': 0, 'u': 1, 'V': 2, 'v': 3, 'X': 2, 'x': 3}

// Format writes t as date_format does.
func Format(t time.Time, format string) string {
	var out []byte
	for i := 0; i < len(format); i++ {
		if format[i] != '%' || i == len(format)-1 {
			out = append(out, format[i])
			continue
		}
		i++
		switch c := format[i]; c {
		case 'D':
			suffix := "th"
			if d := t.Day(); d%10 >= 1 && d%10 <= 3 && d/10 != 1 {
				suffix = [...]string{"st", "nd", "rd"}[d%10-1]
			}
			out = fmt.Append(out, t.Day(), suffix)
		case 'f':
			out = fmt.Appendf(out, "%06d", t.Nanosecond()/1000)
		case 'k':
			out = fmt.Append(out, t.Hour())
		case 'w':
			out = fmt.Append(out, int(t.Weekday()))
		case 'U', 'u', 'V', 'v':
			_, week := Week(t, weekModes[c])
			out = fmt.Appendf(out, "%02d", week)
		case 'X', 'x':
			year, _ := Week(t, weekModes[c])
			out = fmt.Appendf(out, "%04d", year)
		default:
			if layout, ok := layouts[c]; ok {
				out = t.AppendFormat(out, layout)
			} else {
				out = append(out, c)
			}
		}
	}
	return string(out)
}
