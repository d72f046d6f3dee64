package ingest

import (
	"context"
	"math/bits"
	"slices"
	"sync"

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

// stageBytes keeps a stage within the processor's cache while it is sorted.
const stageBytes = 8 << 20

func newSorter(s *space) *sorter { return &sorter{space: s, filling: new(stage), other: new(stage)} }

// add copies a row. It may leave work under way, which the caller must wait for.
func (s *sorter) add(ctx context.Context, row []byte) error {
	if s.filling.add(row); s.filling.bytes() < min(s.space.memory/8, stageBytes) {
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
	if err := merge(ctx, runs, out.add); err != nil {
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
	rows           []byte
	index, scratch []staged
}

type staged struct {
	start        span.Time
	offset, size uint32
}

func (s *stage) bytes() int64 {
	const perRow = 2 * 16 // in the index and in the scratch
	return int64(len(s.rows) + perRow*len(s.index))
}

func (s *stage) add(row []byte) {
	if cap(s.rows)-len(s.rows) < len(row) {
		s.rows = slices.Grow(s.rows, len(s.rows)+len(row)) // append would grow by a mere quarter
	}
	s.index = append(s.index, staged{packed(row[:packedHead]).start(), uint32(len(s.rows)), uint32(len(row))})
	s.rows = append(s.rows, row...)
}

// drain empties the stage into a run.
func (s *stage) drain(out *runWriter) (run, error) {
	s.sort()
	var ties []packed
	for i, e := range s.index {
		row := s.rows[e.offset:][:e.size]
		last := i+1 == len(s.index) || s.index[i+1].start != e.start
		if last && len(ties) == 0 {
			out.room(len(row)).Write(row)
			continue
		}
		if ties = append(ties, packed(row)); last {
			slices.SortFunc(ties, compareTied)
			for _, row := range ties {
				out.room(len(row)).WriteString(string(row))
			}
			ties = ties[:0]
		}
	}
	s.rows, s.index = s.rows[:0], s.index[:0]
	return out.finish()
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
