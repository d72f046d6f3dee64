package xlsx

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// format is what a number format says about a number's meaning. Presentation, such as rounding,
// currency signs and the order of day and month, is ignored.
type format struct {
	date, clock bool
	elapsed     bool // hours may exceed 24
	digits      int  // the width to which an integer is padded with zeros, as in a postal code
}

func builtinFormat(id int) format {
	between := func(low, high int) bool { return low <= id && id <= high }
	return format{
		// Those from 27 to 36 and from 50 on are East Asian and Thai.
		date:    between(14, 17) || id == 22 || between(27, 31) || between(34, 36) || between(50, 58) || between(71, 74) || id == 77 || id == 81,
		clock:   between(18, 22) || between(32, 33) || between(45, 47) || between(75, 80),
		elapsed: id == 46 || id == 79,
	}
}

var (
	literals     = regexp.MustCompile(`"[^"]*"|[\\_*].`)
	elapsedUnits = regexp.MustCompile(`\[(h+|m+|s+)\]`)
	remarks      = regexp.MustCompile(`\[[^\]]*\]|general|standard|am/pm|a/p`)
)

func parseFormat(code string) (f format) {
	if strings.Trim(code, "0") == "" {
		return format{digits: min(len(code), 30)}
	}
	code = literals.ReplaceAllString(strings.ToLower(code), "")
	f.elapsed = elapsedUnits.MatchString(code)
	code, _, _ = strings.Cut(remarks.ReplaceAllString(code, ""), ";")
	if strings.ContainsAny(code, "#?") || strings.HasPrefix(code, "0") { // letters after digits are a unit
		return format{}
	}
	f.clock = f.elapsed || strings.ContainsAny(code, "hs")
	f.date = strings.ContainsAny(code, "yd") || !f.clock && strings.Contains(code, "m")
	return f
}

// show returns the text of a stored number.
func (f format) show(stored string, from1904 bool) string {
	n, err := strconv.ParseFloat(stored, 64)
	switch size := math.Abs(n); {
	case err != nil:
		return stored
	case (f.date || f.clock) && size < 3e6: // a little beyond the year 9999
		return f.showTime(n, from1904)
	case strings.Trim(stored, "0123456789") == "":
		return strings.Repeat("0", max(f.digits-len(stored), 0)) + stored
	case size >= 1e21 || size < 1e-9 && n != 0:
		return strconv.FormatFloat(n, 'e', -1, 64)
	}
	return strconv.FormatFloat(n, 'f', -1, 64) // 1.1 is stored as 1.1000000000000001
}

// showTime rounds to a millisecond, which is the finest that Excel keeps.
func (f format) showTime(days float64, from1904 bool) string {
	const day = 24 * 60 * 60 * 1000
	ms := int64(math.Round(days * day))
	// 1900 is counted as a leap year, so the epoch differs before and after its February.
	epoch := time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC)
	switch {
	case f.elapsed || !f.date && ms < day || !from1904 && 0 <= ms && ms < day && f.clock:
		sign := ""
		if ms < 0 {
			sign, ms = "-", -ms
		}
		return fmt.Sprintf("%s%02d%s", sign, ms/(day/24), time.UnixMilli(ms).UTC().Format(":04:05.999"))
	case from1904:
		epoch = time.Date(1904, 1, 1, 0, 0, 0, 0, time.UTC)
	case 0 <= ms && ms < day:
		return "1900-01-00" // Excel shows this for a formula that refers to an empty cell
	case ms/day == 60:
		return "1900-02-29"
	case 0 < ms && ms < 60*day:
		epoch = epoch.AddDate(0, 0, 1)
	}
	t := time.UnixMilli(epoch.UnixMilli() + ms).UTC()
	if !f.clock && ms%day == 0 {
		return t.Format(time.DateOnly)
	}
	return t.Format("2006-01-02 15:04:05.999")
}
