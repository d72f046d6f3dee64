package colname

import (
	"regexp"
	"strings"
	"unicode"

	"github.com/timesplice/timesplice/internal/base/timetext"
)

var (
	offsetInName = regexp.MustCompile(`(?i)(?:^|[^a-z])((?:utc|gmt) ?([+-]) ?(\d{1,2}(?::?\d\d)?))(?:$|[^\d.])|[(\[](([+-])(\d\d:?\d\d))[)\]]`)
	utcInWord    = regexp.MustCompile(`^(UTC|GMT)[A-Z][a-z]|[a-z](UTC|GMT)$`)
	placeInName  = regexp.MustCompile(`(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc)(?:/[A-Z][A-Za-z_+\d-]+)+`)
)

// seasonalZones are the spellings of zones whose clocks change.
var seasonalZones = map[string]string{
	"CET/CEST": "CET", "MEZ/MESZ": "CET", "EET/EEST": "EET", "WET/WEST": "WET", "GMT/BST": "Europe/London",
	"EST/EDT": "America/New_York", "CST/CDT": "America/Chicago", "MST/MDT": "America/Denver", "PST/PDT": "America/Los_Angeles",
	"ET": "America/New_York", "CT": "America/Chicago", "MT": "America/Denver", "PT": "America/Los_Angeles",
	"EASTERN": "America/New_York", "PACIFIC": "America/Los_Angeles",
	"AEST/AEDT": "Australia/Sydney", "NZST/NZDT": "Pacific/Auckland",
}

// ZoneIn returns the zone that a column's name or unit states, as [timetext.LoadZone] takes it, and the words
// that state it. If the words are ambiguous, as IST and LOCAL are, zone is empty.
func ZoneIn(text string) (zone, words string) {
	text = strings.ReplaceAll(text, "−", "-")
	if strings.ContainsAny(text, "+-/") {
		if place := placeInName.FindString(text); place != "" {
			zone, words = place, place
		} else if m := offsetInName.FindStringSubmatch(text); m != nil {
			zone, words = "UTC"+m[2]+m[3]+m[5]+m[6], m[1]+m[4]
		}
	}
	if zone != "" {
		if _, err := timetext.LoadZone(zone); err != nil {
			zone = ""
		}
		return zone, words
	}
	for word := range strings.FieldsFuncSeq(text, func(c rune) bool { return !unicode.IsLetter(c) && c != '/' }) {
		upper := strings.ToUpper(word)
		apart := word == text || strings.Contains(text, "("+word) || strings.Contains(text, "["+word)
		// Some abbreviations are also words, as in arrival_est and WEST GATE.
		plain := apart || word == upper && !strings.Contains(text, "_") && !strings.HasPrefix(text, word)
		switch seasonal := seasonalZones[upper]; {
		case seasonal != "" && (apart || strings.Contains(word, "/")):
			return seasonal, word
		case upper == "UTC" || upper == "GMT":
			return "UTC", word
		case utcInWord.MatchString(word):
			return "UTC", strings.Join(utcInWord.FindStringSubmatch(word)[1:], "")
		case hasWord(upper, "IST AST LST LDT LOCAL") || upper == "EST" && !plain:
			words = word
		case len(word) >= 3 && len(word) <= 4 && strings.ContainsAny(upper[len(upper)-1:], "TZK") && !strings.Contains(word, "/") && timetext.IsZone(upper) && (plain || !hasWord(upper, "WET WEST")):
			return upper, word
		}
	}
	return "", words
}
