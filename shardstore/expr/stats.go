package expr

import (
	"cmp"
	"math"
	"math/bits"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timetext"
)

// Stats are the statistics of one stored field, or of the id, over some records. The zero value
// describes no records.
//
// A field's type can change, so Stats describe the stored cells. Each cell is null, a word for null, a
// plain number, an ISO time or other text. The methods answer for a [Format] only if those classes
// show how it reads every cell.
type Stats struct {
	rows, absent, nulls    int64 // all records, those without the field, and those with a JSON null
	blanks, numbers, times int64
	flags                  statsFlags

	// The bytewise bounds of all cells but nulls. One that is longer than maxBound is the beginning of a cell.
	first, last string

	least, greatest  numberCell
	sum              int64 // in units of 10^-scale
	scale            int   // the most decimals of a number
	earliest, latest span.Time
}

type numberCell struct {
	text string
	decimal
}

// statsFlags are properties of which at least one cell has each. The bits are stored.
type statsFlags uint16

const (
	anyText     statsFlags = 1 << iota // a cell that isn't JSON
	anyJSON                            // a JSON cell that isn't null
	anyPadding                         // a space at the end
	anyBounded                         // a number that least and greatest cover
	anyExtreme                         // a number that is too long, large or small for them
	anyPoint                           // a number in text that has a point, which the notation Comma reads otherwise
	anyOverflow                        // the sum is unknown
	anyTime
	anyWallTime // a time without a zone; earliest and latest read it as UTC
	anyLoose    // the bounds need not occur
	anyEstimate // a count shows only that its class may occur

	knownFlags = anyEstimate<<1 - 1
)

const (
	maxBound         = 40  // bytes; a UUID and an ISO time fit
	maxStatsExponent = 300 // a Float holds such a number
	maxZoneOffset    = 24 * 3600e6
)

// TimeStats returns the statistics of starts or ends. Of the rows, some are open-ended, and the
// others lie between earliest and latest.
func TimeStats(rows, open int64, earliest, latest span.Time) Stats {
	return Stats{rows: rows, nulls: open, times: rows - open, flags: anyTime | anyLoose, earliest: earliest, latest: latest}
}

// Extremes is what a file states of cells that haven't been read.
type Extremes struct {
	// Type is Text, Time (as ISO text), Float, or Integer or Number (with equally many decimals in all
	// cells). A Float may also be NaN, whatever the bounds.
	Type            Type
	Rows, Nulls     int64 // Nulls is negative if it is unknown
	Least, Greatest Cell
	Exact           bool // both occur
	// Suffixed is set if a cell may have "#" and digits at its end, which the bounds don't show.
	Suffixed bool
}

// Stats returns statistics that decide rightly whatever cells lie between the bounds. If there are
// none such, they describe no records.
func (e Extremes) Stats() (s Stats) {
	if e.Nulls == e.Rows || e.Least == e.Greatest && e.Nulls >= 0 && !e.Suffixed && (e.Type != Float || e.Rows-e.Nulls == 1) {
		if s.Add(Null(), e.Nulls); e.Nulls < e.Rows {
			s.Add(e.Least, e.Rows-e.Nulls)
		}
		return s
	}
	s.Add(e.Least, 0)
	s.Add(e.Greatest, 0)
	s.rows, s.nulls, s.flags = e.Rows, max(e.Nulls, 0), s.flags|anyOverflow
	if !e.Exact || e.Type == Float || e.Suffixed {
		s.flags |= anyLoose
	}
	left := s.rows - s.nulls
	mayOccur := func(count *int64) { *count, left, s.flags = 1, left-1, s.flags|anyEstimate }
	if e.Nulls < 0 {
		mayOccur(&s.nulls)
	}
	if e.Type == Text || e.Type == Float {
		mayOccur(&s.blanks)
	}
	first, last, ok := e.Least.Text, e.Greatest.Text, true
	if e.Suffixed {
		mayOccur(new(int64))
		last = last[:strings.IndexFunc(last+"#", func(c rune) bool { return c <= '#' })] + "$"
	}
	switch e.Type {
	case Text:
		s.numbers, s.flags = left, s.flags|anyExtreme|anyPadding
	case Time:
		_, _, low := timetext.ReadISO(e.Least.Text)
		_, _, high := timetext.ReadISO(e.Greatest.Text)
		s.times, ok = left, low && high
	case Float:
		s.scale = max(s.scale, 1)
		fallthrough
	default:
		s.numbers, ok = left, e.Least.JSON && e.Greatest.JSON && e.Type.Numeric()
	}
	if e.Type != Text && (e.Type != Integer || len(e.Least.Text) != len(e.Greatest.Text) || first[0] == '-') {
		first, last = "", strings.Repeat("\xff", maxBound+1) // as text they have another order
	}
	if s.first, s.last = first[:min(len(first), maxBound+1)], last[:min(len(last), maxBound+1)]; !ok || left < 1 {
		return Stats{}
	}
	return s
}

