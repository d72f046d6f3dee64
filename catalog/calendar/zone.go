package calendar

import (
	"time"

	"github.com/timesplice/timesplice/internal/base/classed"
)

// ParseZone returns the zone with a name such as Europe/Madrid, or an offset such as +01:00. The empty name is UTC.
func ParseZone(name string) (*time.Location, error) {
	if t, err := time.Parse("Z07:00", name); err == nil {
		_, offset := t.Zone()
		return time.FixedZone(name, offset), nil
	}
	// "Local" is refused: an answer must not depend on the server's own zone.
	if zone, err := time.LoadLocation(name); err == nil && zone != time.Local {
		return zone, nil
	}
	return nil, classed.Errorf(classed.ErrInvalid, "%.40q is not a known time zone: use a name such as Europe/Madrid or an offset such as +01:00", name)
}
