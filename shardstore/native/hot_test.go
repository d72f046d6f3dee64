package native

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
	"github.com/timesplice/timesplice/shardstore/native/internal/ranks"
)

func windowOf(q shardstore.Query) shardstore.Window {
	return shardstore.Window{From: q.From.Start, StartsBefore: q.StartsBefore, EndsAfter: q.EndsAfter}
}

// repeated returns a batch that asks for everything n times.
func repeated(n int) shardstore.Batch {
	return shardstore.Batch{Windows: slices.Repeat([]shardstore.Window{windowOf(everything())}, n)}
}

// instants returns a batch that asks for n instants, that many seconds apart.
func instants(n int, apart span.Time) (b shardstore.Batch) {
	for i := range span.Time(n) {
		b.Windows = append(b.Windows, windowOf(shardstore.Overlapping(span.At(i*apart*second))))
	}
	return b
}

func where(b shardstore.Batch, condition string) shardstore.Batch {
	b.Where = shardstore.Filter{must(shardstore.ParseCondition(condition))}
	return b
}

// scanEach returns how many records each window is given.
func scanEach(ctx context.Context, s *Shard, b shardstore.Batch) ([]int64, error) {
	counts := make([]struct {
		n int64
		_ [120]byte // keeps the workers off each other's cache lines
	}, len(b.Windows))
	err := s.ScanEach(ctx, b, func(i int, _ *shardstore.Record) { counts[i].n++ })
	var plain []int64
	for i := range counts {
		plain = append(plain, counts[i].n)
	}
	return plain, err
}

func expectBatch(t *testing.T, s *Shard, records []shardstore.Record, b shardstore.Batch) {
	t.Helper()
	want := make([]int64, len(b.Windows))
	for i, w := range b.Windows {
		for j := range records {
			if w.Holds(records[j].Extent()) && b.Where.Matches(&records[j]) {
				want[i]++
			}
		}
	}
	counted, scanned := must(s.CountEach(t.Context(), b)), must(scanEach(t.Context(), s, b))
	if !slices.Equal(counted, want) || !slices.Equal(scanned, want) {
		t.Fatalf("counted %d and scanned %d, want %d", counted, scanned, want)
	}
}

func expectBuilt(t *testing.T, s *Shard, wantRanks, wantHint bool) {
	t.Helper()
	_, ranked := s.ranks.cached()
	if _, hint := s.hint.cached(); ranked != wantRanks || hint != wantHint {
		t.Fatalf("ranks built: %t, want %t; HINT built: %t, want %t", ranked, wantRanks, hint, wantHint)
	}
}

func TestUseMakesAShardHot(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	records := synthetic(1, 3*block.MaxRows, 3)
	s := open(t, newKind(t, 0), write(t, records))
	expectBatch(t, s, records, instants(2, 9000))
	expectBuilt(t, s, false, false)
	for range 3 * hotAfter {
		must(s.Count(t.Context(), shardstore.Overlapping(span.At(500*second))))
	}
	expectBuilt(t, s, true, false)
	expectBatch(t, s, records, instants(100, 120))
	expectBuilt(t, s, true, true)
	check(t, s.Close())
	expectBuilt(t, s, false, false)
}

func TestWindowsWithMoreRowsThanAWorkerHolds(t *testing.T) {
	records := synthetic(1, 3*block.MaxRows, 3)
	b := repeated(2 * maxGroup)
	for i := range b.Windows {
		b.Windows[i].EndsAfter = span.Time(i) * second
	}
	b.Need = shardstore.NeedTimes
	expectBatch(t, open(t, newKind(t, 0), write(t, records)), records, b)
}

func TestCallersShareOneBuild(t *testing.T) {
	s := open(t, newKind(t, 0), write(t, synthetic(1, 100, 3)))
	var builds atomic.Int32
	begun, proceed := make(chan struct{}), make(chan struct{})
	s.ranks.build = func(ctx context.Context) (*ranks.Run, error) {
		if builds.Add(1) == 1 {
			close(begun)
		}
		<-proceed
		return s.buildRanks(ctx)
	}
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			if counts, err := s.CountEach(t.Context(), repeated(hotAfter)); err != nil || counts[0] != 100 {
				t.Errorf("got %d, %v", counts, err)
			}
		})
	}
	<-begun
	ctx, cancel := context.WithCancel(t.Context())
	wg.Go(cancel)
	if _, err := s.CountEach(ctx, repeated(hotAfter)); !errors.Is(err, context.Canceled) {
		t.Errorf("a caller that gave up got %v", err)
	}
	close(proceed)
	if wg.Wait(); builds.Load() != 1 {
		t.Errorf("%d builds", builds.Load())
	}
}

