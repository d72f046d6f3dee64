package active

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
)

func cachedStore(t *testing.T, start span.Time, memory int64) (*Store, *native.Kind) {
	s, kind := newStore(t, start), native.NewKind(0, memory)
	t.Cleanup(func() { must(t, kind.Close()) })
	s.UseCache(kind)
	return s, kind
}

// seal returns a shard with the records of m that overlap r.
func (m model) seal(t *testing.T, kind *native.Kind, r span.Range) *native.Shard {
	dir := filepath.Join(t.TempDir(), "shard")
	w, err := native.Create(dir)
	must(t, err)
	for _, key := range slices.SortedFunc(maps.Keys(m), shardstore.Key.Compare) {
		if record := m[key]; record.Extent().Overlaps(r) {
			must(t, w.Add(&record))
		}
	}
	_, err = w.Finish("id", "origin", 1, r)
	must(t, err)
	shard, err := kind.Open(t.Context(), dir)
	must(t, err)
	return shard.(*native.Shard)
}

// checkCounts asks reader, which covers r, for windows of every form.
func (m model) checkCounts(t *testing.T, reader shardstore.Reader, r span.Range, rng *rand.Rand) {
	t.Helper()
	var b shardstore.Batch
	for range 1 + rng.IntN(3)*4 {
		start := span.Time(rng.IntN(400) - 200)
		w := shardstore.Window{From: span.Min, EndsAfter: max(start, r.Start), StartsBefore: min(start+span.Time(rng.IntN(200)), r.End)}
		switch rng.IntN(12) {
		case 0:
			w.From = span.Time(rng.IntN(400) - 200)
		case 1, 2, 3:
			w.From = w.EndsAfter
		}
		b.Windows = append(b.Windows, w)
	}
	if rng.IntN(5) == 0 {
		cond, _ := shardstore.ParseCondition("id=a")
		b.Where = shardstore.Filter{cond}
	}
	want := make([]int64, len(b.Windows))
	for _, record := range m {
		for i, w := range b.Windows {
			if w.Holds(record.Extent()) && b.Where.Matches(&record) {
				want[i]++
			}
		}
	}
	if got, err := shardstore.CountEach(t.Context(), reader, b); err != nil || !slices.Equal(got, want) {
		t.Errorf("%+v in %v: counted %d, want %d: %v", b, r, got, want, err)
	}
}

// Readers count in the latest view and in older ones, beside the writer. The smaller
// cache loses ranks and histories all the time.
func TestCountsFollowAModel(t *testing.T) {
	for seed, memory := range []int64{0, 0, 100_000} {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			s, kind := cachedStore(t, 50, memory)
			rng, m, until := rand.New(rand.NewPCG(uint64(seed), 2)), model{}, map[shardstore.Key]span.Time{}
			early, ranges := span.Range{Start: span.Min, End: -100}, []span.Range{{Start: -100, End: -20}, {Start: -20, End: 50}}
			var changes []Change
			for range 400 {
				if c := awkwardChange(rng); !c.Deleted && c.Start >= early.End {
					m[c.Key()], until[c.Key()] = c.Record, c.Extent().End
				}
			}
			for _, r := range m {
				if r.Extent().End > 50 {
					changes = append(changes, Change{Record: r})
				}
			}
			must(t, s.Carry(changes))
			bases := []Base{m.seal(t, kind, ranges[0]), m.seal(t, kind, ranges[1])}

			var readers sync.WaitGroup
			defer readers.Wait()
			var checks []func(*rand.Rand)
			for round := range 150 {
				changes := make([]Change, 1+rng.IntN(1<<rng.IntN(9)))
				for i := range changes {
					c := awkwardChange(rng)
					c.Until = span.Min
					if end, known := until[c.Key()]; known {
						c.Until = end
					}
					until[c.Key()] = c.Hull().End
					if changes[i], m[c.Key()] = c, c.Record; c.Deleted {
						delete(m, c.Key())
					}
				}
				must(t, s.Apply(changes))
				v, then := view(t, s), maps.Clone(m)
				checks = append(checks, func(rng *rand.Rand) {
					then.checkCounts(t, v, v.Info().Range, rng)
					then.checkCounts(t, v.Over(nil), early, rng)
					for i, base := range bases {
						then.checkCounts(t, v.Over(base), ranges[i], rng)
					}
				})
				for _, back := range []int{0, rng.IntN(min(round+1, 4)), rng.IntN(round + 1)}[:rng.IntN(4)] {
					check, rng := checks[round-back], rand.New(rand.NewPCG(rng.Uint64(), 0))
					if seed == 0 {
						check(rng)
					} else {
						readers.Go(func() { check(rng) })
					}
				}
			}
		})
	}
}

