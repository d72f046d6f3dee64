package sqlstore

import (
	"encoding/binary"

	"github.com/timesplice/timesplice/catalog/span"
)

// encode returns the numbers and flags that a table scan found, as varints. Only the
// same build of the program can decode them.
func (s *survey) encode() (data []byte) {
	new(*s).numbers(func(n int64) int64 {
		data = binary.AppendVarint(data, n)
		return n
	})
	return data
}

// decodeSurvey is the reverse of [Summary.Encode]. The summary has no table.
func decodeSurvey(data []byte) (_ *survey, complete bool) {
	s, complete := newSurvey(nil, span.All()), true
	s.numbers(func(int64) int64 {
		n, size := binary.Varint(data)
		data, complete = data[max(size, 0):], complete && size > 0
		return n
	})
	return s, complete
}

// numbers replaces each number and flag that a table scan finds, in a fixed order.
func (s *survey) numbers(replace func(int64) int64) {
	times := []*span.Time{&s.lastStart}
	flags := []*bool{&s.timeless}
	s.rows, s.bad = replace(s.rows), replace(s.bad)
	for i := range s.classes {
		c := &s.classes[i]
		times = append(times, &c.hull.Start, &c.hull.End, &c.longest)
	}
	for _, seen := range []*spelling{&s.starts, &s.ends} {
		seen.forms = form(replace(int64(seen.forms)))
		times = append(times, &seen.behind, &seen.ahead)
		flags = append(flags, &seen.cut, &seen.outside, &seen.unsure, &seen.space, &seen.letter, &seen.fractions)
	}
	for _, t := range times {
		*t = span.Time(replace(int64(*t)))
	}
	for _, flag := range flags {
		var n int64
		if *flag {
			n = 1
		}
		*flag = replace(n) != 0
	}
}
