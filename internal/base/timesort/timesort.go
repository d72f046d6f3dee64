// Package timesort sorts times by radix, several times as fast as by comparison.
package timesort

import (
	"iter"
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/parallel"
)

const (
	digitBits   = 11      // the counters of one pass fit in the first-level cache
	blockSize   = 1 << 10 // and so do the times that are read at once
	shortRun    = 32      // insertion sort wins up to here
	minForRadix = 1 << 9  // less isn't worth setting up the piles
)

// A Source is times to be sorted, which can be read more than once.
type Source struct {
	Len int // places, of which some may hold no time
	// Read returns the times in some places. It may use buf, which has room for them.
	Read func(from, to int, buf []span.Time) []span.Time
}

func sourceOf(times []span.Time) Source {
	return Source{len(times), func(from, to int, _ []span.Time) []span.Time { return times[from:to] }}
}

// blocks yields the times that fall to worker w.
func (s Source) blocks(w, workers int) iter.Seq[[]span.Time] {
	return func(yield func([]span.Time) bool) {
		buf := make([]span.Time, 0, min(blockSize, s.Len))
		from, to := parallel.Share(s.Len, w, workers)
		for from < to && yield(s.Read(from, min(from+blockSize, to), buf)) {
			from += blockSize
		}
	}
}

// Sorted returns the times of s in ascending order, in a new slice.
func (s Source) Sorted() []span.Time { return new(sorter).sortInto(make([]span.Time, s.Len), s) }

// A sorter keeps its scratch space from one pile to the next.
type sorter struct{ scratch []span.Time }

// sortInto returns the times of src in ascending order, in dst, which has room for src.Len.
//
// It is a radix sort on all cores that takes the most significant digit first.
// That pass goes straight from the source to dst: fresh memory for a copy would
// cost more than reading the source again does.
func (s *sorter) sortInto(dst []span.Time, src Source) []span.Time {
	if src.Len < minForRadix {
		dst = append(dst[:0], src.Read(0, src.Len, dst[:0])...)
		slices.Sort(dst)
		return dst
	}
	workers := parallel.Workers(src.Len)
	d := src.leadingDigit(workers)
	next := make([][1 << digitBits]uint32, workers)
	parallel.Run(workers, func(w int) {
		for block := range src.blocks(w, workers) {
			d.count(block, &next[w])
		}
	})
	// Each worker gets its own stretch of each pile.
	var total uint32
	var edges [1<<digitBits + 1]uint32
	for pile := range 1 << digitBits {
		for w := range next {
			next[w][pile], total = total, total+next[w][pile]
		}
		edges[pile+1] = total
	}
	dst = dst[:total]
	parallel.Run(workers, func(w int) {
		for block := range src.blocks(w, workers) {
			d.deal(block, &next[w], dst)
		}
	})

	// An outlier leaves nearly all in one pile, which is too much for one worker.
	for pile := range 1 << digitBits {
		if times := dst[edges[pile]:edges[pile+1]]; workers > 1 && len(times) > src.Len/2 && !slices.IsSorted(times) {
			s.scratch = append(s.scratch[:0], times...)
			s.sortInto(times, sourceOf(s.scratch))
		}
	}
	var taken atomic.Int32
	parallel.Run(workers, func(int) {
		var own sorter
		for pile := taken.Add(1); pile <= 1<<digitBits; pile = taken.Add(1) {
			own.sort(dst[edges[pile-1]:edges[pile]])
		}
	})
	return dst
}

func (s Source) leadingDigit(workers int) digit {
	least, greatest := slices.Repeat([]span.Time{span.Max}, workers), slices.Repeat([]span.Time{span.Min}, workers)
	parallel.Run(workers, func(w int) {
		for block := range s.blocks(w, workers) {
			low, high := extremes(block)
			least[w], greatest[w] = min(least[w], low), max(greatest[w], high)
		}
	})
	return newDigit(slices.Min(least), slices.Max(greatest), digitBits)
}

// Sorted returns times in ascending order, and space that is free. These are the
// two slices that it is given, either way round and with the capacity of times.
func Sorted(times, spare []span.Time) (ascending, free []span.Time) {
	if slices.IsSorted(times) {
		return times, spare
	}
	return new(sorter).sortInto(Grow(spare[:0], cap(times)), sourceOf(times)), times
}

// Grow returns times with room for n in all. Unlike slices.Grow it takes no more,
// and leaves new memory untouched, so that the workers share the page faults.
func Grow(times []span.Time, n int) []span.Time {
	if cap(times) < n {
		return append(make([]span.Time, 0, n), times...)
	}
	return times
}

func extremes(times []span.Time) (least, greatest span.Time) {
	least, greatest = span.Max, span.Min
	for _, t := range times {
		least, greatest = min(least, t), max(greatest, t)
	}
	return least, greatest
}

// A digit is the leading bits of a time's distance from the least time in a set.
type digit struct {
	least span.Time
	shift uint
}

func newDigit(least, greatest span.Time, width int) digit {
	return digit{least, uint(max(bits.Len64(uint64(greatest-least))-width, 0))}
}

// of masks only to spare the checks of shift and bounds.
func (d digit) of(t span.Time) uint64 {
	return uint64(t-d.least) >> (d.shift & 63) & (1<<digitBits - 1)
}

// count adds times to the sizes of their piles.
func (d digit) count(times []span.Time, sizes *[1 << digitBits]uint32) {
	for _, t := range times {
		sizes[d.of(t)]++
	}
}

// deal puts each time in dst, at the next place of its pile.
func (d digit) deal(times []span.Time, next *[1 << digitBits]uint32, dst []span.Time) {
	for _, t := range times {
		place := &next[d.of(t)]
		dst[*place] = t
		*place++
	}
}

// sort sorts a pile in place, on one core.
func (s *sorter) sort(times []span.Time) {
	if slices.IsSorted(times) {
		return
	}
	if len(times) > shortRun {
		s.roughSort(times)
	}
	for i := 1; i < len(times); i++ {
		t, j := times[i], i
		for ; j > 0 && times[j-1] > t; j-- {
			times[j] = times[j-1]
		}
		times[j] = t
	}
}

// roughSort leaves every time within shortRun places of where it belongs.
func (s *sorter) roughSort(times []span.Time) {
	least, greatest := extremes(times)
	if least == greatest {
		return
	}
	width := min(bits.Len(uint(len(times))), digitBits)
	d := newDigit(least, greatest, width)

	var next [1 << digitBits]uint32
	d.count(times, &next)
	var total uint32
	for pile, count := range next[:1<<width] {
		next[pile], total = total, total+count
	}
	s.scratch = append(s.scratch[:0], times...)
	d.deal(s.scratch, &next, times)

	var begin uint32
	for _, end := range next[:1<<width] {
		if end-begin > shortRun {
			s.roughSort(times[begin:end])
		}
		begin = end
	}
}
