package mysqltime

import (
	"strings"
	"time"
)

// Zone returns the zone with a name or an offset such as +02:00, or nil if there is none.
func Zone(name string) *time.Location {
	if offset, ok := parseOffset(name); ok {
		return time.FixedZone("", int(offset/time.Second))
	} else if IsUTC(name) {
		return time.UTC
	} else if name == "" || name == "Local" { // Go's names for UTC and for the machine's zone
		return nil
	}
	zone, _ := time.LoadLocation(name) // nil if there is none
	return zone
}

// IsUTC reports whether name is one of the names of the time zone that every session has.
func IsUTC(name string) bool {
	offset, ok := parseOffset(name)
	name = strings.TrimPrefix(strings.ToUpper(name), "ETC/")
	return ok && offset == 0 || name == "UTC" || name == "GMT" || name == "SYSTEM"
}

func offsetAt(t time.Time, zone *time.Location) time.Duration {
	_, seconds := t.In(zone).Zone()
	return time.Duration(seconds) * time.Second
}

// instantIn returns the first instant at which the clocks of a zone show wall, or jump past it.
func instantIn(wall time.Time, zone *time.Location) time.Time {
	for _, near := range [...]time.Time{wall.Add(-Day), wall.Add(Day)} {
		if t := wall.Add(-offsetAt(near, zone)); t.Add(offsetAt(t, zone)).Equal(wall) {
			return t
		}
	}
	jump, _ := wall.Add(-offsetAt(wall.Add(-Day), zone)).In(zone).ZoneBounds()
	return jump.UTC().Add(time.Duration(wall.Nanosecond()))
}

// Convert returns what the clocks of the zone to show when those of the zone from show wall.
func Convert(wall time.Time, from, to *time.Location) time.Time {
	t := instantIn(wall, from)
	return t.Add(offsetAt(t, to))
}
