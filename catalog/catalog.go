// Package catalog answers which shards cover a time.
//
// A [Catalog] is an immutable snapshot of time ranges, so readers share it
// without a lock, and a change builds a new one. It does no I/O, and knows a
// shard only as an index into the slice that it was built from.
//
// Every distinct endpoint begins a bucket that runs to the next endpoint, and the last bucket runs
// to +∞. The same shards cover all of a bucket. A stab (a query for the shards that overlap a
// range) finds the bucket of its start by interpolation search: O(1) time when shards come at a
// fairly steady rate, and O(log n) at worst. It then lists the shards in time proportional to their
// number. Memory is O(n), however the ranges nest (Chazelle's filtering search).
package catalog

import (
	"cmp"
	"iter"
	"slices"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
)

// Catalog is a snapshot of shard ranges. It is safe for concurrent use.
type Catalog struct {
	shards  []shard  // by start, then index
	bounds  bounds   // where the buckets begin
	buckets []bucket // buckets[i] serves the times with i bounds at or before them
	listed  []int32  // the buckets' lists, as positions in shards
	gaps    []span.Range
}

type shard struct {
	span.Range
	index int
}

// A bucket says where to look for its shards: in listed[from:to] and in shards[next:]. A separate
// list for each bucket would take n² entries for n nested shards, so consecutive buckets share a
// list until half of the candidates have ended.
type bucket struct{ from, to, next int32 }

// New builds the catalog of the given ranges in O(n log n) time. An empty range
// covers nothing. The slice is neither kept nor changed.
func New(ranges []span.Range) *Catalog {
	shards := make([]shard, 0, len(ranges))
	ends := make([]span.Time, 0, len(ranges))
	for i, r := range ranges {
		if !r.Empty() {
			shards, ends = append(shards, shard{r, i}), append(ends, r.End)
		}
	}
	slices.SortFunc(shards, func(a, b shard) int { return cmp.Or(cmp.Compare(a.Start, b.Start), a.index-b.index) })
	slices.Sort(ends)

	c := &Catalog{shards: shards, gaps: uncovered(shards)}
	c.bounds = newBounds(c.sweep(ends))
	return c
}

// sweep makes the buckets, given the sorted ends, and returns where they begin.
func (c *Catalog) sweep(ends []span.Time) []span.Time {
	n := len(c.shards)
	times := make([]span.Time, 0, 2*n+window)
	c.buckets = make([]bucket, 1, 2*n+1) // the first is for the time before all shards
	var (
		b              bucket
		started, ended int
		endedBeforeB   int
	)
	for ended < n {
		t := ends[ended]
		if started < n {
			t = min(t, c.shards[started].Start)
		}
		if t == span.Max {
			break
		}
		for started < n && c.shards[started].Start == t {
			started++
		}
		for ended < n && ends[ended] == t {
			ended++
		}
		// A new list is no longer than the number of shards that it drops, and a
		// shard is dropped once: all lists together hold at most n entries.
		if ended-endedBeforeB >= started-ended {
			b, endedBeforeB = c.relist(b, t, int32(started)), ended
		}
		times, c.buckets = append(times, t), append(c.buckets, b)
	}
	return times
}

// relist returns a bucket that lists just the shards that cover t.
func (c *Catalog) relist(old bucket, t span.Time, started int32) bucket {
	from := int32(len(c.listed))
	for _, i := range c.listed[old.from:old.to] {
		if c.shards[i].End > t {
			c.listed = append(c.listed, i)
		}
	}
	for i := old.next; i < started; i++ {
		if c.shards[i].End > t {
			c.listed = append(c.listed, i)
		}
	}
	return bucket{from, int32(len(c.listed)), started}
}

func uncovered(shards []shard) []span.Range {
	var gaps []span.Range
	reach := span.Min
	for _, s := range shards {
		if reach < s.Start {
			gaps = append(gaps, span.Range{Start: reach, End: s.Start})
		}
		reach = max(reach, s.End)
	}
	if reach < span.Max {
		gaps = append(gaps, span.Range{Start: reach, End: span.Max})
	}
	return gaps
}

// Stab appends to dst the index of each shard that overlaps r, once, ordered by
// start and then by index. It allocates only if dst lacks room. Use [span.At] to
// stab a point.
//
// Probes is the cost of finding the bucket: one for each interpolation and one for each endpoint compared.
func (c *Catalog) Stab(dst []int, r span.Range) (shards []int, probes int) {
	if r.Empty() {
		return dst, 0
	}
	rank, probes := c.bounds.rank(r.Start)
	return c.collect(dst, c.buckets[rank], r), probes
}

// collect appends the shards that overlap r, which starts in b.
func (c *Catalog) collect(dst []int, b bucket, r span.Range) []int {
	for _, i := range c.listed[b.from:b.to] {
		if s := &c.shards[i]; s.End > r.Start {
			dst = append(dst, s.index)
		}
	}
	for _, s := range c.shards[b.next:] {
		if s.Start >= r.End {
			break
		}
		if s.End > r.Start {
			dst = append(dst, s.index)
		}
	}
	return dst
}

// Gaps returns the parts of r that no shard covers, in time order. They may be
// unbounded, if r is.
func (c *Catalog) Gaps(r span.Range) []span.Range {
	var gaps []span.Range
	first := sort.Search(len(c.gaps), func(i int) bool { return c.gaps[i].End > r.Start })
	for _, gap := range c.gaps[first:] {
		if !gap.Overlaps(r) {
			break
		}
		gaps = append(gaps, gap.Intersect(r))
	}
	return gaps
}

// Buckets yields each bucket in time order with its shards, ordered as by
// [Catalog.Stab]. The first begins at the least start, the last runs to
// [span.Max], and those without shards are included. The caller may keep the slices.
func (c *Catalog) Buckets() iter.Seq2[span.Range, []int] {
	return func(yield func(span.Range, []int) bool) {
		for i, b := range c.buckets[1:] {
			r := span.Range{Start: c.bounds.times[i], End: c.bounds.times[i+1]}
			if !yield(r, c.collect(nil, b, r)) {
				return
			}
		}
	}
}