// Estimated reports whether the results of [Stats.Count] tell only none, some and all apart.
func (s *Stats) Estimated() bool { return s.flags&anyEstimate != 0 }

// AddAbsent adds n records that lack the field.
func (s *Stats) AddAbsent(n int64) { s.rows, s.absent = s.rows+n, s.absent+n }

// Add adds n records that hold c. It keeps parts of c.Text without copying them.
//
// With n = 0 it only widens the bounds. So a caller that has parsed the cells already can show it
// the extreme ones and one of each spelling, and count all with [Stats.AddNumbers] or [Stats.AddTimes].
func (s *Stats) Add(c Cell, n int64) {
	if s.rows += n; c.IsNull() {
		s.nulls += n
		return
	}
	cut := c.Text[:min(len(c.Text), maxBound+1)]
	if s.widenText(cut, cut); c.JSON {
		s.flags |= anyJSON
	} else {
		s.flags |= anyText
	}
	if strings.HasSuffix(c.Text, " ") {
		s.flags |= anyPadding
	}
	if number, ok := parseDecimal(c.Text); ok {
		s.addNumber(c, number, n)
	} else if t, zoned, ok := timetext.ReadISO(c.Text); ok {
		s.widenTimes(t, t)
		if s.times += n; !zoned {
			s.flags |= anyWallTime
		}
	} else if !c.JSON && isNullWord(c.Text) {
		s.blanks += n
	}
}

func (s *Stats) addNumber(c Cell, number decimal, n int64) {
	if s.numbers += n; len(c.Text) > maxBound || max(number.exponent, -number.exponent) > maxStatsExponent {
		s.flags |= anyExtreme
		return
	}
	if !c.JSON && strings.Contains(c.Text, ".") {
		s.flags |= anyPoint
	}
	cell := numberCell{c.Text, number}
	s.widenNumbers(&cell, &cell)
	scale := int(number.width().Scale)
	if number.exponent+int64(scale) > 18 || scale > 18 {
		s.flags |= anyOverflow
	}
	var units int64
	if s.flags&anyOverflow == 0 {
		units, _ = number.round(scale)
	}
	s.addSum(s.multiply(units, n), scale)
}

// AddNumbers counts n plain numbers, whose sum is units/10^scale unless overflow is set.
func (s *Stats) AddNumbers(n, units int64, scale int, overflow bool) {
	if s.rows, s.numbers = s.rows+n, s.numbers+n; overflow {
		s.flags |= anyOverflow
	}
	s.addSum(units, scale)
}

// AddTimes counts n ISO times.
func (s *Stats) AddTimes(n int64) { s.rows, s.times = s.rows+n, s.times+n }

// Merge adds the records of o.
func (s *Stats) Merge(o *Stats) {
	s.rows, s.absent, s.nulls = s.rows+o.rows, s.absent+o.absent, s.nulls+o.nulls
	s.blanks, s.numbers, s.times = s.blanks+o.blanks, s.numbers+o.numbers, s.times+o.times
	if o.flags&(anyText|anyJSON) != 0 {
		s.widenText(o.first, o.last)
	}
	if o.flags&anyBounded != 0 {
		s.widenNumbers(&o.least, &o.greatest)
	}
	if o.flags&anyTime != 0 {
		s.widenTimes(o.earliest, o.latest)
	}
	s.flags |= o.flags
	s.addSum(o.sum, o.scale)
}

func (s *Stats) widenText(first, last string) {
	none := s.flags&(anyText|anyJSON) == 0
	if none || first < s.first {
		s.first = first
	}
	if none || last > s.last {
		s.last = last
	}
}

func (s *Stats) widenNumbers(least, greatest *numberCell) {
	none := s.flags&anyBounded == 0
	if none || least.compare(s.least.decimal) < 0 {
		s.least = *least
	}
	if none || greatest.compare(s.greatest.decimal) > 0 {
		s.greatest = *greatest
	}
	s.flags |= anyBounded
}

func (s *Stats) widenTimes(earliest, latest span.Time) {
	if s.flags&anyTime != 0 {
		earliest, latest = min(earliest, s.earliest), max(latest, s.latest)
	}
	s.earliest, s.latest, s.flags = earliest, latest, s.flags|anyTime
}

