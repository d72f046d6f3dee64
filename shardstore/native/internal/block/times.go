package block

import (
	"encoding/binary"
	"slices"
	"sort"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
)

// sortAfter is about how many passes over a block's ends cost as much as
// sorting them. Sorting only then costs at most twice the best choice.
const sortAfter = 64

// Times holds the starts and ends of a block's rows.
type Times struct {
	Starts, Ends []span.Time

	passes atomic.Int32
	sorted atomic.Pointer[[]span.Time] // the ends of the extents
}

// appendTimes stores starts as differences and ends as durations. Open ends are
// flagged apart, as they would spoil the durations' common divisor.
func (e *encoder) appendTimes(dst []byte, starts, ends []span.Time) []byte {
	e.ints = e.ints[:0]
	for i := 1; i < len(starts); i++ {
		e.ints = append(e.ints, int64(starts[i]-starts[i-1]))
	}
	dst = appendInts(binary.AppendVarint(dst, int64(starts[0])), e.ints)

	open, durations := e.ints[:0], e.units[:0]
	for i, end := range ends {
		if open = append(open, int64(one(end == span.Max))); end != span.Max {
			durations = append(durations, int64(end-starts[i]))
		}
	}
	e.ints, e.units = open, durations
	return appendInts(appendInts(dst, open), durations)
}

// DecodeTimes decodes the times of a block with that many rows, at least one.
func DecodeTimes(data []byte, rows int) (*Times, error) {
	r := &reader{data: data}
	t := &Times{Starts: make([]span.Time, rows)}
	t.Starts[0] = span.Time(r.varint())
	for i, step := range readInts[span.Time](r, rows-1) {
		t.Starts[i+1] = t.Starts[i] + step
	}
	open, closed := readInts[uint8](r, rows), 0
	for _, flag := range open {
		closed += one(flag == 0)
	}
	t.Ends = slices.Grow(readInts[span.Time](r, closed), rows-closed)[:rows]
	for i := rows - 1; i >= 0; i-- {
		if open[i] != 0 {
			t.Ends[i] = span.Max
			continue
		}
		closed--
		t.Ends[i] = t.Starts[i] + t.Ends[closed]
	}
	r.require(slices.IsSorted(t.Starts))
	return t, r.end()
}

// Size returns about how many bytes t may come to occupy.
func (t *Times) Size() int { return 100 + 24*len(t.Starts) }

// Rank returns the number of rows that start before at.
func (t *Times) Rank(at span.Time) int {
	n, _ := slices.BinarySearch(t.Starts, at)
	return n
}

// extentEnd is where a record's extent ends: a point lasts a microsecond.
func extentEnd(start, end span.Time) span.Time { return max(end, start+1) }

// EndingAfter returns the rows from lo up to hi whose extent ends after at, in
// buf if they fit.
func (t *Times) EndingAfter(buf []uint16, lo, hi int, at span.Time) []uint16 {
	buf = slices.Grow(buf[:0], hi-lo)[:hi-lo]
	n, later := 0, min(max(lo, t.Rank(at)), hi)
	for i, end := range t.Ends[lo:later] {
		buf[n] = uint16(lo + i)
		n += one(end > at)
	}
	return buf[:n+len(Sequence(buf[n:], later, hi))]
}

// CountEndingAfter returns how many rows [Times.EndingAfter] would.
func (t *Times) CountEndingAfter(lo, hi int, at span.Time) int {
	if hi-lo == len(t.Starts) {
		if ends := t.sortedEnds(); ends != nil {
			return len(ends) - sort.Search(len(ends), func(i int) bool { return ends[i] > at })
		}
	}
	later := min(max(lo, t.Rank(at)), hi)
	n := hi - later
	for _, end := range t.Ends[lo:later] {
		n += one(end > at)
	}
	return n
}

// sortedEnds returns nil until it has been asked often enough.
func (t *Times) sortedEnds() []span.Time {
	if ends := t.sorted.Load(); ends != nil {
		return *ends
	}
	if t.passes.Add(1) != sortAfter {
		return nil
	}
	ends := make([]span.Time, len(t.Ends))
	for i := range ends {
		ends[i] = extentEnd(t.Starts[i], t.Ends[i])
	}
	slices.Sort(ends)
	t.sorted.Store(&ends)
	return ends
}
