package expr

import (
	"strings"

	"github.com/timesplice/timesplice/internal/base/timetext"
)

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
