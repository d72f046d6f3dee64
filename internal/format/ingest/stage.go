package ingest

import (
	"math/bits"
	"slices"
	"unsafe"

	"github.com/timesplice/timesplice/catalog/span"
)

// stage holds packed rows in the order of their arrival.
type stage struct {
	rows []byte
	n    int
	err  error // for whoever fills it next

	index, scratch []staged
}

// staged is a row's place in the stage, and the leading bits of its start.
type staged struct{ key, offset, size uint32 }

func (s *stage) bytes() int {
	const perRow = 2 * 12 // in the index and in the scratch
	return len(s.rows) + perRow*s.n
}

// add copies n rows into a stage that holds less than full bytes.
func (s *stage) add(rows []byte, n, full int) {
	if cap(s.rows)-len(s.rows) < len(rows) { // append would grow by a mere quarter
		s.rows = append(make([]byte, 0, min(8*len(s.rows), full)+len(rows)), s.rows...)
	}
	s.rows, s.n = append(s.rows, rows...), s.n+n
}

// drain empties the stage into a run in memory, which can't fail.
func (s *stage) drain(out *runWriter) run {
	// No part of this string outlives the call, so the stage may be refilled after it.
	rows := packed(unsafe.String(unsafe.SliceData(s.rows), len(s.rows)))
	s.makeIndex(rows)
	s.sortIndex()
	for rest := s.index; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n].key == rest[0].key {
			n++
		}
		if n > 1 {
			slices.SortFunc(rest[:n], func(a, b staged) int { return compareRows(rows[a.offset:], rows[b.offset:]) })
		}
		for _, e := range rest[:n] {
			_ = out.add(rows[e.offset:][:e.size])
		}
		rest = rest[n:]
	}
	s.rows, s.n = s.rows[:0], 0
	out.flush()
	return out.run
}

// makeIndex keys each row by the first 32 bits in which the starts differ.
func (s *stage) makeIndex(rows packed) {
	s.index = slices.Grow(s.index[:0], s.n)
	least, greatest := span.Max, span.Min
	for at := 0; at < len(rows); {
		start, size := rows[at:].start(), rows[at:].size()
		least, greatest = min(least, start), max(greatest, start)
		s.index, at = append(s.index, staged{offset: uint32(at), size: uint32(size)}), at+size
	}
	shift := max(bits.Len64(uint64(greatest-least))-32, 0)
	for i, e := range s.index {
		s.index[i].key = uint32(uint64(rows[e.offset:].start()-least) >> shift)
	}
}

// sortIndex is a radix sort by key, least significant digit first.
func (s *stage) sortIndex() {
	const digitBits, digitMask = 11, 1<<11 - 1
	from, to := s.index, slices.Grow(s.scratch[:0], s.n)[:s.n]
	for shift := 0; shift < 32; shift += digitBits {
		var place [digitMask + 1]uint32
		for _, e := range from {
			place[e.key>>shift&digitMask]++
		}
		var sum uint32
		for digit, n := range place {
			place[digit], sum = sum, sum+n
		}
		for _, e := range from {
			digit := e.key >> shift & digitMask
			to[place[digit]] = e
			place[digit]++
		}
		from, to = to, from
	}
	s.index, s.scratch = from, to
}
