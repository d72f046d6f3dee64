package ingest

import (
	"context"
	"slices"
	"sync"
)

// sorter is the first half of a merge sort: it turns rows into sorted runs.
//
// One stage fills while the others are sorted, each by a goroutine. When the runs
// outgrow memory, they are merged into one on disk. Runs are only ever read front
// to back, and the garbage collector sees one pointer per block.
type sorter struct {
	space   *space
	filling *stage
	empty   chan *stage
	busy    sync.WaitGroup

	mu        sync.Mutex // while busy
	held      []run
	heldBytes int64
	file      *spillFile
	spilled   []run
	err       error
}

const (
	// stageBytes keeps a stage within the processor's cache while it is sorted, and
	// the runs few enough for it to fetch ahead in each while they are merged.
	stageBytes = 8 << 20
	stages     = 3
)

func newSorter(s *space) *sorter {
	empty := make(chan *stage, stages)
	for range stages {
		empty <- new(stage)
	}
	return &sorter{space: s, filling: <-empty, empty: empty}
}

// add copies n rows that follow one another. It may leave work under way, which the
// caller must wait for.
func (s *sorter) add(ctx context.Context, rows []byte, n int) error {
	limit := int(min(s.space.memory/4/stages, stageBytes))
	s.filling.add(rows, n, limit)
	if s.filling.bytes() < limit {
		return nil
	}
	full := s.filling
	s.busy.Go(func() {
		s.hold(ctx, full)
		s.empty <- full
	})
	s.filling = <-s.empty
	return s.filling.err
}

func (s *sorter) wait() error {
	s.busy.Wait()
	return s.err
}

// hold empties a stage into a run, and leaves in it the sorter's first failure.
func (s *sorter) hold(ctx context.Context, full *stage) {
	bytes, sorted := int64(len(full.rows)), full.drain(s.space.writer(nil))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held, s.heldBytes = append(s.held, sorted), s.heldBytes+bytes
	if s.err == nil && s.heldBytes > s.space.memory/3*2 {
		s.err = s.spill(ctx)
	}
	full.err = s.err
}

func (s *sorter) spill(ctx context.Context) error {
	held := s.held
	s.held, s.heldBytes = nil, 0
	if len(held) == 0 {
		return nil
	}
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
	s.hold(ctx, s.filling)
	err := s.wait()
	s.filling, s.empty = nil, nil
	if err != nil || s.file == nil {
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
