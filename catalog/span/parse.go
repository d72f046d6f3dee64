package span

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	unixSeconds = regexp.MustCompile(`^(-?)(\d+)(?:\.(\d+))?$`)
	// An unescaped "+" in a URL arrives as a space.
	lostPlus     = regexp.MustCompile(`^(now|.*:\d\d(?:\.\d+)?) (\d[\w:.]*)$`)
	leadingUnits = regexp.MustCompile(`^(\d{1,6})([wd])`)
)

// Parse reads a time as people write it in a request: RFC 3339 (seconds and
// zone may be left out; the default is UTC), a date, Unix seconds with an
// optional fraction, or "now" with an optional offset such as "now-2h".
// Digits finer than a microsecond are cut.
func Parse(text string, now time.Time) (Time, error) {
	text = strings.TrimSpace(text)
	t, ok := parse(text, now)
	if !ok {
		t, ok = parse(lostPlus.ReplaceAllString(text, "$1+$2"), now)
	}
	switch {
	case !ok:
		return 0, fmt.Errorf("%q is not a time: use RFC 3339 (2024-03-01T12:00:00Z), a date, Unix seconds or now-2h", text)
	case !t.Valid():
		return 0, fmt.Errorf("%q lies outside the years 1 to 9999 (a number counts seconds)", text)
	}
	return t, nil
}

func parse(text string, now time.Time) (Time, bool) {
	if offset, ok := strings.CutPrefix(text, "now"); ok {
		return parseRelative(offset, now)
	}
	if len(text) < len(time.DateOnly) || text[4] != '-' {
		return parseUnix(text)
	}
	text = strings.ToUpper(text)
	if len(text) > 10 && text[10] == ' ' {
		text = text[:10] + "T" + text[11:]
	}
	for _, layout := range [...]string{
		time.RFC3339, time.DateOnly, "2006-01-02T15:04:05", "2006-01-02T15:04Z07:00", "2006-01-02T15:04",
	} {
		if t, err := time.Parse(layout, text); err == nil {
			return FromTime(t), true
		}
	}
	return 0, false
}

// parseUnix works on the digits, since a float64 can't hold every microsecond.
func parseUnix(text string) (Time, bool) {
	m := unixSeconds.FindStringSubmatch(text)
	if m == nil {
		return 0, false
	}
	micros, err := strconv.ParseInt(m[1]+m[2]+(m[3] + "000000")[:6], 10, 64)
	if err != nil {
		return Max, true
	}
	// Cutting digits moves a time back, before 1970 too, as it does in RFC 3339.
	if m[1] == "-" && len(strings.TrimRight(m[3], "0")) > 6 && Time(micros) > Min {
		micros--
	}
	return Time(micros), true
}

func parseRelative(offset string, now time.Time) (Time, bool) {
	if offset == "" {
		return FromTime(now), true
	}
	d, err := ParseDuration(offset[1:])
	if err != nil || offset[0] != '-' && offset[0] != '+' {
		return 0, false
	}
	if offset[0] == '-' {
		d = -d
	}
	return FromTime(now.Add(d)), true
}

// ParseDuration reads a length of time such as "90s", "1h30m" or "2w". It adds
// weeks and days of 24 hours to the units of [time.ParseDuration], and takes no sign.
func ParseDuration(text string) (time.Duration, error) {
	if text == "0" {
		return 0, nil
	}
	rest, hours := text, 0
	for m := leadingUnits.FindStringSubmatch(rest); m != nil; m = leadingUnits.FindStringSubmatch(rest) {
		n, _ := strconv.Atoi(m[1]) // six digits at most
		if m[2] == "w" {
			n *= 7
		}
		rest, hours = rest[len(m[0]):], hours+24*n
	}
	d, err := time.ParseDuration(strconv.Itoa(hours) + "h" + rest)
	if err != nil || text == "" {
		return 0, fmt.Errorf("%q is not a duration: use a form such as 90s, 1h30m or 15d", text)
	}
	return d, nil
}
