package span

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	// An unescaped "+" in a URL arrives as a space.
	lostPlus     = regexp.MustCompile(`^(now|.*:\d\d(?:\.\d+)?) (\d[\w:.]*)$`)
	leadingUnits = regexp.MustCompile(`^(\d{1,6})([wd])`)
)

// Parse reads a time as people write it in a request: RFC 3339 (seconds and
// zone may be left out; the default is UTC), a date, Unix seconds with an
// optional fraction, or "now" with an optional offset such as "now-2h".
// Digits finer than a microsecond are cut.
func Parse(text string, now time.Time) (Time, error) { return ParseIn(text, now, time.UTC) }

// ParseIn is [Parse] with another default zone. A time that the zone's clocks skip is moved forward
// by the length of the skip.
func ParseIn(text string, now time.Time, zone *time.Location) (Time, error) {
	text = strings.TrimSpace(text)
	t, ok := parse(text, now, zone)
	if !ok {
		t, ok = parse(lostPlus.ReplaceAllString(text, "$1+$2"), now, zone)
	}
	switch {
	case !ok:
		return 0, fmt.Errorf("%q is not a time: use RFC 3339 (2024-03-01T12:00:00Z), a date, Unix seconds or now-2h", text)
	case !t.Valid():
		return 0, fmt.Errorf("%q lies outside the years 1 to 9999 (a number counts seconds)", text)
	}
	return t, nil
}

func parse(text string, now time.Time, zone *time.Location) (Time, bool) {
	if offset, ok := strings.CutPrefix(text, "now"); ok {
		return parseRelative(offset, now)
	}
	if len(text) < len(time.DateOnly) || text[4] != '-' {
		return parseUnix(text)
	}
	if text = strings.ToUpper(text); len(text) < len(time.DateOnly) {
		return 0, false // some letters are shorter as capitals
	}
	if len(text) > 10 && text[10] == ' ' {
		text = text[:10] + "T" + text[11:]
	}
	layout := layoutOf(text)
	t, err := time.Parse(layout, text)
	if zone != time.UTC && !strings.HasSuffix(layout, "Z07:00") {
		t = onClocksOf(zone, t)
	}
	return FromTime(t), err == nil
}

func onClocksOf(zone *time.Location, wall time.Time) time.Time {
	t := time.Date(wall.Year(), wall.Month(), wall.Day(), wall.Hour(), wall.Minute(), wall.Second(), wall.Nanosecond(), zone)
	// Where a day begins at 01:00, Date may have stepped back into the day before.
	_, offset := t.Zone()
	return t.Add(max(0, wall.Sub(t)-time.Duration(offset)*time.Second))
}

// layoutOf chooses the layout from the shape of the text. Trying layouts in turn would allocate an
// error for each miss, and a batch request has thousands of times.
func layoutOf(text string) string {
	clock := text[len(time.DateOnly):]
	zone := strings.IndexAny(clock, "Z+-")
	if zone >= 0 {
		clock = clock[:zone]
	}
	switch seconds := strings.Count(clock, ":") > 1; {
	case clock == "":
		return time.DateOnly
	case seconds && zone >= 0:
		return time.RFC3339
	case seconds:
		return "2006-01-02T15:04:05"
	case zone >= 0:
		return "2006-01-02T15:04Z07:00"
	}
	return "2006-01-02T15:04"
}

// parseUnix works on the digits, since a float64 can't hold every microsecond.
func parseUnix(text string) (Time, bool) {
	unsigned, negative := strings.CutPrefix(text, "-")
	whole, fraction, dotted := strings.Cut(unsigned, ".")
	if !isDigits(whole) || dotted && !isDigits(fraction) {
		return 0, false
	}
	var t Time
	for i := range len(whole) {
		if t = t*10 + Time(whole[i]-'0'); t > LastValid/1e6 {
			return Max, true
		}
	}
	for i := range 6 {
		t *= 10
		if i < len(fraction) {
			t += Time(fraction[i] - '0')
		}
	}
	if !negative {
		return t, true
	}
	// Truncation rounds toward the past, before 1970 too, as it does for RFC 3339 text.
	if len(strings.TrimRight(fraction, "0")) > 6 {
		t++
	}
	return -t, true
}

func isDigits(text string) bool {
	for i := range len(text) {
		if text[i] < '0' || text[i] > '9' {
			return false
		}
	}
	return text != ""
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
