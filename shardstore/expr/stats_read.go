package expr

import (
	"cmp"
	"math"

	"github.com/timesplice/timesplice/catalog/span"
)

// Stats returns the statistics of c's cells, given a function like the one that [Expr.Decide] takes,
// whose results for fields stay valid. It returns nil if they are unknown, or if the records use several
// of c's stored names.
func (c *Column) Stats(stats func(part Part, field string) *Stats) *Stats {
	if c.Part != Field {
		return stats(c.Part, "")
	}
	var found *Stats
	for _, name := range c.Stored {
		switch s := stats(Field, name); {
		case s == nil || found != nil && !found.Absent() && !s.Absent():
			return nil
		case found == nil || found.Absent():
			found = s
		}
	}
	return found
}

// Rows returns the number of records.
func (s *Stats) Rows() int64 { return s.rows }

// Absent reports whether no record has the field.
func (s *Stats) Absent() bool { return s.absent == s.rows }

// Estimated reports whether the results of [Stats.Count] tell only none, some and all apart.
func (s *Stats) Estimated() bool { return s.flags&anyEstimate != 0 }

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
