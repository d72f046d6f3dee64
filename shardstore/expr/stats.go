package expr

import (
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
