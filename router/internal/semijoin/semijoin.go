// Package semijoin counts, for each range of one set, the ranges of another
// that overlap it, after "Interval Count Semi-Joins" (Bouros and Mamoulis).
//
// It is a plane sweep with smart counting. What overlaps a range is what has
// started before its end, less what had ended by its start. Both are running
// totals of the sweep, so a range costs the same however many it overlaps:
// O(log w) time, and O(w) memory in all, where w ranges are open at once.
//
// Ranges are half-open and not empty, and each set comes in order of start.
package semijoin

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
)

// About what an open range takes: of the left set, with its item, and of the right.
const itemBytes, endBytes = 160, 16

// Counted is an item of the left set, with its count.
type Counted[T any] struct {
	Item  T
	Count int64
	index int64 // its place in the set
}

// Top returns the k items of left that overlap the most ranges of right, by
// falling count and then in their own order. Right returns an empty range at its
// end, and is read only as far as left reaches. It fails only if the quota of ctx
// refuses it memory.
func Top[T any](ctx context.Context, k int, left iter.Seq2[T, span.Range], right func() span.Range) ([]Counted[T], error) {
	// Candidates pile up to 2k, and are then cut back to k: O(log k) each.
	var best []Counted[T]
	least := int64(-1)
	cutBack := func() {
		slices.SortFunc(best, func(a, b Counted[T]) int {
			return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.index, b.index))
		})
		if len(best) >= k {
			best, least = best[:k], best[k-1].Count
		}
	}
	if k <= 0 {
		return nil, nil
	}
	memory := quota.NewMeter(ctx)
	err := sweep(left, right, func(c Counted[T]) {
		if c.Count >= least {
			if best = append(best, c); len(best) >= 2*k+64 {
				cutBack()
			}
		}
	}, func(items, ends int) error {
		return memory.Reach(int64(items+len(best))*itemBytes + int64(ends)*endBytes)
	})
	cutBack()
	return best, err
}

// sweep reports each item of left when it ends. It tells hold how many ranges of
// each set are open, and stops at its first error.
func sweep[T any](left iter.Seq2[T, span.Range], right func() span.Range, report func(Counted[T]), hold func(left, right int) error) (err error) {
	var (
		open           endHeap[int] // of left, as places in slots
		slots          []Counted[T] // kept apart, so that the heap moves little
		free           []int
		others         endHeap[struct{}] // what is open of right
		started, ended int64             // of right
		next           = right()
		index          int64
	)
	closeOthers := func(t span.Time) {
		for ; len(others) > 0 && others[0].end <= t; ended++ {
			others.pop()
		}
	}
	advance := func(t span.Time) {
		for ; err == nil && !next.Empty() && next.Start < t; next, started = right(), started+1 {
			closeOthers(next.Start)
			others.push(next.End, struct{}{})
			err = hold(len(slots), len(others))
		}
	}
	closeOpen := func(t span.Time) {
		for len(open) > 0 && open[0].end <= t {
			advance(open[0].end)
			slot := open.pop()
			slots[slot].Count += started
			report(slots[slot])
			free = append(free, slot)
		}
	}
	for item, r := range left {
		closeOpen(r.Start)
		advance(r.Start)
		closeOthers(r.Start)
		if len(free) == 0 {
			free, slots = append(free, len(slots)), append(slots, Counted[T]{})
		}
		slot := free[len(free)-1]
		slots[slot], free, index = Counted[T]{item, -ended, index}, free[:len(free)-1], index+1
		open.push(r.End, slot)
		if err = cmp.Or(err, hold(len(slots), len(others))); err != nil {
			return err
		}
	}
	closeOpen(span.Max)
	return err
}
