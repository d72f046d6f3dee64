package ingest

import (
	"context"
	"math/bits"
	"slices"
	"sync"
	"unsafe"

	"github.com/timesplice/timesplice/catalog/span"
)

// sorter is the first half of a merge sort: it turns rows into sorted runs.
//
// Two stages take turns, one filling while the other is sorted into a run. When
// the runs outgrow memory, they are merged into one on disk. Runs are only ever
// read front to back, and the garbage collector sees one pointer per block.
type sorter struct {
	space   *space
	filling *stage

	// While busy, the rest belongs to the goroutine that sorts the other stage.
	busy      sync.WaitGroup
	other     *stage
	held      []run
	heldBytes int64
	file      *spillFile
	spilled   []run
	err       error
}

// stageBytes keeps a stage within the processor's cache while it is sorted, and
// the runs few enough for it to fetch ahead in each while they are merged.
const stageBytes = 8 << 20

func newSorter(s *space) *sorter { return &sorter{space: s, filling: new(stage), other: new(stage)} }

// add copies a row. It may leave work under way, which the caller must wait for.
func (s *sorter) add(ctx context.Context, row []byte) error {
	full := int(min(s.space.memory/8, stageBytes))
	if s.filling.add(row, full); s.filling.bytes() < full {
		return nil
	}
	if err := s.wait(); err != nil {
		return err
	}
	s.filling, s.other = s.other, s.filling
	s.busy.Go(func() {
		if s.err = s.hold(s.other); s.err == nil && s.heldBytes > s.space.memory/3*2 {
			s.err = s.spill(ctx)
		}
	})
	return nil
}

func (s *sorter) wait() error {
	s.busy.Wait()
	return s.err
}

func (s *sorter) hold(full *stage) error {
	s.heldBytes += int64(len(full.rows))
	sorted, err := full.drain(s.space.writer(nil))
	s.held = append(s.held, sorted)
	return err
}

func (s *sorter) spill(ctx context.Context) error {
	held := s.held
	s.held, s.heldBytes = nil, 0
	return s.mergeToFile(ctx, held)
}

func (s *sorter) mergeToFile(ctx context.Context, runs []run) (err error) {
	if s.file == nil {
		if s.file, err = s.space.create(); err != nil {
			return err
		}
	}
	out := s.space.writer(s.file)
	if err := s.space.merge(ctx, runs, out.add); err != nil {
		return err
	}
	merged, err := out.finish()
	s.spilled = append(s.spilled, merged)
	return err
}

// finish returns all rows, in few enough runs to be merged at once.
func (s *sorter) finish(ctx context.Context) ([]run, error) {
	if err := s.wait(); err != nil {
		return nil, err
	}
	err := s.hold(s.filling)
	if s.filling, s.other = nil, nil; err != nil || s.file == nil {
		return s.held, err
	}
	if err := s.spill(ctx); err != nil {
		return nil, err
	}
	for len(s.spilled) > mostRuns {
		runs := s.spilled
		s.file, s.spilled = nil, nil
		for group := range slices.Chunk(runs, mostRuns) {
			if err := s.mergeToFile(ctx, group); err != nil {
				return nil, err
			}
		}
		s.space.release(runs)
	}
	return s.spilled, nil
}

// stage holds packed rows in the order of their arrival.
type stage struct {
	rows []byte
	n    int

	index, scratch []staged
}

// staged is a row's place in the stage, and the leading bits of its start.
type staged struct{ key, offset, size uint32 }

func (s *stage) bytes() int {
	const perRow = 2 * 12 // in the index and in the scratch
	return len(s.rows) + perRow*s.n
}

// add copies a row into a stage that holds less than full bytes.
func (s *stage) add(row []byte, full int) {
	if cap(s.rows)-len(s.rows) < len(row) { // append would grow by a mere quarter
		s.rows = append(make([]byte, 0, min(8*len(s.rows), full)+len(row)), s.rows...)
	}
	s.rows, s.n = append(s.rows, row...), s.n+1
}

// drain empties the stage into a run.
func (s *stage) drain(out *runWriter) (run, error) {
	// No part of this string outlives the call, so the stage may be refilled after it.
	rows := packed(unsafe.String(unsafe.SliceData(s.rows), len(s.rows)))
	s.makeIndex(rows)
	s.sortIndex()
	for rest := s.index; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n].key == rest[0].key {
			n++
		}
		if n > 1 {
			slices.SortFunc(rest[:n], func(a, b staged) int { return compareRows(rows[a.offset:], rows[b.offset:]) })
		}
		for _, e := range rest[:n] {
			_ = out.add(rows[e.offset:][:e.size]) // finish repeats the error
		}
		rest = rest[n:]
	}
	s.rows, s.n = s.rows[:0], 0
	return out.finish()
}

// makeIndex keys each row by the first 32 bits in which the starts differ.
func (s *stage) makeIndex(rows packed) {
	s.index = slices.Grow(s.index[:0], s.n)
	least, greatest := span.Max, span.Min
	for at := 0; at < len(rows); {
		start, size := rows[at:].start(), rows[at:].size()
		least, greatest = min(least, start), max(greatest, start)
		s.index, at = append(s.index, staged{offset: uint32(at), size: uint32(size)}), at+size
	}
	shift := max(bits.Len64(uint64(greatest-least))-32, 0)
	for i, e := range s.index {
		s.index[i].key = uint32(uint64(rows[e.offset:].start()-least) >> shift)
	}
}

// sortIndex is a radix sort by key, least significant digit first.
func (s *stage) sortIndex() {
	const digitBits, digitMask = 11, 1<<11 - 1
	from, to := s.index, slices.Grow(s.scratch[:0], s.n)[:s.n]
	for shift := 0; shift < 32; shift += digitBits {
		var place [digitMask + 1]uint32
		for _, e := range from {
			place[e.key>>shift&digitMask]++
		}
		var sum uint32
		for digit, n := range place {
			place[digit], sum = sum, sum+n
		}
		for _, e := range from {
			digit := e.key >> shift & digitMask
			to[place[digit]] = e
			place[digit]++
		}
		from, to = to, from
	}
	s.index, s.scratch = from, to
}
