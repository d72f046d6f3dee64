package agg

import (
	"fmt"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Bucket maps instants to the times that stand for their groups. It reads an instant on the wall
// clock of a zone, and floors that to a unit. The zero Bucket leaves times as they are.
type Bucket struct {
	Zone expr.Zone
	// The unit is either a number of calendar months, counted from January 1970, or a Width, counted
	// from Origin.
	Months        int64
	Width, Origin span.Time
	// Cycle, if positive, makes units that lie that many apart one group, for which the unit in the
	// first cycle stands. The hour of the day has the Width of an hour and the Cycle 24.
	Cycle int64
}

// IsZero reports whether b leaves times as they are.
func (b *Bucket) IsZero() bool { return b.Months == 0 && b.Width == 0 }

// valid reports whether b has one unit, and no arithmetic on it can overflow.
func (b *Bucket) valid() bool {
	const maxMonths, maxWidth = 12 * 10_000, 1 << 59
	units := max(b.Cycle, 1)
	return b.Cycle >= 0 && b.Origin.Valid() &&
		(b.Width == 0 && b.Months > 0 && b.Months <= maxMonths/units || b.Months == 0 && b.Width > 0 && int64(b.Width) <= maxWidth/units)
}

// Of returns the wall-clock time that stands for t's group, and a range around t in which every
// instant has that group. A wall-clock time outside the years 1 to 9999 stands for itself.
func (b *Bucket) Of(t span.Time) (key span.Time, same span.Range) {
	offset, steady := b.Zone.OffsetAt(t)
	wall := t + offset
	if b.IsZero() || !wall.Valid() {
		return wall, span.At(t)
	}
	startOf, unit := b.fixedStart, floorDiv(int64(wall-b.Origin), max(int64(b.Width), 1))
	if b.Months > 0 {
		year, month, _ := wall.Time().Date()
		startOf, unit = b.monthStart, floorDiv(int64(year-1970)*12+int64(month-1), b.Months)
	}
	key = max(startOf(unit), span.FirstValid)
	same = span.Range{Start: max(key-offset, steady.Start), End: min(min(startOf(unit+1), span.LastValid+1)-offset, steady.End)}
	if b.Cycle > 0 {
		key = startOf(unit - floorDiv(unit, b.Cycle)*b.Cycle)
	}
	return key, same
}

func (b *Bucket) fixedStart(unit int64) span.Time { return b.Origin + span.Time(unit)*b.Width }

func (b *Bucket) monthStart(unit int64) span.Time {
	return span.Time(time.Date(1970, time.Month(1+unit*b.Months), 1, 0, 0, 0, 0, time.UTC).UnixMicro())
}

func floorDiv(a, b int64) int64 {
	if a%b < 0 {
		return a/b - 1
	}
	return a / b
}

// String describes b for people, as in "per 1h in cycles of 24 in Europe/Madrid".
func (b *Bucket) String() string {
	text := fmt.Sprintf("per %dmo", b.Months)
	for i, unit := range [...]time.Duration{time.Microsecond, time.Second, time.Minute, time.Hour, 24 * time.Hour} {
		if size := span.Time(unit.Microseconds()); b.Months == 0 && b.Width%size == 0 {
			text = fmt.Sprintf("per %d%s", b.Width/size, [...]string{"µs", "s", "m", "h", "d"}[i])
		}
	}
	if b.Cycle > 0 {
		text += fmt.Sprintf(" in cycles of %d", b.Cycle)
	}
	if zone := b.Zone.String(); zone != "" {
		text += " in " + zone
	}
	return text
}
