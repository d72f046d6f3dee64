// Package timesort sorts times by a parallel most-significant-digit radix sort, several times as
// fast as [slices.Sort].
//
// Each pass distributes times into up to 2¹¹ bins, by the leading bits of their distance from the
// least time, so evenly spread times take two or three passes. Insertion sort finishes the small
// bins.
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
	blockSize   = 1 << 10 // and so does one block of times
	shortRun    = 32      // insertion sort wins up to here
	minForRadix = 1 << 9  // fewer times aren't worth setting up the bins
)

// A Source supplies the times to be sorted, and can be read more than once.
type Source struct {
	Len int // positions; some may hold no time
	// Read returns the times at some positions. It may use buf, which has room for them.
	Read func(from, to int, buf []span.Time) []span.Time
}

func sourceOf(times []span.Time) Source {
	return Source{len(times), func(from, to int, _ []span.Time) []span.Time { return times[from:to] }}
}

// blocks yields the times that worker w handles.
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

// A sorter reuses its scratch space from one bin to the next.
type sorter struct{ scratch []span.Time }

// sortInto returns the times of src in ascending order, in dst, which has room for src.Len.
//
// The first pass goes straight from the source to dst, because allocating a copy would cost more
// than reading the source again.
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
	// Each worker gets its own range of each bin.
	var total uint32
	var edges [1<<digitBits + 1]uint32
	for bin := range 1 << digitBits {
		for w := range next {
			next[w][bin], total = total, total+next[w][bin]
		}
		edges[bin+1] = total
	}
	dst = dst[:total]
	parallel.Run(workers, func(w int) {
		for block := range src.blocks(w, workers) {
			d.distribute(block, &next[w], dst)
		}
	})

	// An outlier leaves nearly all times in one bin, which is too much for one worker.
	for bin := range 1 << digitBits {
		if times := dst[edges[bin]:edges[bin+1]]; workers > 1 && len(times) > src.Len/2 && !slices.IsSorted(times) {
			s.scratch = append(s.scratch[:0], times...)
			s.sortInto(times, sourceOf(s.scratch))
		}
	}
	var taken atomic.Int32
	parallel.Run(workers, func(int) {
		var own sorter
		for bin := taken.Add(1); bin <= 1<<digitBits; bin = taken.Add(1) {
			own.sort(dst[edges[bin-1]:edges[bin]])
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

// Sorted returns times in ascending order, and a slice that the caller may reuse. These are its two
// arguments, in either order; spare is first grown to the capacity of times.
func Sorted(times, spare []span.Time) (ascending, free []span.Time) {
	if slices.IsSorted(times) {
		return times, spare
	}
	return new(sorter).sortInto(Grow(spare[:0], cap(times)), sourceOf(times)), times
}

// Grow returns times with a capacity of at least n. Unlike [slices.Grow], it allocates no extra,
// and doesn't touch the new memory, so that the workers share the page faults.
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

// of returns the bin of t. The masks only let the compiler drop its shift and bounds checks.
func (d digit) of(t span.Time) uint64 {
	return uint64(t-d.least) >> (d.shift & 63) & (1<<digitBits - 1)
}

// count adds times to the sizes of their bins.
func (d digit) count(times []span.Time, sizes *[1 << digitBits]uint32) {
	for _, t := range times {
		sizes[d.of(t)]++
	}
}

// distribute writes each time to dst, at the next position of its bin.
func (d digit) distribute(times []span.Time, next *[1 << digitBits]uint32, dst []span.Time) {
	for _, t := range times {
		place := &next[d.of(t)]
		dst[*place] = t
		*place++
	}
}

// sort sorts a bin in place, on one core.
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
	for bin, count := range next[:1<<width] {
		next[bin], total = total, total+count
	}
	s.scratch = append(s.scratch[:0], times...)
	d.distribute(s.scratch, &next, times)

	var begin uint32
	for _, end := range next[:1<<width] {
		if end-begin > shortRun {
			s.roughSort(times[begin:end])
		}
		begin = end
	}
}
