package shardtest

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/timesplice/timesplice/shardstore"
)

// batches asks small batches, then a large one, then small ones again: a reader
// may answer in another way once it has been asked much.
func (s subject) batches(t *testing.T, rng *rand.Rand) {
	t.Helper()
	for _, windows := range []int{0, 1, 2, 3, 24, 2, 3} {
		b := randomBatch(rng, s.records, windows)
		if windows == 24 {
			b.Where = nil
			for _, q := range edgeQueries() {
				b.Windows = append(b.Windows, windowOf(q))
			}
		}
		if err := s.compareBatch(t.Context(), b); err != nil {
			t.Fatal(err)
		}
	}
}

func windowOf(q shardstore.Query) shardstore.Window {
	return shardstore.Window{From: q.From.Start, StartsBefore: q.StartsBefore, EndsAfter: q.EndsAfter}
}

func randomBatch(rng *rand.Rand, records []shardstore.Record, windows int) shardstore.Batch {
	q := randomQuery(rng, records)
	b := shardstore.Batch{Where: q.Where, Need: q.Need}
	for range windows {
		b.Windows = append(b.Windows, windowOf(randomQuery(rng, records)))
	}
	return b
}

// compareBatch returns how the reader's answers to b differ from the slice's.
func (s subject) compareBatch(ctx context.Context, b shardstore.Batch) error {
	var matching []*shardstore.Record
	for i := range s.records {
		if b.Where.Matches(&s.records[i]) {
			matching = append(matching, &s.records[i])
		}
	}
	counts, err := shardstore.CountEach(ctx, s.reader, b)
	if err != nil || len(counts) != len(b.Windows) {
		return fmt.Errorf("%d counts for %d windows (error: %v)", len(counts), len(b.Windows), fmt.Sprint(err))
	}
	want := make([][]*shardstore.Record, len(b.Windows))
	for i, w := range b.Windows {
		for _, r := range matching {
			if w.Holds(r.Extent()) {
				want[i] = append(want[i], r)
			}
		}
		if counts[i] != int64(len(want[i])) {
			return fmt.Errorf("count %+v of %d windows: got %d, want %d", b.Query(w), len(b.Windows), counts[i], len(want[i]))
		}
	}
	// A window's calls come one at a time, so the race detector checks that too.
	faults := make([]error, len(b.Windows))
	err = shardstore.ScanEach(ctx, s.reader, b, func(i int, r *shardstore.Record) {
		if len(want[i]) > 0 && agrees(r, want[i][0], b.Need) {
			want[i] = want[i][1:]
		} else if faults[i] == nil {
			faults[i] = fmt.Errorf("%s is out of turn", describe(r))
		}
	})
	for i, w := range b.Windows {
		if err := errors.Join(err, faults[i]); err != nil || len(want[i]) > 0 {
			return fmt.Errorf("scan %+v of %d windows: %d records are missing (error: %v)", b.Query(w), len(b.Windows), len(want[i]), fmt.Sprint(err))
		}
	}
	return nil
}

func (s subject) cancelledBatches(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var b shardstore.Batch
	for range 100 {
		b.Windows = append(b.Windows, windowOf(everything()))
	}
	for _, when := range []string{"midway", "before"} {
		if err := shardstore.ScanEach(ctx, s.reader, b, func(int, *shardstore.Record) { cancel() }); !errors.Is(err, context.Canceled) {
			t.Errorf("the scans that were cancelled %s ended with %v", when, err)
		}
	}
	if counts, err := shardstore.CountEach(ctx, s.reader, b); !errors.Is(err, context.Canceled) {
		t.Errorf("the counts are %d, %v, want them cancelled", counts, err)
	}
}

func (s subject) concurrentBatches(t *testing.T) {
	var wg sync.WaitGroup
	for i := range 4 {
		wg.Go(func() {
			if err := s.compareBatch(t.Context(), randomBatch(rand.New(rand.NewPCG(7, uint64(i))), s.records, 16)); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
}
