package cache_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/shardstore"
)

func during(start, end span.Time) cache.Footprint {
	return cache.During(span.Range{Start: start, End: end})
}

func newScope() *cache.Scope { return cache.New(1<<20, time.Now).Scope() }

func has(s *cache.Scope, key string) bool {
	_, ok := s.Get(key)
	return ok
}

func Example() {
	scope := cache.New(1<<20, time.Now).Scope()
	since := scope.Epoch()
	scope.Put(since, "early", cache.Entry{Value: 3, Read: cache.During(span.Range{Start: 0, End: 10})})
	scope.Put(since, "late", cache.Entry{Value: 4, Read: cache.During(span.Range{Start: 10, End: 20})})

	fmt.Println(scope.Purge([]cache.Footprint{cache.Within(span.At(10))}, nil), "purged")
	fmt.Println(scope.Get("early"))
	// Output:
	// 1 purged
	// 3 true
}

func TestChangePurgesItsPageAndNotTheNeighbours(t *testing.T) {
	s := newScope()
	key := func(id string) shardstore.Key { return shardstore.Key{Start: 5, ID: id} }
	for _, page := range []string{"ac", "df", "gi"} {
		s.Put(0, page, cache.Entry{Read: during(0, 10).Keys(key(page[:1]), key(page[1:]))})
	}
	s.Put(0, "later", cache.Entry{Read: during(6, 10).Keys(key("a"), key("z"))})
	purged := s.Purge([]cache.Footprint{during(5, 6).Keys(key("f"), key("f"))}, nil)
	if purged != 1 || has(s, "df") {
		t.Fatalf("%d were purged", purged)
	}
}

func TestReadThatRacesWithAChangeStoresNothing(t *testing.T) {
	s := newScope()
	since := s.Epoch()
	s.Purge([]cache.Footprint{cache.Within(span.At(5))}, nil)
	s.Put(since, "touched", cache.Entry{Read: during(0, 10)})
	s.Put(since, "beside", cache.Entry{Read: during(6, 10)})
	for range 300 {
		s.Purge([]cache.Footprint{cache.Within(span.At(100))}, nil)
	}
	s.Put(since, "long ago", cache.Entry{Read: during(0, 10)})
	if has(s, "touched") || !has(s, "beside") || has(s, "long ago") {
		t.Fatal(has(s, "touched"), has(s, "beside"), has(s, "long ago"))
	}
}

func TestBoundedInBytes(t *testing.T) {
	c := cache.New(100_000, time.Now)
	scopes := []*cache.Scope{c.Scope(), c.Scope()}
	for i := range 100 {
		scopes[i%2].Put(0, fmt.Sprint(i), cache.Entry{Read: during(0, 1), Bytes: 10_000})
		if !has(scopes[0], "0") || c.Bytes() > 100_000 {
			t.Fatalf("after %d: %d bytes, or the entry in use is gone", i, c.Bytes())
		}
	}
	if scopes[0].Put(0, "huge", cache.Entry{Read: during(0, 1), Bytes: 50_000}); has(scopes[0], "huge") || has(scopes[1], "1") {
		t.Fatal("a huge or an old entry is held")
	}
}

func TestEntryExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newScope()
		s.Put(0, "k", cache.Entry{Read: during(0, 1), Expires: time.Minute})
		for _, want := range []bool{true, false} {
			if time.Sleep(30 * time.Second); has(s, "k") != want {
				t.Fatal("held:", !want)
			}
		}
	})
}

func TestEqualRequestsShareOneEvaluation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newScope()
		var evaluations atomic.Int64
		var all sync.WaitGroup
		ask := func(ctx context.Context, want any) {
			since := s.Epoch()
			all.Go(func() {
				got, _, _ := s.Do(ctx, since, "k", func() (cache.Entry, error) {
					n := evaluations.Add(1)
					if time.Sleep(time.Second); ctx.Err() != nil {
						return cache.Entry{}, ctx.Err()
					}
					return cache.Entry{Value: n, Read: during(0, 1)}, nil
				})
				if got != want {
					t.Errorf("got %v, want %v", got, want)
				}
			})
			synctest.Wait()
		}
		for range 5 {
			ask(t.Context(), int64(1))
		}
		s.Purge([]cache.Footprint{during(0, 1)}, nil)
		// Those who come after a change don't share the old one, nor a cancellation.
		impatient, cancel := context.WithCancel(t.Context())
		ask(impatient, nil)
		ask(t.Context(), int64(3))
		cancel()
		all.Wait()
	})
}

func TestErrorIsNotKept(t *testing.T) {
	s, failure := newScope(), errors.New("down")
	_, _, err := s.Do(t.Context(), 0, "k", func() (cache.Entry, error) { return cache.Entry{Read: during(0, 1)}, failure })
	if !errors.Is(err, failure) || has(s, "k") {
		t.Fatalf("got %v", err)
	}
}
