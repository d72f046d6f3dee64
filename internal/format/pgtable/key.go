package pgtable

import (
	"cmp"
	"fmt"
	"math"
	"sort"
	"strconv"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/sqlquote"
	"github.com/timesplice/timesplice/internal/base/timetext"
)

// Type is the SQL name of a key's type. For a domain, it is the base type.
type Type string

// The types of keys. The integers count a unit from 1970.
const (
	Timestamptz Type = "timestamptz"
	Timestamp   Type = "timestamp"
	Date        Type = "date"
	Integer     Type = "integer"
	Bigint      Type = "bigint"
)

const (
	second = 1_000_000
	hour   = 3600 * second
	day    = 24 * hour

	year1     = -62135596800 * second
	year2000  = 946684800 * second
	year10000 = 253402300800 * second
)

// Key is the column that holds a row's time.
//
// Within this package a key's value is an int64 that sorts as the column does: the integer itself,
// or the microseconds since 1970 on the clock that the type uses. The infinities are the least and
// the greatest int64.
type Key struct {
	Column   string // not quoted
	Type     Type
	Unit     timetext.Unit  // of an integer
	Zone     *time.Location // of the clock that a timestamp or a date is read on; nil is UTC
	Step     int64          // the microseconds that a type such as timestamp(0) rounds to, or 0
	Nullable bool
	Indexed  bool // it is the first column of a B-tree index of all rows
}

// values is the range of a key's values from first to last, both included.
type values struct{ first, last int64 }

func allValues() values { return values{math.MinInt64, math.MaxInt64} }

func (v values) intersect(o values) values { return values{max(v.first, o.first), min(v.last, o.last)} }

func (v values) empty() bool { return v.first > v.last }

// SQL returns the column's quoted name.
func (k Key) SQL() string { return sqlquote.Name(k.Column) }

// Literal returns the least value of the key that is not before t, as an SQL constant that means
// the same under any session's settings. So the rows before t are those less than it. For span.Min
// and span.Max it returns MINVALUE and MAXVALUE.
func (k Key) Literal(t span.Time) string {
	switch t {
	case span.Min:
		return "MINVALUE"
	case span.Max:
		return "MAXVALUE"
	}
	return k.constant(k.value(t))
}

// Ceil returns the earliest time at or after t that the key can represent. Only such times can be the bounds
// of partitions: a date has only midnights, and a timestamp can't represent the second occurrence of an hour
// when clocks go back.
func (k Key) Ceil(t span.Time) span.Time {
	if !t.Valid() {
		return t
	}
	return max(t, k.time(k.value(t)))
}

// Check returns an error if t can't be the bound of a partition.
func (k Key) Check(t span.Time) error {
	if !t.Bounded() {
		return nil
	}
	switch v := k.value(t); {
	case !t.Valid() || k.time(v) < t || k.Type == Integer && int64(int32(v)) != v:
		return fmt.Errorf("column %s, of type %s, can't hold %s", k.SQL(), k.Type, t)
	case k.time(v) == t:
		return nil
	case k.Type == Date:
		return fmt.Errorf("column %s is a date, so it can't be cut at %s: days begin at midnight in %s", k.SQL(), t, k.zone())
	}
	return fmt.Errorf("column %s has no value for %s: the next that it has is %s", k.SQL(), t, k.Literal(t))
}

func (k Key) zone() *time.Location { return cmp.Or(k.Zone, time.UTC) }

func (k Key) isInteger() bool { return k.Type == Integer || k.Type == Bigint }

func (k Key) offsetAt(t span.Time) int64 {
	_, seconds := t.Time().In(k.zone()).Zone()
	return int64(seconds) * second
}

// time returns the instant that v stands for. The result never decreases as v grows. Outside the years 1 to
// 9999 it is span.Min or span.Max.
func (k Key) time(v int64) span.Time {
	if k.isInteger() {
		if micros := int64(k.Unit / timetext.Microseconds); micros > 0 {
			v = min(max(v, year1/micros-1), year10000/micros) * micros
		} else {
			v = floorDiv(v, int64(timetext.Microseconds/k.Unit))
		}
	}
	switch {
	case v < year1:
		return span.Min
	case v >= year10000:
		return span.Max
	case k.Type == Timestamp || k.Type == Date:
		return min(max(calendar.FirstShowing(span.Time(v).Time(), k.zone()), year1), year10000-1)
	}
	return span.Time(v)
}

// value returns the least value whose time is not before t.
func (k Key) value(t span.Time) int64 {
	t = min(max(t, year1), year10000)
	v, step := int64(t), max(k.Step, 1)
	switch micros := int64(k.Unit / timetext.Microseconds); {
	case k.isInteger() && micros > 0:
		return -floorDiv(-v, micros)
	case k.isInteger():
		perMicro := int64(timetext.Microseconds / k.Unit)
		return min(max(v, math.MinInt64/perMicro), math.MaxInt64/perMicro) * perMicro
	case k.Type == Timestamptz:
	case k.offsetAt(t-day) == k.offsetAt(t+day):
		v = max(v+k.offsetAt(t), year1)
	default:
		low := v - day
		v = low + int64(sort.Search(2*day/second, func(i int) bool { return k.time(low+int64(i+1)*second) >= t }))*second
		v += int64(sort.Search(second, func(i int) bool { return k.time(v+int64(i)) >= t }))
	}
	if k.Type == Date {
		step = day
	}
	return -floorDiv(-v, step) * step
}

// within returns the values whose times lie in r. An unbounded side includes the infinity.
func (k Key) within(r span.Range) values {
	in := allValues()
	if r.Start != span.Min {
		in.first = k.value(r.Start)
	}
	if r.End != span.Max {
		in.last = k.value(r.End) - 1
	}
	return in
}

const wallLayout = "2006-01-02 15:04:05.999999"

// text returns a finite value as the server reads it. A date is rounded up.
func (k Key) text(v int64) string {
	t := time.UnixMicro(v).UTC()
	switch k.Type {
	case Date:
		return t.Add((day - 1) * time.Microsecond).Format(time.DateOnly)
	case Timestamp:
		return t.Format(wallLayout)
	case Timestamptz:
		if local := t.In(k.zone()); k.offsetAt(span.Time(v))%(60*second) == 0 && local.Year() >= 1 {
			t = local
		}
		return t.Format(wallLayout + "-07:00")
	}
	return strconv.FormatInt(v, 10)
}

func (k Key) constant(v int64) string {
	if k.isInteger() {
		return k.text(v)
	}
	return "'" + k.text(v) + "'"
}

// parse reads a partition's bound as the server prints it.
func (k Key) parse(bound string) int64 {
	text := strings.Trim(bound, "'")
	if v, err := strconv.ParseInt(text, 10, 64); err == nil {
		return v
	}
	for _, layout := range []string{wallLayout + "-07", wallLayout, time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t.UnixMicro()
		}
	}
	if text == "MINVALUE" || text == "-infinity" || strings.HasSuffix(text, " BC") {
		return math.MinInt64
	}
	return math.MaxInt64
}

func floorDiv(a, b int64) int64 {
	if a%b < 0 {
		return a/b - 1
	}
	return a / b
}
