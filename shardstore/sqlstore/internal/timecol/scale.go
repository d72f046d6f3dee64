package timecol

import (
	"math"
	"strconv"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// Scale places a time among a column's values: those of that time or later are at
// least low, and those of earlier times are less than high.
type Scale func(t span.Time) (low, high sql.Clause)

// Scale returns nil if the values have no useful order.
func (s Observed) Scale(f *Format) Scale {
	unit := f.Text.Unit
	switch {
	case s.Forms == isoText:
		return s.textBounds
	case s.Forms == julianDays:
		return ExactScale(func(t span.Time) sql.Clause { return sql.Param(LeastFloat(t, fromJulian)) })
	case s.Forms == unixIntegers:
		return ExactScale(func(t span.Time) sql.Clause { return LeastInteger(t-f.Text.Epoch, unit) })
	case s.Forms == unixFloats, s.Forms == unixFloats|unixIntegers && unit > timetext.Microseconds:
		return ExactScale(func(t span.Time) sql.Clause { return sql.Param(LeastFloat(t, f.FromUnix)) })
	}
	return nil
}

func ExactScale(least func(span.Time) sql.Clause) Scale {
	return func(t span.Time) (low, high sql.Clause) { return least(t), least(t) }
}

func (s Observed) textBounds(t span.Time) (low, high sql.Clause) {
	from, to := Ceiling(t, Second), Ceiling(t, Second)
	if s.Fractions {
		from = floor(t, Second)
	}
	return sql.Param(wallText(from+s.MinOffset, s.Space)), sql.Param(wallText(to+s.MaxOffset, s.Space && !s.LetterT))
}

// wallText returns text that sorts before every spelling of that second on a wall
// clock, and after those of earlier ones.
func wallText(wall span.Time, space bool) string {
	if wall >= AfterLast {
		return "9999-99-99"
	}
	layout := "2006-01-02T15:04:05"
	if space {
		layout = "2006-01-02 15:04:05"
	}
	switch wall = max(wall, First); {
	case wall%(86400*Second) == 0:
		layout = layout[:10]
	case wall%(60*Second) == 0:
		layout = layout[:16]
	}
	return wall.Time().Format(layout)
}

// LeastInteger returns the least Unix time that is t or later.
func LeastInteger(t span.Time, unit timetext.Unit) sql.Clause {
	switch step := span.Time(unit / timetext.Microseconds); {
	case step > 0:
		return sql.Param(int64(Ceiling(t, step) / step))
	case max(t, -t) > math.MaxInt64/span.Time(timetext.Microseconds/unit):
		return sql.Param(math.Copysign(1e19, float64(t)))
	}
	return sql.Param(int64(t) * int64(timetext.Microseconds/unit))
}

// FromUnix reads a Unix time, and keeps those outside the valid years in order.
func (f *Format) FromUnix(v float64) span.Time {
	column := timetext.Column{Unit: f.Text.Unit, Epoch: f.Text.Epoch}
	r, err := column.Read(strconv.FormatFloat(v, 'e', -1, 64), "")
	switch {
	case err == nil:
		return r.Early
	case v < 0:
		return span.Min
	}
	return span.Max
}

// LeastFloat returns the least float that reads as t or later. Searching with the
// function that reads rows leaves no room to disagree with it over rounding.
func LeastFloat(t span.Time, read func(float64) span.Time) float64 {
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

// Compare returns the test for a time that is "<" or ">=" t.
func Compare(column string, place Scale, op string, t span.Time) sql.Test {
	if place == nil {
		return sql.Undecided()
	}
	wide, narrow := place(t)
	if op == "<" {
		wide, narrow = narrow, wide
	}
	return sql.Test{Maybe: sql.Concat(column, " ", op, " ", wide), Sure: sql.Concat(column, " ", op, " ", narrow)}
}
