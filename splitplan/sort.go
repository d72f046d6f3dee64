package splitplan

import (
	"math/bits"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
)

const (
	digitBits    = 11      // the counters of one pass fit in the first-level cache
	shortRun     = 32      // insertion sort wins up to here
	minForRadix  = 1 << 9  // less isn't worth setting up the piles
	minPerWorker = 1 << 15 // less isn't worth a goroutine
)

// sorted returns times in ascending order, and space that is free. These are the
// two slices that it is given, either way round and with the capacity of times.
//
// It is a radix sort on all cores that takes the most significant digit first.
func sorted(times, spare []span.Time) (ascending, free []span.Time) {
	if len(times) < minForRadix {
		slices.Sort(times)
	}
	if slices.IsSorted(times) {
		return times, spare
	}
	workers := min(runtime.GOMAXPROCS(0), len(times)/minPerWorker+1)
	share := func(w int) []span.Time { return times[len(times)*w/workers : len(times)*(w+1)/workers] }
	least, greatest := extremes(times)
	d := newDigit(least, greatest, digitBits)

	next := make([][1 << digitBits]uint32, workers)
	inParallel(workers, func(w int) {
		counts := &next[w]
		for _, t := range share(w) {
			counts[d.of(t)]++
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
	piles := grow(spare[:0], cap(times))[:len(times)]
	inParallel(workers, func(w int) {
		slots := &next[w]
		for _, t := range share(w) {
			slot := &slots[d.of(t)]
			piles[*slot] = t
			*slot++
		}
	})

	var taken atomic.Int32
	inParallel(workers, func(int) {
		var s sorter
		for pile := taken.Add(1); pile <= 1<<digitBits; pile = taken.Add(1) {
			s.sort(piles[edges[pile-1]:edges[pile]])
		}
	})
	return piles, times
}

// grow returns times with room for n in all. Unlike slices.Grow it takes no more,
// and leaves new memory untouched, so that the workers share the page faults.
func grow(times []span.Time, n int) []span.Time {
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

func inParallel(workers int, work func(w int)) {
	var wg sync.WaitGroup
	for w := 1; w < workers; w++ {
		wg.Go(func() { work(w) })
	}
	work(0)
	wg.Wait()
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

// A sorter keeps its scratch space from one pile to the next.
type sorter struct{ scratch []span.Time }

func (s *sorter) sort(times []span.Time) {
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
	for _, t := range times {
		next[d.of(t)]++
	}
	var total uint32
	for pile, count := range next[:1<<width] {
		next[pile], total = total, total+count
	}
	s.scratch = append(s.scratch[:0], times...)
	for _, t := range s.scratch {
		slot := &next[d.of(t)]
		times[*slot] = t
		*slot++
	}

	var begin uint32
	for _, end := range next[:1<<width] {
		if end-begin > shortRun {
			s.roughSort(times[begin:end])
		}
		begin = end
	}
}
