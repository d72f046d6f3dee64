// Package ranks counts the extents in a window by two binary searches in their sorted
// starts and ends. ([shardstore.Tally] sorts the windows instead of the extents.)
//
// A [Run] is static. A [Set] supports updates by the logarithmic method (Bentley and Saxe,
// 1980): it is a few runs of decreasing sizes, so a change costs O(log n) amortized,
// and a count O(log² n). Both are immutable.
package ranks

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timesort"
	"github.com/timesplice/timesplice/shardstore"
)

// Run is the starts and the ends of some extents, each sorted.
type Run struct{ starts, ends []span.Time }

// Builder collects the extents of a run, in any order.
type Builder Run

// NewBuilder returns a builder with room for n extents.
func NewBuilder(n int64) *Builder { return &Builder{make([]span.Time, 0, n), make([]span.Time, 0, n)} }

// Add adds an extent, unless it is empty.
func (b *Builder) Add(extent span.Range) {
	if !extent.Empty() {
		b.starts, b.ends = append(b.starts, extent.Start), append(b.ends, extent.End)
	}
}

// Run returns the sorted extents. The builder must not be used afterwards.
func (b *Builder) Run() *Run {
	starts, spare := timesort.Sorted(b.starts, nil)
	ends, _ := timesort.Sorted(b.ends, spare)
	return &Run{starts, ends}
}

// Size returns about how many bytes a run of n extents occupies.
func Size(n int64) int64 { return 100 + 16*n }

// Size returns about how many bytes r occupies.
func (r *Run) Size() int { return int(Size(int64(cap(r.starts)))) }

// Count returns how many extents w holds. ok is false if ranks can't answer for w.
func (r *Run) Count(w shardstore.Window) (n int64, ok bool) {
	started := rank(r.starts, w.StartsBefore)
	switch {
	case w.From >= w.EndsAfter:
		return max(started-rank(r.starts, w.From), 0), true
	case w.EndsAfter == span.Max || started == 0:
		return 0, true
	case w.From <= r.starts[0] && (w.EndsAfter <= w.StartsBefore || started == int64(len(r.starts))):
		return started - rank(r.ends, w.EndsAfter+1), true
	}
	return 0, false
}

// rank returns how many of the sorted times are less than t.
func rank(times []span.Time, t span.Time) int64 {
	n, _ := slices.BinarySearch(times, t)
	return int64(n)
}

// Set holds added extents minus removed extents. Removing an extent that was never
// added is allowed, and counts as −1.
type Set struct{ added, removed stack }

// With returns s after a change.
func (s Set) With(added, removed *Run) Set { return Set{s.added.push(added), s.removed.push(removed)} }

// Count is [Run.Count] for a set.
func (s Set) Count(w shardstore.Window) (n int64, ok bool) {
	added, ok1 := s.added.count(w)
	removed, ok2 := s.removed.count(w)
	return added - removed, ok1 && ok2
}

// Size returns about how many bytes s occupies. A removal increases the size.
func (s Set) Size() (size int) {
	for _, r := range slices.Concat(s.added, s.removed) {
		size += r.Size()
	}
	return size
}

// stack is a list of runs, each more than twice as long as the next.
type stack []*Run

func (s stack) push(r *Run) stack {
	if len(r.starts) == 0 {
		return s
	}
	for ; len(s) > 0 && len(s[len(s)-1].starts) <= 2*len(r.starts); s = s[:len(s)-1] {
		top := s[len(s)-1]
		r = &Run{merge(top.starts, r.starts), merge(top.ends, r.ends)}
	}
	return append(slices.Clip(s), r)
}

func (s stack) count(w shardstore.Window) (total int64, ok bool) {
	for _, r := range s {
		n, ok := r.Count(w)
		if !ok {
			return 0, false
		}
		total += n
	}
	return total, true
}

func merge(a, b []span.Time) []span.Time {
	both := make([]span.Time, 0, len(a)+len(b))
	for len(a) > 0 && len(b) > 0 {
		if a[0] <= b[0] {
			both, a = append(both, a[0]), a[1:]
		} else {
			both, b = append(both, b[0]), b[1:]
		}
	}
	return append(append(both, a...), b...)
}
