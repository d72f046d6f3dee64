package sqlstore

import (
	"math"
	"strconv"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
)

// scale places a time among a column's values: those of that time or later are at
// least low, and those of earlier times are less than high.
type scale func(t span.Time) (low, high clause)

// scale returns nil if the values have no useful order.
func (s spelling) scale(f *format) scale {
	unit := f.text.Unit
	switch {
	case s.forms == isoText:
		return s.placeText
	case s.forms == julianDays:
		return exactScale(func(t span.Time) clause { return param(leastFloat(t, fromJulian)) })
	case s.forms == unixIntegers:
		return exactScale(func(t span.Time) clause { return leastInteger(t-f.text.Epoch, unit) })
	case s.forms == unixFloats, s.forms == unixFloats|unixIntegers && unit > timetext.Microseconds:
		return exactScale(func(t span.Time) clause { return param(leastFloat(t, f.fromUnix)) })
	}
	return nil
}

func exactScale(least func(span.Time) clause) scale {
	return func(t span.Time) (low, high clause) { return least(t), least(t) }
}

func (s spelling) placeText(t span.Time) (low, high clause) {
	from, to := ceiling(t, second), ceiling(t, second)
	if s.fractions {
		from = floor(t, second)
	}
	return param(wallText(from+s.behind, s.space)), param(wallText(to+s.ahead, s.space && !s.letter))
}

// wallText returns text that sorts before every spelling of that second on a wall
// clock, and after those of earlier ones.
func wallText(wall span.Time, space bool) string {
	if wall >= afterLastTime {
		return "9999-99-99"
	}
	layout := "2006-01-02T15:04:05"
	if space {
		layout = "2006-01-02 15:04:05"
	}
	switch wall = max(wall, firstTime); {
	case wall%(86400*second) == 0:
		layout = layout[:10]
	case wall%(60*second) == 0:
		layout = layout[:16]
	}
	return wall.Time().Format(layout)
}

// leastInteger returns the least Unix time that is t or later.
func leastInteger(t span.Time, unit timetext.Unit) clause {
	switch step := span.Time(unit / timetext.Microseconds); {
	case step > 0:
		return param(int64(ceiling(t, step) / step))
	case max(t, -t) > math.MaxInt64/span.Time(timetext.Microseconds/unit):
		return param(math.Copysign(1e19, float64(t)))
	}
	return param(int64(t) * int64(timetext.Microseconds/unit))
}

// fromUnix reads a Unix time, and keeps those outside the valid years in order.
func (f *format) fromUnix(v float64) span.Time {
	column := timetext.Column{Unit: f.text.Unit, Epoch: f.text.Epoch}
	r, err := column.Read(strconv.FormatFloat(v, 'e', -1, 64), "")
	switch {
	case err == nil:
		return r.Early
	case v < 0:
		return span.Min
	}
	return span.Max
}

// leastFloat returns the least float that reads as t or later. Searching with the
// function that reads rows leaves no room to disagree with it over rounding.
func leastFloat(t span.Time, read func(float64) span.Time) float64 {
	float := func(rank int64) float64 {
		return math.Copysign(math.Float64frombits(uint64(max(rank, -rank))), float64(rank))
	}
	hi := int64(math.Float64bits(1e30))
	for lo := -hi; lo < hi; {
		if mid := lo + int64(uint64(hi-lo)/2); read(float(mid)) >= t {
			hi = mid
		} else {
			lo = mid + 1
		}
	}
	return float(hi)
}

// compareTime returns the test for a time that is "<" or ">=" t.
func compareTime(column string, place scale, op string, t span.Time) test {
	if place == nil {
		return undecided()
	}
	wide, narrow := place(t)
	if op == "<" {
		wide, narrow = narrow, wide
	}
	return test{maybe: sql(column, " ", op, " ", wide), sure: sql(column, " ", op, " ", narrow)}
}
