// Package timesort sorts times by a parallel most-significant-digit radix sort, several times as
// fast as [slices.Sort].
//
// Each pass distributes times into up to 2¹¹ bins, by the leading bits of their distance from the
// least time, so evenly spread times take two or three passes. Insertion sort finishes the small
// bins.
package timesort

import (
	"math/bits"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/parallel"
)

const (
	digitBits   = 11     // the counters of one pass fit in the first-level cache
	shortRun    = 32     // insertion sort wins up to here
	minForRadix = 1 << 9 // fewer times aren't worth setting up the bins
)

// Sorted returns times in ascending order, and a slice that the caller may reuse. These are its two
// arguments, in either order; spare is first grown to the capacity of times.
func Sorted(times, spare []span.Time) (ascending, free []span.Time) {
	if len(times) < minForRadix || slices.IsSorted(times) {
		slices.Sort(times)
		return times, spare
	}
	ascending = Grow(spare[:0], cap(times))[:len(times)]
	sortInto(ascending, times)
	return ascending, times
}

// sortInto writes the times of src to dst in ascending order, and uses src as scratch space.
func sortInto(dst, src []span.Time) {
	workers := parallel.Workers(len(src))
	share := func(w int) []span.Time {
		from, to := parallel.Share(len(src), w, workers)
		return src[from:to]
	}
	d := newDigit(src, digitBits)
	next := make([][1 << digitBits]uint32, workers)
	parallel.Run(workers, func(w int) { d.count(share(w), &next[w]) })
	// Each worker gets its own range of each bin.
	var total uint32
	var edges [1<<digitBits + 1]uint32
	for bin := range 1 << digitBits {
		for w := range next {
			next[w][bin], total = total, total+next[w][bin]
		}
		edges[bin+1] = total
	}
	parallel.Run(workers, func(w int) { d.distribute(share(w), &next[w], dst) })

	parallel.Each(1<<digitBits, workers, func(bin int) {
		switch times, scratch := dst[edges[bin]:edges[bin+1]], src[edges[bin]:edges[bin+1]]; {
		case slices.IsSorted(times):
		case workers > 1 && len(times) > len(src)/2: // an outlier has left too much for one worker
			copy(scratch, times)
			sortInto(times, scratch)
		default:
			roughSort(times, scratch)
			insertionSort(times)
		}
	})
}

// Grow returns times with a capacity of at least n. Unlike [slices.Grow], it allocates no extra,
// and doesn't touch the new memory, so that the workers share the page faults.
func Grow(times []span.Time, n int) []span.Time {
	if cap(times) < n {
		return append(make([]span.Time, 0, n), times...)
	}
	return times
}

// A digit is the leading bits of a time's distance from the least time in a set.
type digit struct {
	least span.Time
	shift uint
}

func newDigit(times []span.Time, width int) digit {
	least, greatest := span.Max, span.Min
	for _, t := range times {
		least, greatest = min(least, t), max(greatest, t)
	}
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

func insertionSort(times []span.Time) {
	for i := 1; i < len(times); i++ {
		t, j := times[i], i
		for ; j > 0 && times[j-1] > t; j-- {
			times[j] = times[j-1]
		}
		times[j] = t
	}
}

// roughSort leaves every time within shortRun places of where it belongs.
func roughSort(times, scratch []span.Time) {
	if len(times) <= shortRun || slices.IsSorted(times) {
		return
	}
	width := min(bits.Len(uint(len(times))), digitBits)
	d := newDigit(times, width)

	var next [1 << digitBits]uint32
	d.count(times, &next)
	var total uint32
	for bin, count := range next[:1<<width] {
		next[bin], total = total, total+count
	}
	copy(scratch, times)
	d.distribute(scratch[:len(times)], &next, times)

	var begin uint32
	for _, end := range next[:1<<width] {
		if end-begin > shortRun {
			roughSort(times[begin:end], scratch)
		}
		begin = end
	}
}
