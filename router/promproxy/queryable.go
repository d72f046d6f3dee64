package promproxy

import (
	"context"
	"sync"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/internal/base/quota"
)

// engineQuerier is the storage that Prometheus's engine sees during one evaluation. The
// engine calls only Select, with hints that give the exact time range of each selector.
type engineQuerier struct {
	storage.Querier
	request *Request
	pending []*lazySet // not yet being fetched

	mu      sync.Mutex
	charged float64 // bytes
}

// Select fetches nothing yet. The engine calls it for every selector before it reads any
// series, so all selectors can be fetched concurrently.
func (s *engineQuerier) Select(_ context.Context, _ bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	set, copied := &lazySet{querier: s}, *hints
	set.fetch = sync.OnceFunc(func() {
		if set.rest, set.err = s.request.selectSeries(copied, matchers); set.err == nil {
			set.err = s.chargeSamples(len(set.rest), &copied)
		}
	})
	s.pending = append(s.pending, set)
	return set
}

// chargeSamples charges the request's quota for one sample per series and step. The engine
// doesn't report its real memory, and series may have gaps, so this can overestimate. The
// charge is therefore capped at a quarter of the quota, and leaves it to the engine's
// sample limit to reject a query as too large.
func (s *engineQuerier) chargeSamples(series int, hints *storage.SelectHints) error {
	steps := 1.0
	if hints.Step > 0 {
		steps += max(float64(hints.End)-float64(hints.Start)-float64(hints.Range), 0) / float64(hints.Step)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	account := quota.From(s.request.ctx)
	limit := min(float64(s.request.engine.opts.MaxSamples)*sampleBytes, float64(account.Limit()/4))
	bytes := min(float64(series)*steps*sampleBytes, limit-s.charged)
	s.charged += bytes
	return account.Hold(int64(bytes))
}

// await fetches set on the calling goroutine, and starts the other pending fetches in the
// background. So a query with one selector starts no goroutine.
func (s *engineQuerier) await(set *lazySet) {
	for _, other := range s.pending {
		if other != set {
			s.request.prefetches.Go(other.fetch)
		}
	}
	s.pending = nil
	set.fetch()
}

// lazySet is a series set that is fetched at its first use.
type lazySet struct {
	querier *engineQuerier
	fetch   func() // runs once; later calls wait for the first
	current storage.Series
	rest    []storage.Series
	err     error
}

func (s *lazySet) Next() bool {
	s.querier.await(s)
	if len(s.rest) == 0 {
		return false
	}
	s.current, s.rest = s.rest[0], s.rest[1:]
	return true
}

func (s *lazySet) At() storage.Series                { return s.current }
func (s *lazySet) Err() error                        { s.querier.await(s); return s.err }
func (s *lazySet) Warnings() annotations.Annotations { return nil }