func (s *Stats) addSum(units int64, scale int) {
	for ; s.scale < scale; s.scale++ {
		s.sum = s.multiply(s.sum, 10)
	}
	for ; scale < s.scale && s.flags&anyOverflow == 0; scale++ {
		units = s.multiply(units, 10)
	}
	sum := s.sum + units
	if (sum > s.sum) != (units > 0) {
		s.flags |= anyOverflow
	}
	if s.sum = sum; s.flags&anyOverflow != 0 {
		s.sum = 0
	}
}

// multiply returns a × n for n ≥ 0, and notes an overflow.
func (s *Stats) multiply(a, n int64) int64 {
	if high, low := bits.Mul64(uint64(max(a, -a)), uint64(n)); high != 0 || low > math.MaxInt64 {
		s.flags |= anyOverflow
	}
	return a * n
}

// Rows returns the number of records.
func (s *Stats) Rows() int64 { return s.rows }

// Absent reports whether no record has the field.
func (s *Stats) Absent() bool { return s.absent == s.rows }

// Count returns how many records have a value in the format f. If it is known, no cell misfits.
func (s *Stats) Count(f *Format) (n int64, known bool) {
	if n = s.rows - s.absent - s.nulls; f.Type <= Text {
		return n, true
	}
	switch n -= s.blanks; {
	case n == 0 || f.Type == JSON:
		return n, true
	case f.Type == Time:
		return n, n == s.times
	case !f.Type.Numeric() || n != s.numbers || s.flags&anyExtreme != 0 || f.Notation == Comma && s.flags&anyPoint != 0:
		return n, false
	case f.Type == Integer && max(s.least.exponent, s.greatest.exponent) > 18:
		_, low := s.least.integer()
		_, high := s.greatest.integer()
		return n, low && high && s.scale == 0
	}
	return n, f.Type != Integer || s.scale == 0
}

// Sum returns the exact sum of the values of an Integer or a Number, which is units/10^scale.
// The scale is the most decimals that a value is written with.
func (s *Stats) Sum(f *Format) (units int64, scale int, known bool) {
	_, known = s.Count(f)
	return s.sum, s.scale, known && (f.Type == Integer || f.Type == Number) && s.flags&anyOverflow == 0
}

// Bounds returns two values between which all values in the format f lie, if there are any. If
// exact is set, the two are the least and the greatest value. If known is set, so it is for [Stats.Count].
func (s *Stats) Bounds(f *Format) (least, greatest Value, known, exact bool) {
	known, exact = s.bounds(f, &least, &greatest)
	return least, greatest, known, exact && s.flags&anyLoose == 0
}

func (s *Stats) bounds(f *Format, least, greatest *Value) (known, exact bool) {
	if n, known := s.Count(f); n == 0 || !known {
		return false, false
	}
	switch f.Type {
	case Text:
		*least, *greatest = Value{Type: Text, Text: s.first}, Value{Type: Text, Text: s.last}
		if known = !s.trims(f); len(s.last) > maxBound {
			greatest.Text = successor(s.last)
			return known && greatest.Text != "", false
		}
		return known, known && len(s.first) <= maxBound
	case Integer, Number:
		*least, *greatest = s.least.value(f.Type), s.greatest.value(f.Type)
		return true, true
	case Float:
		known = f.Read(Cell{s.least.text, true}, least) == Fits && f.Read(Cell{s.greatest.text, true}, greatest) == Fits
		return known, known
	case Time:
		var margin span.Time
		if s.flags&anyWallTime != 0 && f.Zone.name != "" {
			margin = maxZoneOffset
		}
		*least, *greatest = TimeValue(s.earliest-margin), TimeValue(s.latest+margin)
		return true, margin == 0
	}
	return false, false
}

// trims reports whether f reads some cell without its last spaces.
func (s *Stats) trims(f *Format) bool { return f.Padded && s.flags&anyPadding != 0 }

func (c *numberCell) value(t Type) Value {
	v := Value{Type: t, Text: c.text, number: c.decimal, numeric: true}
	if t == Integer {
		v.Int, _ = c.integer()
	}
	return v
}

// successor returns a text that is greater than all that begin with prefix, or "" if there is none.
func successor(prefix string) string {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] < math.MaxUint8 {
			return prefix[:i] + string([]byte{prefix[i] + 1})
		}
	}
	return ""
}

// Agrees reports whether s and o can be statistics of the same records. Those depend on the order
// of the records in two ways: in how a bound is spelled, and in whether the sum has overflowed.
func (s *Stats) Agrees(o *Stats) bool {
	a, b := *s, *o
	if (a.flags|b.flags)&anyOverflow != 0 {
		a.flags, a.sum, b.flags, b.sum = a.flags|anyOverflow, 0, b.flags|anyOverflow, 0
	}
	order := cmp.Or(a.least.compare(b.least.decimal), a.greatest.compare(b.greatest.decimal))
	a.least, a.greatest = b.least, b.greatest
	return order == 0 && a == b
}
