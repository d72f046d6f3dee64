package block

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
)

// Times holds the starts and ends of a block's rows.
type Times struct{ Starts, Ends []span.Time }

// appendTimes stores starts as differences and ends as durations. Open ends are
// stored as separate flags, as they would destroy the durations' common divisor.
func (e *encoder) appendTimes(dst []byte, starts, ends []span.Time) []byte {
	e.ints = e.ints[:0]
	for i := 1; i < len(starts); i++ {
		e.ints = append(e.ints, int64(starts[i]-starts[i-1]))
	}
	dst = appendInts(binary.AppendVarint(dst, int64(starts[0])), e.ints)

	open, durations := e.ints[:0], e.durations[:0]
	for i, end := range ends {
		open = append(open, int64(branchless.OneIf(end == span.Max)))
		if end != span.Max {
			durations = append(durations, int64(end-starts[i]))
		}
	}
	e.ints, e.durations = open, durations
	return appendInts(appendInts(dst, open), durations)
}

// DecodeTimes decodes the times of a block with that many rows, at least one.
func DecodeTimes(data []byte, rows int, scratch *Scratch) (*Times, error) {
	r := &reader{data: data, scratch: scratch}
	starts, ends := allocate[span.Time](scratch, rows), allocate[span.Time](scratch, rows)
	starts[0] = span.Time(r.varint())
	fillInts(r, starts[1:])
	open := readInts[uint8](r, rows)
	closed := bytes.Count(open, []byte{0})
	fillInts(r, ends[:closed])
	for i := rows - 1; i >= closed; i-- { // moves each duration to its row; an open end gets 0
		if ends[i] = 0; open[i] == 0 {
			closed--
			ends[i] = ends[closed]
		}
	}
	r.require(addUp(starts, ends))
	for i := closed; i < rows; i++ {
		if open[i] != 0 {
			ends[i] = span.Max
		}
	}
	return &Times{starts, ends}, r.end()
}

// addUp turns differences into starts and durations into ends, and reports whether the starts ascend.
func addUp(starts, ends []span.Time) bool {
	at, ends := starts[0], ends[:len(starts)]
	ends[0] += at
	for i := 1; i < len(starts); i++ {
		next := at + starts[i]
		if next < at {
			return false
		}
		at, starts[i], ends[i] = next, next, next+ends[i]
	}
	return true
}

// Size returns about how many bytes t occupies.
func (t *Times) Size() int { return 100 + 16*len(t.Starts) }

// Extent returns the time that a row occupies.
func (t *Times) Extent(row int) span.Range {
	return span.Range{Start: t.Starts[row], End: extentEnd(t.Starts[row], t.Ends[row])}
}

// Rank returns the number of rows that start before at.
func (t *Times) Rank(at span.Time) int {
	n, _ := slices.BinarySearch(t.Starts, at)
	return n
}

// extentEnd is where a record's extent ends: a point lasts a microsecond.
func extentEnd(start, end span.Time) span.Time { return max(end, start+1) }

// EndingAfter returns the rows in [lo, hi) whose extent ends after at. It reuses buf.
func (t *Times) EndingAfter(buf []uint16, lo, hi int, at span.Time) []uint16 {
	buf = slices.Grow(buf[:0], hi-lo)[:hi-lo]
	n, later := 0, min(max(lo, t.Rank(at)), hi)
	for i, end := range t.Ends[lo:later] {
		buf[n] = uint16(lo + i)
		n += branchless.OneIf(end > at)
	}
	return buf[:n+len(Sequence(buf[n:], later, hi))]
}

// CountEndingAfter returns how many rows [Times.EndingAfter] would.
func (t *Times) CountEndingAfter(lo, hi int, at span.Time) int {
	later := min(max(lo, t.Rank(at)), hi)
	n := hi - later
	for _, end := range t.Ends[lo:later] {
		n += branchless.OneIf(end > at)
	}
	return n
}
