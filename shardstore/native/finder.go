package native

import (
	"context"
	"iter"
	"math/bits"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/hint"
)

// maxFound is the most row numbers that a worker holds, unless one window has more.
const maxFound = 1 << 20

// buildHint indexes the shard's extents. An extent's id is its row number, so sorted
// ids are in key order.
func (s *Shard) buildHint(ctx context.Context) (*hint.Index, error) {
	extents := make([]span.Range, 0, s.database.manifest.Records)
	if err := s.allExtents(ctx, func(e span.Range) { extents = append(extents, e) }); err != nil {
		return nil, err
	}
	index, err := hint.Build(extents)
	if err != nil {
		return nil, damaged("%w", err)
	}
	return index, nil
}

// finder looks up the rows of windows in HINT.
type finder struct {
	hint   *hint.Index // nil on a cold shard
	found  []uint32
	bitmap []uint64 // all zeros between uses
}

// parts fills in the rows of the windows, and yields the windows in parts of at most
// maxFound rows. A part's rows are valid until the next part is yielded.
func (f *finder) parts(group []window) iter.Seq[[]window] {
	return func(yield func([]window) bool) {
		if f.hint == nil {
			yield(group)
			return
		}
		ranges, sizes := make([]span.Range, len(group)), make([]int, len(group))
		for i := range group {
			// A window that bounds only starts selects consecutive rows, and needs no index.
			if w := &group[i]; w.From < w.EndsAfter {
				w.indexed, ranges[i] = true, span.Range{Start: w.EndsAfter, End: max(w.StartsBefore, w.EndsAfter+1)}
			}
		}
		f.hint.Batch(ranges, func(i int, ids []uint32) { sizes[i] += len(ids) })
		for lo, hi := 0, 0; lo < len(group); lo = hi {
			total := 0
			for ; hi < len(group) && (hi == lo || total+sizes[hi] <= maxFound); hi++ {
				total += sizes[hi]
			}
			f.found = slices.Grow(f.found[:0], total)
			f.find(group[lo:hi], ranges[lo:hi], sizes[lo:hi])
			if !yield(group[lo:hi]) {
				return
			}
		}
	}
}

// find sets the rows of each window. f.found must have capacity for all of them.
func (f *finder) find(windows []window, ranges []span.Range, sizes []int) {
	at := 0
	for i, size := range sizes {
		windows[i].rows, at = f.found[at:at:at+size], at+size
	}
	f.hint.Batch(ranges, func(i int, ids []uint32) { windows[i].rows = append(windows[i].rows, ids...) })
	for i := range windows {
		f.sort(windows[i].rows)
	}
}

// sort sorts distinct rows: in linear time through a bitmap, unless they are sparse.
func (f *finder) sort(rows []uint32) {
	const wordsPerRow = 32 // scanning this many words costs as much as sorting one row
	if len(rows) == 0 {
		return
	}
	least := slices.Min(rows)
	words := int(slices.Max(rows)-least)/64 + 1
	if words > wordsPerRow*len(rows) {
		slices.Sort(rows)
		return
	}
	f.bitmap = slices.Grow(f.bitmap[:0], words)[:words]
	bitmap, n := f.bitmap, 0
	for _, row := range rows {
		bitmap[(row-least)/64] |= 1 << ((row - least) % 64)
	}
	for i, word := range bitmap {
		for ; word != 0; word &= word - 1 {
			rows[n] = least + uint32(64*i+bits.TrailingZeros64(word))
			n++
		}
	}
	clear(bitmap)
}
