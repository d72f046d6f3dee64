package cache

import (
	"encoding/binary"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// Footprint is what a result read, or what a change touched: the records that
// overlap some time and have their keys within some range.
type Footprint struct {
	time   span.Range
	lo, hi string // the keys, half-open
	keyed  bool   // whether they are bounded
}

// During returns the footprint of all that overlaps r.
func During(r span.Range) Footprint {
	return Footprint{time: r, hi: timeString(span.Max) + "\x00"}
}

// Keys narrows f to the keys from first to last, both included.
func (f Footprint) Keys(first, last shardstore.Key) Footprint {
	f.lo, f.hi, f.keyed = timeString(first.Start)+first.ID, timeString(last.Start)+last.ID+"\x00", true
	return f
}

// Within returns the footprint of the records that lie wholly in r.
func Within(r span.Range) Footprint {
	return Footprint{r, timeString(r.Start), timeString(r.End), true}
}

// HeldBy returns the footprint of the records that w holds, which must be able to hold some.
func HeldBy(w shardstore.Window) Footprint {
	time := span.Range{Start: w.EndsAfter, End: max(w.StartsBefore, w.EndsAfter+1)}
	return Footprint{time, timeString(w.From), timeString(w.StartsBefore), true}
}

// timeString returns a string that sorts as t does.
func timeString(t span.Time) string {
	var b [8]byte
	binary.BigEndian.PutUint64(b[:], uint64(t)^1<<63)
	return string(b[:])
}

func (f Footprint) empty() bool { return f.time.Empty() || f.hi <= f.lo }

func (f Footprint) overlaps(o Footprint) bool {
	return f.time.Overlaps(o.time) && f.lo < o.hi && o.lo < f.hi
}

func hull(footprints []Footprint) Footprint {
	all := footprints[0]
	for _, f := range footprints[1:] {
		all.time, all.lo, all.hi = all.time.Hull(f.time), min(all.lo, f.lo), max(all.hi, f.hi)
	}
	return all
}
