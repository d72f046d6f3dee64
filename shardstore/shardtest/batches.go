package shardtest

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/timesplice/timesplice/shardstore"
)

// batches sends small batches, then a large one, then small ones again, because a
// reader may switch algorithms after many reads.
func (s subject) batches(t *testing.T, rng *rand.Rand) {
	t.Helper()
	for _, windows := range []int{0, 1, 2, 3, 24, 2, 3} {
		b := randomBatch(rng, s.records, windows)
		if windows == 24 {
			b.Where = nil
			for _, q := range edgeQueries() {
				b.Windows = append(b.Windows, q.Window())
			}
		}
		if err := s.compareBatch(t.Context(), b); err != nil {
			t.Fatal(err)
		}
	}
}

func randomBatch(rng *rand.Rand, records []shardstore.Record, windows int) shardstore.Request {
	q := randomQuery(rng, records)
	b := shardstore.Request{Where: q.Where, Need: q.Need, Fields: q.Fields, Limit: q.Limit}
	for range windows {
		b.Windows = append(b.Windows, new(randomQuery(rng, records)).Window())
	}
	return b
}

// compareBatch returns an error if the reader's answers to b differ from the slice's.
func (s subject) compareBatch(ctx context.Context, b shardstore.Request) error {
	var matching []*shardstore.Record
	for i := range s.records {
		if b.Where.Matches(&s.records[i]) {
			matching = append(matching, &s.records[i])
		}
	}
	executor := shardstore.Adapt(s.reader)
	counts, err := executor.Aggregate(ctx, b)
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
		if counts[i].Count != int64(len(want[i])) {
			return fmt.Errorf("count %s of %d windows: got %d, want %d", describeQuery(b.Query(w)), len(b.Windows), counts[i].Count, len(want[i]))
		}
	}
	return errors.Join(compareRows(ctx, executor, b, want, shardstore.Each), compareRows(ctx, executor, b, want, eachByNext))
}

// eachByNext is [shardstore.Each] through Next, which must also keep the windows in order.
func eachByNext(rows shardstore.Rows, visit func(int, *shardstore.Record)) error {
	defer rows.Close()
	window := 0
	for r := rows.Next(); r != nil; r = rows.Next() {
		if rows.Window() < window {
			return fmt.Errorf("window %d follows window %d", rows.Window(), window)
		}
		window = rows.Window()
		visit(window, r)
	}
	return rows.Err()
}

// compareRows returns an error unless each delivers the wanted records of each window.
func compareRows(ctx context.Context, e shardstore.Executor, b shardstore.Request, want [][]*shardstore.Record,
	each func(shardstore.Rows, func(int, *shardstore.Record)) error,
) error {
	rows, err := e.Select(ctx, b)
	if err != nil {
		return err
	}
	// Calls for one window must not be concurrent; the race detector checks that.
	want, errs := slices.Clone(want), make([]error, len(b.Windows))
	err = each(rows, func(i int, r *shardstore.Record) {
		if len(want[i]) > 0 && agrees(r, want[i][0], b.Need, b.Fields) {
			want[i] = want[i][1:]
		} else if errs[i] == nil {
			errs[i] = fmt.Errorf("%s is unexpected or out of order", describe(r))
		}
	})
	for i, w := range b.Windows {
		if err := errors.Join(err, errs[i]); err != nil || len(want[i]) > 0 {
			return fmt.Errorf("scan %s of %d windows: %d records are missing (error: %v)", describeQuery(b.Query(w)), len(b.Windows), len(want[i]), fmt.Sprint(err))
		}
	}
	return err
}

func (s subject) cancelledBatches(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	b := shardstore.Batch{Windows: slices.Repeat([]shardstore.Window{new(everything()).Window()}, 100)}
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
