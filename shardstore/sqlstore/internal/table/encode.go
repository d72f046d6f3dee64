package table

import (
	"encoding/binary"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/timecol"
)

// Encode returns the numbers and flags that a table scan found, as varints. Only the
// same build of the program can decode them.
func (s *Summary) Encode() (data []byte) {
	new(*s).numbers(func(n int64) int64 {
		data = binary.AppendVarint(data, n)
		return n
	})
	return data
}

// DecodeSummary is the reverse of [Summary.Encode]. The summary has no table.
func DecodeSummary(data []byte) (_ *Summary, complete bool) {
	s, complete := NewSummary(nil, span.All()), true
	s.numbers(func(int64) int64 {
		n, size := binary.Varint(data)
		data, complete = data[max(size, 0):], complete && size > 0
		return n
	})
	return s, complete
}

// numbers replaces each number and flag that a table scan finds, in a fixed order.
func (s *Summary) numbers(replace func(int64) int64) {
	times := []*span.Time{&s.LastStart}
	flags := []*bool{&s.badStart}
	s.Rows, s.Bad = replace(s.Rows), replace(s.Bad)
	for i := range s.classes {
		c := &s.classes[i]
		times = append(times, &c.hull.Start, &c.hull.End, &c.longest)
	}
	for _, seen := range []*timecol.Observed{&s.Starts, &s.Ends} {
		seen.Forms = timecol.Forms(replace(int64(seen.Forms)))
		times = append(times, &seen.MinOffset, &seen.MaxOffset)
		flags = append(flags, &seen.Truncated, &seen.Outside, &seen.Ambiguous, &seen.Space, &seen.LetterT, &seen.Fractions)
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
