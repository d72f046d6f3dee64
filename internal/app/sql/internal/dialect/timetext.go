//go:build gms_pure_go

package dialect

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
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

// parseTime reads a whole text as a time in UTC. Digits beyond microseconds are cut.
func parseTime(s string) (_ time.Time, ok bool) {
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

func formatTime(t time.Time, format string) any {
	if format == "" {
		return nil
	}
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
			_, week := weekOf(t, weekModes[c])
			out = fmt.Appendf(out, "%02d", week)
		case 'X', 'x':
			year, _ := weekOf(t, weekModes[c])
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

// scanned has, for each specifier that str_to_date takes, a pattern and the layout by which Go reads its match.
var scanned = map[string][2]string{
	"%Y": {`\d{4}`, "2006"}, "%m": {`\d\d?`, "1"}, "%c": {`\d\d?`, "1"}, "%b": {`\pL{3}`, "Jan"}, "%M": {`\pL+`, "January"},
	"%d": {`\d\d?`, "2"}, "%e": {`\d\d?`, "2"}, "%H": {`\d\d?`, "15"}, "%k": {`\d\d?`, "15"}, "%h": {`\d\d?`, "3"}, "%I": {`\d\d?`, "3"},
	"%l": {`\d\d?`, "3"}, "%i": {`\d\d?`, "4"}, "%s": {`\d\d?`, "5"}, "%S": {`\d\d?`, "5"}, "%p": {`\pL\pL`, "PM"}, "%T": {`\d\d?:\d\d?:\d\d?`, "15:4:5"},
}

var (
	specifier = regexp.MustCompile(`%.`)
	dateParts = []string{"Y", "mcbM", "de"}
)

// scanTime builds str_to_date. A text must match the whole format, which must have a whole date.
func scanTime(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	format, _ := constantOf(ctx, args[1]).(string)
	var letters string
	var layout []string
	pattern := regexp.MustCompile(`^\s*` + specifier.ReplaceAllStringFunc(regexp.QuoteMeta(strings.ToValidUTF8(format, "")), func(s string) string {
		part, ok := scanned[s]
		if !ok || len(letters) > len(scanned) {
			refuse("str_to_date doesn't take %s here: use each of %%Y, %%m, %%b, %%M, %%d, %%H, %%h, %%p, %%i, %%s and %%T at most once", s)
		}
		letters, layout = letters+s[1:], append(layout, part[1])
		return "(" + part[0] + ")"
	}) + `\s*$`)
	for _, part := range dateParts {
		if !strings.ContainsAny(letters, part) {
			refuse("the format of str_to_date must be a constant with the year, the month and the day")
		}
	}
	t := gms.Type(types.Date)
	if len(letters) > len(dateParts) {
		t = datetimeType(0)
	}
	return newCall(ctx, name, t, strict(func(ctx *gms.Context, v values) any {
		if parts := pattern.FindStringSubmatch(v.text(0)); parts != nil {
			if t, err := time.Parse(strings.Join(layout, "|"), strings.ToUpper(strings.Join(parts[1:], "|"))); err == nil {
				return t
			}
		}
		return warn(ctx, v[0], "time in the format of str_to_date")
	}), args...)
}