func TestMemoryStaysWithinTheBudget(t *testing.T) {
	const budget = 4 << 20
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	records := synthetic(1, 5*block.MaxRows, 12)
	dir, k := write(t, records), kindWithin(t, 0, budget)
	var shards []*Shard
	before := heap()
	for range 12 { // which would take six times the budget
		s := open(t, k, dir)
		shards = append(shards, s)
		expectBatch(t, s, records, instants(50, 400))
		if k.cache.CleanUp(); k.cache.WeightedSize() > budget {
			t.Fatalf("the cache holds %d bytes", k.cache.WeightedSize())
		}
	}
	if grown := heap() - before; grown > budget*5/4 {
		t.Errorf("the heap grew by %d bytes on a budget of %d", grown, budget)
	}
	expectBatch(t, shards[0], records, instants(50, 400))
	runtime.KeepAlive(shards)
}

func TestShardTooLargeForTheBudget(t *testing.T) {
	records := synthetic(1, 3*block.MaxRows, 3)
	s := open(t, kindWithin(t, 0, 50_000), write(t, records))
	expectBatch(t, s, records, instants(100, 120))
	expectBatch(t, s, records, where(instants(100, 120), "zone < z3"))
	expectBuilt(t, s, false, false)
}

func TestHotShardFindsRoomInAFullCache(t *testing.T) {
	records := synthetic(1, 2*block.MaxRows, 12)
	dir, k := write(t, records), kindWithin(t, 0, 2<<20)
	for range 10 {
		other := open(t, k, dir)
		for range 3 {
			must(shardstore.Drain(other.Scan(t.Context(), everything())))
		}
	}
	s := open(t, k, dir)
	for range 8 {
		expectBatch(t, s, records, instants(50, 160))
	}
	expectBuilt(t, s, true, true)
}

func TestDamageFailsABuildAndLeavesNothing(t *testing.T) {
	records := synthetic(1, 3*block.MaxRows, 20)
	dir := write(t, records)
	path := filepath.Join(dir, "000001.sst")
	data := must(os.ReadFile(path))
	s := open(t, newKind(t, 0), dir)
	must(s.Get(t.Context(), records[0].Key())) // so the index and the first block are at hand
	check(t, s.Close())
	check(t, os.Truncate(path, int64(len(data)/2)))
	for _, b := range []shardstore.Batch{instants(100, 120), instants(2, 9000), where(instants(2, 9000), "zone = z1")} {
		_, err := s.CountEach(t.Context(), b)
		expectDamage(t, "CountEach", err)
		_, err = scanEach(t.Context(), s, b)
		expectDamage(t, "ScanEach", err)
	}
	expectBuilt(t, s, false, false)
	check(t, os.WriteFile(path, data, 0o666))
	expectBatch(t, s, records, instants(100, 120))
	expectBuilt(t, s, true, true)
}

func TestProjectionsDecodeOnlyWhatTheyNeed(t *testing.T) {
	dir := write(t, synthetic(1, 100, 3))
	for _, c := range []struct {
		need   shardstore.Need
		batch  shardstore.Batch
		chunks int // besides the index
	}{
		{shardstore.NeedTimes, repeated(2), 1},
		{shardstore.NeedKeys, repeated(2), 2},
		{shardstore.NeedTimes, where(repeated(2), "zone > z1"), 4},
		{shardstore.NeedAll, repeated(2), 5},
	} {
		c.batch.Need = c.need
		k := newKind(t, 0)
		s := open(t, k, dir)
		must(shardstore.Drain(s.Scan(t.Context(), c.batch.Hull())))
		must(scanEach(t.Context(), s, c.batch))
		must(s.CountEach(t.Context(), c.batch))
		if got := k.cache.EstimatedSize() - 1; got != c.chunks {
			t.Errorf("need %d where %v: decoded %d chunks, want %d", c.need, c.batch.Where, got, c.chunks)
		}
	}
}

func TestBatchWithOneLongMatchDoesNoWorkForTheOtherRecords(t *testing.T) {
	records := synthetic(1, 5*block.MaxRows, 3)
	records[0].End = span.Max
	s, b := open(t, newKind(t, 0), write(t, records)), where(instants(200, 100), "id = "+records[0].ID)
	expectBatch(t, s, records, b)
	if _, built := s.hint.cached(); built {
		t.Error("the windows were looked up among all records")
	}
}
