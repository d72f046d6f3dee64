package table

import (
	"math"
	"strconv"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// Observed describes how the values seen in a column are written. That determines whether SQL
// sorts them in order of time.
type Observed struct {
	Forms     Forms
	Truncated bool // digits finer than a microsecond
	Outside   bool // times outside the years 1 to 9999
	Ambiguous bool // local times that occurred twice or never, as daylight saving time changed
	// Only for ISO 8601 text:
	Space, LetterT       bool // the separators seen between date and time of day
	Fractions            bool
	MinOffset, MaxOffset span.Time // the range of the values' offsets from UTC
}

// Forms is a set of ways to write a time.
type Forms uint8

// The forms.
const (
	unixIntegers Forms = 1 << iota
	unixFloats
	julianDays
	ISOText
	OtherForms
)

// Add records the form of a value. r is f's reading of the value, and t is the time that was chosen from
// r.
func (o *Observed) Add(value any, f *Format, t span.Time, r Reading) {
	o.Truncated, o.Outside, o.Ambiguous = o.Truncated || r.Cut, o.Outside || r.Outside, o.Ambiguous || r.Skipped || r.Early != r.Late
	text, isText := value.(string)
	_, isInteger := value.(int64)
	switch {
	case r.Outside:
		o.Forms |= OtherForms
	case isText:
		o.AddText(text, t)
	case r.julian:
		o.Forms |= julianDays
	case f.Text.Unit == 0:
		o.Forms |= OtherForms
	case isInteger:
		o.Forms |= unixIntegers
	default:
		o.Forms |= unixFloats
	}
}

// lossy reports whether reading some value as a time lost information.
func (o Observed) lossy() bool { return o.Truncated || o.Outside }

// AddText records how the text of the time t is written.
func (o *Observed) AddText(text string, t span.Time) {
	const midnight = "0001-01-01 00:00:00"
	head := text[:min(len(text), len(midnight))]
	if len(text) == len("0001-01-01") || len(text) == len("0001-01-01 00:00") {
		head += midnight[len(text):]
	}
	wall, _, ok := timetext.Plain(head)
	if !ok || len(head) < len(midnight) || head[4] != '-' {
		o.Forms |= OtherForms
		return
	}
	if len(text) > 10 {
		o.Space, o.LetterT = o.Space || text[10] == ' ', o.LetterT || text[10] == 'T'
	}
	offset := wall - floor(t, Second)
	if o.Forms&ISOText == 0 {
		o.MinOffset, o.MaxOffset = offset, offset
	}
	o.Forms |= ISOText
	o.MinOffset, o.MaxOffset, o.Fractions = min(o.MinOffset, offset), max(o.MaxOffset, offset), o.Fractions || t%Second != 0
}

// Scale translates a time into bounds on a column's values: the values of times at or after t
// are at least low, and the values of earlier times are less than high.
type Scale func(t span.Time) (low, high sql.Clause)

// Scale returns the scale of the observed values, or nil if SQL doesn't sort them by time.
func (o Observed) Scale(f *Format) Scale {
	unit := f.Text.Unit
	switch {
	case o.Forms == ISOText:
		return o.textBounds
	case o.Forms == julianDays:
		return ExactScale(func(t span.Time) sql.Clause { return sql.Param(LeastFloat(t, fromJulian)) })
	case o.Forms == unixIntegers:
		return ExactScale(func(t span.Time) sql.Clause { return LeastInteger(t-f.Text.Epoch, unit) })
	case o.Forms == unixFloats, o.Forms == unixFloats|unixIntegers && unit > timetext.Microseconds:
		return ExactScale(func(t span.Time) sql.Clause { return sql.Param(LeastFloat(t, f.FromUnix)) })
	}
	return nil
}

// ExactScale returns the scale of values that sort exactly by time. Least gives the smallest
// value of a time at or after t.
func ExactScale(least func(span.Time) sql.Clause) Scale {
	return func(t span.Time) (low, high sql.Clause) { return least(t), least(t) }
}

func (o Observed) textBounds(t span.Time) (low, high sql.Clause) {
	from, to := Ceiling(t, Second), Ceiling(t, Second)
	if o.Fractions {
		from = floor(t, Second)
	}
	return sql.Param(wallText(from+o.MinOffset, o.Space)), sql.Param(wallText(to+o.MaxOffset, o.Space && !o.LetterT))
}

// wallText returns text that sorts no later than any ISO text of that wall-clock second, and
// after the text of every earlier second.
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

// FromUnix reads a Unix time. Beyond the valid years it returns [span.Min] or [span.Max], so
// that it is monotonic.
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

// LeastFloat returns the least float that reads as t or later. It is a binary search with the
// function that reads rows, so the two can't round differently.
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

// CompareTime returns the test that the column's time is op t, where op is "<" or ">=". The scale
// may be nil.
func CompareTime(column string, scale Scale, op string, t span.Time) sql.Test {
	if scale == nil {
		return sql.Undecided()
	}
	wide, narrow := scale(t)
	if op == "<" {
		wide, narrow = narrow, wide
	}
	return sql.Test{Maybe: sql.Concat(column, " ", op, " ", wide), Sure: sql.Concat(column, " ", op, " ", narrow)}
}
