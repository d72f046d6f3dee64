package ingest

import (
	"iter"
	"math/bits"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
)

// run is packed rows in the order of their starts, in blocks that no row
// straddles. A copy of a run can be read without disturbing the original.
type run struct {
	block string
	later []string
}

// next removes the first row and returns it, or "" if there is none.
func (r *run) next() packed {
	if r.block == "" {
		if len(r.later) == 0 {
			return ""
		}
		r.block, r.later = r.later[0], r.later[1:]
	}
	row := r.block[:packed(r.block).size()]
	r.block = r.block[len(row):]
	return packed(row)
}

type runWriter struct {
	blocks []string
	block  strings.Builder
}

// room returns the block to write the next row to.
func (w *runWriter) room(size int) *strings.Builder {
	if w.block.Cap()-w.block.Len() < size {
		grown := min(2*w.block.Cap()+4096, 1<<20)
		w.finish()
		w.block.Grow(max(size, grown))
	}
	return &w.block
}

func (w *runWriter) finish() run {
	if w.block.Len() > 0 {
		w.blocks = append(w.blocks, w.block.String())
	}
	w.block.Reset()
	return run{later: w.blocks}
}

// stage holds packed rows in the order of their arrival.
type stage struct {
	rows           []byte
	index, scratch []staged
}

type staged struct {
	start        span.Time
	offset, size uint32
}

func (s *stage) add(start span.Time, row []byte) {
	if cap(s.rows)-len(s.rows) < len(row) {
		s.rows = slices.Grow(s.rows, len(s.rows)+len(row)) // append would grow by a mere quarter
	}
	s.index = append(s.index, staged{start, uint32(len(s.rows)), uint32(len(row))})
	s.rows = append(s.rows, row...)
}

// drain empties the stage into a run.
func (s *stage) drain() run {
	s.sort()
	var w runWriter
	for _, e := range s.index {
		w.room(int(e.size)).Write(s.rows[e.offset:][:e.size])
	}
	s.rows, s.index = s.rows[:0], s.index[:0]
	return w.finish()
}

// sort orders the index by start: a radix sort, least significant digit first,
// over only those bits in which the starts differ.
func (s *stage) sort() {
	const digitBits, digitMask = 11, 1<<11 - 1
	least := span.Max
	for _, e := range s.index {
		least = min(least, e.start)
	}
	var differ uint64
	for _, e := range s.index {
		differ |= uint64(e.start - least)
	}
	s.scratch = slices.Grow(s.scratch[:0], len(s.index))[:len(s.index)]
	for shift := bits.TrailingZeros64(differ); shift < bits.Len64(differ); shift += digitBits {
		var place [digitMask + 1]uint32
		for _, e := range s.index {
			place[uint64(e.start-least)>>shift&digitMask]++
		}
		var sum uint32
		for digit, n := range place {
			place[digit], sum = sum, sum+n
		}
		for _, e := range s.index {
			digit := uint64(e.start-least) >> shift & digitMask
			s.scratch[place[digit]] = e
			place[digit]++
		}
		s.index, s.scratch = s.scratch, s.index
	}
}

// mergeByStart yields, for each start in turn, the rows that have it. It uses up
// the runs, so that their memory is free by the time their rows have a new home.
func mergeByStart(runs []run) iter.Seq[[]packed] {
	return func(yield func([]packed) bool) {
		heads := make([]packed, len(runs))
		starts := make([]span.Time, len(runs))
		advance := func(i int) {
			r := &runs[i]
			blocks := r.later
			heads[i], starts[i] = r.next(), span.Max
			clear(blocks[:len(blocks)-len(r.later)])
			if heads[i] != "" {
				starts[i] = heads[i].start()
			}
		}

		// A tournament: node n holds the earlier of nodes 2n and 2n+1, and run i
		// is the leaf len(runs)+i.
		tree := make([]int, 2*len(runs))
		play := func(n int) {
			winner, other := tree[2*n], tree[2*n+1]
			if starts[other] < starts[winner] {
				winner = other
			}
			tree[n] = winner
		}
		for i := range runs {
			advance(i)
			tree[len(runs)+i] = i
		}
		for n := len(runs) - 1; n > 0; n-- {
			play(n)
		}

		var rows []packed
		for start := starts[tree[1]]; start != span.Max; start = starts[tree[1]] {
			rows = rows[:0]
			for i := tree[1]; starts[i] == start; i = tree[1] {
				rows = append(rows, heads[i])
				advance(i)
				for n := (len(runs) + i) / 2; n > 0; n /= 2 {
					play(n)
				}
			}
			if !yield(rows) {
				return
			}
		}
	}
}
