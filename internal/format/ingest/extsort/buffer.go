package extsort

import (
	"math/bits"
	"slices"
	"unsafe"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timesort"
)

// buffer holds rows in the order of their arrival.
type buffer struct {
	rows []byte
	n    int
	err  error // the sorter's first error, for the goroutine that fills the buffer next

	index, scratch []span.Time
}

func (b *buffer) bytes() int {
	const perRow = 2 * 8 // in index and in scratch
	return len(b.rows) + perRow*b.n
}

// add copies n rows into a buffer that holds less than limit bytes.
func (b *buffer) add(rows []byte, n, limit int) {
	if cap(b.rows)-len(b.rows) < len(rows) { // append would grow by only a quarter
		b.rows = append(make([]byte, 0, min(8*len(b.rows), limit)+len(rows)), b.rows...)
	}
	b.rows, b.n = append(b.rows, rows...), b.n+n
}

// drain sorts the rows into a run, and empties the buffer. Out must write to memory.
func (b *buffer) drain(out *runWriter) run {
	// No part of this string outlives the call, so the buffer may be refilled afterwards.
	rows := Row(unsafe.String(unsafe.SliceData(b.rows), len(b.rows)))
	offsetBits := bits.Len(uint(len(rows)))
	rowAt := func(entry span.Time) Row { return rows[entry&(1<<offsetBits-1):] }
	b.makeIndex(rows, offsetBits)
	b.index, b.scratch = timesort.Sorted(b.index, b.scratch)
	for rest := b.index; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n]>>offsetBits == rest[0]>>offsetBits {
			n++
		}
		if n > 1 { // the index doesn't order these rows
			slices.SortFunc(rest[:n], func(x, y span.Time) int { return compareRows(rowAt(x), rowAt(y)) })
		}
		for _, entry := range rest[:n] {
			row := rowAt(entry)
			_ = out.add(row[:row.Size()]) // memory can't fail
		}
		rest = rest[n:]
	}
	b.rows, b.n = b.rows[:0], 0
	out.flush()
	return out.run
}

// makeIndex makes one number of each row, for the radix sort. Its low bits are the row's
// offset, and its high bits are as much of the row's start as fits.
func (b *buffer) makeIndex(rows Row, offsetBits int) {
	b.index = slices.Grow(b.index[:0], b.n)
	least, greatest := span.Max, span.Min
	for at := 0; at < len(rows); at += rows[at:].Size() {
		start := rows[at:].start()
		least, greatest, b.index = min(least, start), max(greatest, start), append(b.index, span.Time(at))
	}
	dropped := max(bits.Len64(uint64(greatest-least))+offsetBits-63, 0)
	for i, at := range b.index {
		b.index[i] |= (rows[at:].start() - least) >> dropped << offsetBits
	}
}
