package timetext

import (
	"fmt"
	"strings"
	"time"
	_ "time/tzdata" // so that zones work on a machine without them

	"github.com/timesplice/timesplice/catalog/span"
)

// Zone turns times on a wall clock into instants. The zero Zone is UTC.
type Zone struct {
	offset span.Time
	place  *time.Location // nil if the offset never changes
}

// LoadZone returns the zone of that name: Europe/Madrid, +01:00, UTC+1 or PST.
// A name such as CET, which is a place's rules as well as an offset, is the rules.
func LoadZone(name string) (Zone, error) {
	if name != "" && !strings.EqualFold(name, "UTC") && !strings.ContainsAny(name[len(name)-1:], "0123456789") || strings.Contains(name, "/") {
		if place, err := time.LoadLocation(name); err == nil {
			return Zone{place: place}, nil
		}
	}
	return labelledZone(name)
}

// labelledZone returns the zone that a value is labelled with. There CET stands
// against CEST, so it is an offset.
func labelledZone(name string) (Zone, error) {
	letters := strings.IndexAny(name, "+-0123456789")
	switch {
	case strings.Contains(name, "/"):
		if place, err := time.LoadLocation(name); err == nil {
			return Zone{place: place}, nil
		}
	case letters < 0:
		if offset, ok := abbreviation(name); ok {
			return Zone{offset: offset}, nil
		}
	case letters > 0 && looksLikeZone(name[:letters]) || !isDigit(name[0]) && letters == 0: // CST-6, GST10, +01:00
		signed := name[letters:]
		if isDigit(signed[0]) {
			signed = "+" + signed
		}
		if offset, rest, ok := cutOffset(signed); ok && rest == "" && max(offset, -offset) <= 15*hour {
			return Zone{offset: offset}, nil
		}
	}
	return Zone{}, fmt.Errorf("%.40q is no known time zone: use a name such as Europe/Madrid or an offset such as +01:00", name)
}

// IsZone reports whether a cell names a zone.
func IsZone(text string) bool {
	_, err := labelledZone(text)
	return err == nil
}

// looksLikeZone says what may follow a time, so that an unknown zone is called
// that and not a bad time.
func looksLikeZone(word string) bool {
	if _, known := abbreviation(word); known || strings.Contains(word, "/") {
		return true
	}
	return len(word) >= 3 && len(word) <= 5 && word[len(word)-1] == 'T' && word == strings.ToUpper(word)
}

// abbreviation knows those that have one usual meaning. The American ones are
// those of RFC 5322; IST and AST, which several countries use, are left out.
func abbreviation(name string) (offset span.Time, ok bool) {
	switch strings.ToUpper(name) {
	case "HST":
		return -10 * hour, true
	case "AKST":
		return -9 * hour, true
	case "PST", "AKDT":
		return -8 * hour, true
	case "MST", "PDT":
		return -7 * hour, true
	case "CST", "MDT":
		return -6 * hour, true
	case "EST", "CDT":
		return -5 * hour, true
	case "EDT":
		return -4 * hour, true
	case "Z", "UT", "UTC", "GMT", "WET":
		return 0, true
	case "CET", "MEZ", "WEST", "BST":
		return hour, true
	case "CEST", "MESZ", "EET", "SAST":
		return 2 * hour, true
	case "EEST", "MSK":
		return 3 * hour, true
	case "HKT", "SGT", "AWST":
		return 8 * hour, true
	case "JST", "KST":
		return 9 * hour, true
	case "AEST":
		return 10 * hour, true
	case "AEDT":
		return 11 * hour, true
	case "NZST":
		return 12 * hour, true
	case "NZDT":
		return 13 * hour, true
	}
	return 0, false
}

func (z Zone) at(t span.Time) (name string, offset span.Time) {
	name, seconds := t.Time().In(z.place).Zone()
	return name, span.Time(seconds) * second
}

// resolve finds when the clocks of the zone showed wall.
func (z Zone) resolve(wall span.Time) Reading {
	if z.place == nil {
		return Reading{Early: wall - z.offset, Late: wall - z.offset}
	}
	_, before := z.at(wall - day)
	_, after := z.at(wall + day)
	r := Reading{Early: wall - before, Late: wall - after}
	if before == after {
		return r
	}
	_, early := z.at(r.Early)
	_, late := z.at(r.Late)
	switch {
	case late != after:
		r.Late, r.Skipped = r.Early, early != before
	case early != before:
		r.Early = r.Late
	}
	return r
}

// calls returns the offset that the zone means by an abbreviation around then.
func (z Zone) calls(abbreviation string, wall span.Time) (Zone, bool) {
	if z.place != nil {
		for _, t := range [...]span.Time{wall - day, wall + day} {
			if name, offset := z.at(t); name == abbreviation {
				return Zone{offset: offset}, true
			}
		}
	}
	return Zone{}, false
}
