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

// A column is the starts or the ends of extents, as far as they lie in [first, last].
type column struct {
	ends        bool
	first, last span.Time
}

func (c column) of(e span.Range) (t span.Time, ok bool) {
	t = e.Start
	if c.ends {
		t = e.End
	}
	return t, c.first <= t && t <= c.last
}

// gather returns the column as it comes, in the space of times if that suffices.
func (c column) gather(times []span.Time, extents []span.Range) []span.Time {
	times = resize(times, len(extents))[:0]
	for _, e := range extents {
		if t, ok := c.of(e); ok {
			times = append(times, t)
		}
	}
	return times
}

// sorted is like gather, but in ascending order, by a radix sort on all cores
// that takes the most significant digit first. The first pass reads straight
// from extents, so scratch space is needed only for one pile at a time.
func (c column) sorted(times []span.Time, extents []span.Range) []span.Time {
	if len(extents) < minForRadix {
		times = c.gather(times, extents)
		slices.Sort(times)
		return times
	}
	workers := min(runtime.GOMAXPROCS(0), len(extents)/minPerWorker+1)
	share := func(w int) []span.Range {
		return extents[len(extents)*w/workers : len(extents)*(w+1)/workers]
	}
	d := newDigit(c.first, c.last, digitBits)

	next := make([][1 << digitBits]uint32, workers)
	inParallel(workers, func(w int) {
		counts := &next[w]
		for _, e := range share(w) {
			if t, ok := c.of(e); ok {
				counts[d.of(t)]++
			}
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
	times = resize(times, int(total))
	inParallel(workers, func(w int) {
		slots := &next[w]
		for _, e := range share(w) {
			if t, ok := c.of(e); ok {
				slot := &slots[d.of(t)]
				times[*slot] = t
				*slot++
			}
		}
	})

	var taken atomic.Int32
	inParallel(workers, func(int) {
		var s sorter
		for pile := taken.Add(1); pile <= 1<<digitBits; pile = taken.Add(1) {
			s.sort(times[edges[pile-1]:edges[pile]])
		}
	})
	return times
}

// resize returns room for n times. Unlike slices.Grow it leaves new memory
// untouched, so that the workers share the page faults.
func resize(times []span.Time, n int) []span.Time {
	if cap(times) < n {
		return make([]span.Time, n)
	}
	return times[:n]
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
	least, greatest := times[0], times[0]
	for _, t := range times {
		least, greatest = min(least, t), max(greatest, t)
	}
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
