package timetext

import (
	"fmt"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // so that zones work on a machine without them

	"github.com/timesplice/timesplice/catalog/span"
)

// Zone turns times on a wall clock into instants. The zero Zone is UTC.
type Zone struct {
	offset span.Time
	place  *time.Location // nil if the offset never changes
}

// LoadZone returns the zone of that name: Europe/Madrid, +01:00, UTC+1 or PST. A name such as CET,
// which is both an IANA zone and an offset, means the IANA zone.
func LoadZone(name string) (Zone, error) {
	if name != "" && !strings.EqualFold(name, "UTC") && !strings.ContainsAny(name[len(name)-1:], "0123456789") || strings.Contains(name, "/") {
		if place, err := time.LoadLocation(name); err == nil {
			return Zone{place: place}, nil
		}
	}
	return labelledZone(name)
}

// labelledZone returns the zone that a value is labelled with. In a value, CET contrasts with CEST,
// so it means a fixed offset.
func labelledZone(name string) (Zone, error) {
	letters := strings.IndexAny(name, "+-0123456789")
	switch {
	case strings.Contains(name, "/"):
		if name == "CET/CEST" || name == "EET/EEST" || name == "WET/WEST" { // whichever is in force
			name = name[:3]
		}
		if place, err := time.LoadLocation(name); err == nil {
			return Zone{place: place}, nil
		}
	case letters < 0:
		if hours, ok := zoneHours[strings.ToUpper(name)]; ok {
			return Zone{offset: hours * hour}, nil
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

// IsZone reports whether a cell names a zone. Z3 is more likely an area's number than an offset.
func IsZone(text string) bool {
	_, err := labelledZone(text)
	return err == nil && (len(text) < 2 || text[0]|0x20 != 'z' || !isDigit(text[1]))
}

// looksLikeZone reports whether a word could be a zone, so that the error can say "unknown zone"
// rather than "not a time".
func looksLikeZone(word string) bool {
	if _, known := zoneHours[strings.ToUpper(word)]; known || strings.Contains(word, "/") {
		return true
	}
	return len(word) >= 3 && len(word) <= 5 && word[len(word)-1] == 'T' && word == strings.ToUpper(word)
}

// zoneHours has the offsets of the abbreviations with one usual meaning. The American ones are
// those of RFC 5322. IST and AST, which several countries use, are left out.
var zoneHours = map[string]span.Time{
	"HST": -10, "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CST": -6, "CDT": -5, "EST": -5, "EDT": -4,
	"Z": 0, "UT": 0, "UTC": 0, "GMT": 0,
	"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2,
	"HKT": 8, "SGT": 8, "JST": 9, "KST": 9,
	"AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}

func (z Zone) at(t span.Time) (name string, offset span.Time) {
	name, seconds := t.Time().In(z.place).Zone()
	return name, span.Time(seconds) * second
}

// OffsetAt returns the zone's offset at t, and a range around t in which it doesn't change.
func (z Zone) OffsetAt(t span.Time) (offset span.Time, steady span.Range) {
	if steady = span.All(); z.place == nil {
		return z.offset, steady
	}
	_, offset = z.at(t)
	from, to := t.Time().In(z.place).ZoneBounds()
	if !from.IsZero() {
		steady.Start = span.Time(from.UnixMicro())
	}
	if !to.IsZero() {
		steady.End = span.Time(to.UnixMicro())
	}
	if !steady.Contains(t) { // Go's bounds miss the last day of a leap year whose offsets follow from a rule
		steady = span.At(t)
	}
	return offset, steady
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

// changingPlaces has one zone for each common daylight saving rule.
var changingPlaces = sync.OnceValue(func() (zones []Zone) {
	for name := range strings.FieldsSeq(`America/New_York Europe/Berlin Europe/London Europe/Athens Australia/Sydney Pacific/Auckland America/Mexico_City
		America/Santiago America/Sao_Paulo America/Asuncion America/Havana Africa/Cairo Asia/Jerusalem Asia/Beirut Asia/Tehran`) {
		if zone, err := LoadZone(name); err == nil {
			zones = append(zones, zone)
		}
	}
	return zones
})

// CheckClockChange takes a start and an end that had no zone and were read in z. It fails if the end is before
// the start, but would not be in a zone whose clocks went back that night.
func (z Zone) CheckClockChange(start, end span.Time) error {
	if end >= start || end < start-hour {
		return nil
	}
	offset, _ := z.OffsetAt(start)
	for _, other := range changingPlaces() {
		if other.resolve(end+offset).Late >= other.resolve(start+offset).Early && other.resolve(end+offset).Twice() {
			return fmt.Errorf("the end (%s) is before the start (%s), on a night when clocks went back in places such as %s: give the zone with --tz",
				(end + offset).Time().Format(time.TimeOnly), (start + offset).Time().Format(time.DateTime), other.place)
		}
	}
	return nil
}

// offsetNamed returns the fixed offset that z means by an abbreviation at about that time.
func (z Zone) offsetNamed(abbreviation string, wall span.Time) (Zone, bool) {
	if z.place != nil {
		for _, t := range [...]span.Time{wall - day, wall + day} {
			if name, offset := z.at(t); name == abbreviation {
				return Zone{offset: offset}, true
			}
		}
	}
	return Zone{}, false
}