func TestCountsReadNoEntriesWhileWritesGoOn(t *testing.T) {
	const n = 20_000
	s, kind := cachedStore(t, n/2, 0)
	changes, sealed := many(n), model{}
	for _, c := range changes[:1000] {
		sealed[c.Key()] = c.Record
	}
	base := sealed.seal(t, kind, span.Range{Start: 0, End: n / 2})
	shuffled(changes)
	for i := range changes {
		changes[i].Until = changes[i].End
	}
	indexes := []*rankIndex{s.cache.index(rankKey{}), s.cache.index(rankKey{true, base})}
	count := func() int64 {
		v := s.View()
		defer v.Close()
		late, err := v.Over(base).Count(t.Context(), shardstore.Overlapping(span.Range{Start: 0, End: n / 2}))
		must(t, err)
		recent, err := v.Count(t.Context(), shardstore.Query{From: shardstore.Key{Start: n / 2}, EndsAfter: n / 2, StartsBefore: n - 1})
		must(t, err)
		return late + recent
	}
	must(t, s.Apply(changes[:n/2]))
	count()
	count()
	for batch := range slices.Chunk(changes[n/2:], 100) {
		must(t, s.Apply(batch))
		for _, x := range indexes {
			x.heat.Store(-1 << 40) // which a scan or a build would change
		}
		count()
		for _, x := range indexes {
			if x.heat.Load() != -1<<40 {
				t.Fatalf("a count of %+v wasn't by rank", x.rankKey)
			}
		}
	}
	if got := count(); got != n-1 {
		t.Errorf("counted %d of %d", got, n-1)
	}
	cache := s.cache
	reopen(t, s, func() {})
	if indexes[0].slot.Get() != nil || indexes[1].slot.Get() != nil || cache.shard.recorder.history() != nil || cache.overlay.recorder.history() != nil {
		t.Error("the closed store has left something in the cache")
	}
}

func TestCountScansWhileAnotherBuildsTheRanks(t *testing.T) {
	const n = 100
	s, _ := cachedStore(t, 0, 0)
	must(t, s.Apply(many(n)))
	v, x := view(t, s), s.cache.index(rankKey{})
	count := func() {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		if got, err := v.Count(ctx, shardstore.Query{From: shardstore.Key{Start: 1}, EndsAfter: 1, StartsBefore: n}); got != n-1 || err != nil {
			t.Errorf("counted %d of %d: %v", got, n-1, err)
		}
	}

	// Hold up the first count's build, by taking every turn to build.
	var running sync.WaitGroup
	started, resume := make(chan struct{}), make(chan struct{})
	for range runtime.GOMAXPROCS(0) {
		running.Go(func() {
			_ = x.slot.Build(t.Context(), func() error { started <- struct{}{}; <-resume; return nil })
		})
		<-started
	}
	running.Go(count)
	for x.recorder.history() == nil { // a build starts the history
		time.Sleep(time.Millisecond)
	}
	count()
	close(resume)
	if running.Wait(); x.slot.Get() == nil {
		t.Error("the first count has built no ranks")
	}
}

func TestHistoryIsBounded(t *testing.T) {
	r := recorder{slot: native.NewKind(0, 0).NewSlot()}
	for version := range int64(100) {
		if r.record(&commitMoves{bytes: 1 << 20}, version+1); r.history().Size() > maxHistoryBytes {
			t.Fatalf("it holds %d bytes", r.history().Size())
		}
	}
	_, all := r.history().between(0, 100)
	if latest, ok := r.history().between(97, 100); all || !ok || len(latest) != 3 {
		t.Errorf("it has all: %t; and %d of the latest 3", all, len(latest))
	}
}
