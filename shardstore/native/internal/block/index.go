package block

import (
	"encoding/binary"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Summary is the index's entry for a block. Its ends are the ends of extents.
type Summary struct {
	Rows      int
	First     shardstore.Key
	LastStart span.Time
	LeastEnd  span.Time

	// TopEnd is the greatest end, shared by TopRows rows, and NextEnd the second greatest. With both, a
	// count needn't read the block just because some ends are open or have a placeholder date.
	TopEnd, NextEnd span.Time
	TopRows         int
}

func summarize(firstID string, starts, ends []span.Time) Summary {
	s := Summary{
		Rows: len(starts), First: shardstore.Key{Start: starts[0], ID: firstID}, LastStart: starts[len(starts)-1],
		LeastEnd: span.Max, TopEnd: starts[0], NextEnd: starts[0],
	}
	for i, start := range starts {
		end := extentEnd(start, ends[i])
		s.LeastEnd = min(s.LeastEnd, end)
		switch {
		case end > s.TopEnd:
			s.TopEnd, s.NextEnd, s.TopRows = end, s.TopEnd, 1
		case end == s.TopEnd:
			s.TopRows++
		default:
			s.NextEnd = max(s.NextEnd, end)
		}
	}
	return s
}

// Append appends s to an index: an index is its summaries, one after another.
func (s *Summary) Append(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(s.Rows))
	dst = binary.AppendUvarint(dst, uint64(s.TopRows))
	dst = binary.AppendVarint(dst, int64(s.First.Start))
	for _, t := range [...]span.Time{s.LastStart, s.LeastEnd, s.NextEnd, s.TopEnd} {
		dst = binary.AppendUvarint(dst, uint64(t-s.First.Start))
	}
	return append(binary.AppendUvarint(dst, uint64(len(s.First.ID))), s.First.ID...)
}

// KeysInside reports whether all keys of the block lie within q's bounds on keys.
func (s *Summary) KeysInside(q *shardstore.Query) bool {
	return s.LastStart < q.StartsBefore && s.First.Compare(q.From) >= 0
}

// Inside reports whether all rows of the block lie within all of q's bounds.
func (s *Summary) Inside(q *shardstore.Query) bool {
	return s.LeastEnd > q.EndsAfter && s.KeysInside(q)
}

// CountEndingAfter returns how many rows end after at, if the summary is enough to tell.
func (s *Summary) CountEndingAfter(at span.Time) (n int, ok bool) {
	switch {
	case at < s.LeastEnd:
		return s.Rows, true
	case at >= s.TopEnd:
		return 0, true
	}
	return s.TopRows, at >= s.NextEnd
}

// StatsOf returns the statistics of the block's starts or ends.
func (s *Summary) StatsOf(part expr.Part) expr.Stats {
	switch rows := int64(s.Rows); {
	case part == expr.Start:
		return expr.TimeStats(rows, 0, s.First.Start, s.LastStart)
	case s.TopEnd == span.Max:
		return expr.TimeStats(rows, int64(s.TopRows), s.LeastEnd-1, s.NextEnd)
	default:
		return expr.TimeStats(rows, 0, s.LeastEnd-1, s.TopEnd) // a point's end is a microsecond before its extent's end
	}
}

// Index finds the blocks of a shard that a query has to look at.
type Index struct {
	Blocks []Summary

	reach []span.Time // the greatest end in each block and those before it
	size  int
}

// DecodeIndex decodes what [Summary.Append] wrote.
func DecodeIndex(data []byte) (*Index, error) {
	r, x, reach := &reader{data: data}, &Index{}, span.Min
	for len(r.data) > 0 {
		s := Summary{Rows: r.upTo(MaxRows)}
		s.TopRows = r.upTo(s.Rows)
		s.First.Start = span.Time(r.varint())
		for _, t := range [...]*span.Time{&s.LastStart, &s.LeastEnd, &s.NextEnd, &s.TopEnd} {
			*t = s.First.Start + span.Time(r.uvarint())
		}
		s.First.ID = string(r.bytes(r.upTo(shardstore.MaxIDBytes)))
		r.require(s.Rows > 0 && (x.Blocks == nil || x.Blocks[len(x.Blocks)-1].First.Compare(s.First) < 0))
		reach = max(reach, s.TopEnd)
		x.Blocks, x.reach = append(x.Blocks, s), append(x.reach, reach)
		x.size += 100 + len(s.First.ID)
	}
	return x, r.end()
}

// Size returns about how many bytes x occupies.
func (x *Index) Size() int { return 100 + x.size }

// Find returns the block that would hold key, or -1 if key precedes them all.
func (x *Index) Find(key shardstore.Key) int {
	return sort.Search(len(x.Blocks), func(i int) bool { return x.Blocks[i].First.Compare(key) > 0 }) - 1
}

// Stab returns the blocks [lo, hi) that may hold matches of q.
func (x *Index) Stab(q *shardstore.Query) (lo, hi int) {
	lo = sort.Search(len(x.reach), func(i int) bool { return x.reach[i] > q.EndsAfter })
	hi = sort.Search(len(x.Blocks), func(i int) bool { return x.Blocks[i].First.Start >= q.StartsBefore })
	return max(lo, x.Find(q.From)), hi
}
