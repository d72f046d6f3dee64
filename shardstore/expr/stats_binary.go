package expr

import (
	"encoding/binary"

	"github.com/timesplice/timesplice/catalog/span"
)

// Append appends s in the form that [Stats.Decode] reads, and docs/format.md specifies.
func (s *Stats) Append(dst []byte) []byte {
	for _, n := range [...]int64{int64(s.flags), s.rows, s.absent, s.nulls, s.blanks, s.numbers, s.times} {
		dst = binary.AppendUvarint(dst, uint64(n))
	}
	if s.flags&(anyText|anyJSON) != 0 {
		dst = appendText(appendText(dst, s.first), s.last)
	}
	if s.flags&anyBounded != 0 {
		dst = appendText(appendText(dst, s.least.text), s.greatest.text)
		dst = binary.AppendVarint(binary.AppendUvarint(dst, uint64(s.scale)), s.sum)
	}
	if s.flags&anyTime != 0 {
		dst = binary.AppendVarint(binary.AppendVarint(dst, int64(s.earliest)), int64(s.latest-s.earliest))
	}
	return dst
}

// Decode sets s to the statistics that data begins with, and returns the rest. It allocates nothing:
// s keeps parts of data.
func (s *Stats) Decode(data string) (rest string, ok bool) {
	r := statsReader{data: data}
	*s = Stats{flags: statsFlags(r.upTo(int64(knownFlags))), rows: r.upTo(1 << 60)}
	left := s.rows
	for _, n := range [...]*int64{&s.absent, &s.nulls, &s.blanks, &s.numbers, &s.times} {
		*n = r.upTo(left)
		left -= *n
	}
	if s.flags&(anyText|anyJSON) != 0 {
		s.first, s.last = r.text(), r.text()
	}
	if s.flags&anyBounded != 0 {
		s.least, s.greatest, s.scale, s.sum = r.number(), r.number(), int(r.upTo(255)), r.varint()
	}
	if s.flags&anyTime != 0 {
		s.earliest = span.Time(r.varint())
		s.latest = s.earliest + span.Time(r.varint())
	}
	return r.data, !r.failed
}

type statsReader struct {
	data   string
	failed bool
}

func (r *statsReader) uvarint() uint64 {
	n, size := binary.Uvarint([]byte(r.data[:min(len(r.data), binary.MaxVarintLen64)]))
	r.data, r.failed = r.data[max(size, 0):], r.failed || size <= 0
	return n
}

func (r *statsReader) varint() int64 {
	n := r.uvarint()
	return int64(n>>1) ^ -int64(n&1)
}

func (r *statsReader) upTo(most int64) int64 {
	n := r.uvarint()
	if r.failed = r.failed || n > uint64(most); r.failed {
		return 0
	}
	return int64(n)
}

func (r *statsReader) text() (text string) {
	n := int(r.upTo(maxBound + 1))
	if r.failed = r.failed || n > len(r.data); !r.failed {
		text, r.data = r.data[:n], r.data[n:]
	}
	return text
}

func (r *statsReader) number() numberCell {
	text := r.text()
	number, ok := parseDecimal(text)
	r.failed = r.failed || !ok
	return numberCell{text, number}
}

// PackedStats is a list of [Stats] in their stored form, which takes a fifth of the memory. The
// empty string is the empty list.
type PackedStats string

// PackStats returns the list in its stored form.
func PackStats(list []Stats) PackedStats {
	var packed, one []byte
	for i := range list {
		one = list[i].Append(one[:0])
		packed = append(binary.AppendUvarint(packed, uint64(len(one))), one...)
	}
	return PackedStats(packed)
}

// Get sets s to entry i, and reports whether there is a valid one.
func (p PackedStats) Get(i int, s *Stats) bool {
	for r := (statsReader{data: string(p)}); ; i-- {
		size := r.uvarint()
		if r.failed || size > uint64(len(r.data)) {
			return false
		} else if i == 0 {
			rest, ok := s.Decode(r.data[:size])
			return ok && rest == ""
		}
		r.data = r.data[size:]
	}
}
