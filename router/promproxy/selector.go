package promproxy

import (
	"context"
	"sync"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/internal/base/quota"
)

// selector is the storage that one evaluation sees. The engine only ever selects,
// with hints that hold just the time which that selector reads.
type selector struct {
	storage.Querier
	request *Request
	waiting []*pendingSet // not yet being fetched

	mu      sync.Mutex
	charged float64 // bytes
}

// Select fetches nothing yet. The engine selects for all of a query before it reads
// any series, so its selectors can be fetched side by side.
func (s *selector) Select(_ context.Context, _ bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	set, own := &pendingSet{selector: s}, *hints
	set.fetch = sync.OnceFunc(func() {
		if set.rest, set.err = s.request.selectSeries(own, matchers); set.err == nil {
			set.err = s.holdSamples(len(set.rest), &own)
		}
	})
	s.waiting = append(s.waiting, set)
	return set
}

// holdSamples charges for the sample that the engine will make of each series at each step.
// The engine doesn't tell what it really holds, and series may have gaps. So the charge
// stops at a quarter of the quota, and only the engine's limit finds a query too large.
func (s *selector) holdSamples(series int, hints *storage.SelectHints) error {
	steps := 1.0
	if hints.Step > 0 {
		steps += max(float64(hints.End)-float64(hints.Start)-float64(hints.Range), 0) / float64(hints.Step)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	account := quota.From(s.request.ctx)
	most := min(float64(s.request.engine.opts.MaxSamples)*sampleBytes, float64(account.Limit()/4))
	bytes := min(float64(series)*steps*sampleBytes, most-s.charged)
	s.charged += bytes
	return account.Hold(int64(bytes))
}

// await returns once set is here, and has the others fetched meanwhile. So a query
// with one selector wakes no other thread.
func (s *selector) await(set *pendingSet) {
	for _, other := range s.waiting {
		if other != set {
			s.request.workers.Go(other.fetch)
		}
	}
	s.waiting = nil
	set.fetch()
}

// pendingSet is series that may still be on their way.
type pendingSet struct {
	selector *selector
	fetch    func() // returns once they are here
	current  storage.Series
	rest     []storage.Series
	err      error
}

func (s *pendingSet) Next() bool {
	s.selector.await(s)
	if len(s.rest) == 0 {
		return false
	}
	s.current, s.rest = s.rest[0], s.rest[1:]
	return true
}

func (s *pendingSet) At() storage.Series                { return s.current }
func (s *pendingSet) Err() error                        { s.selector.await(s); return s.err }
func (s *pendingSet) Warnings() annotations.Annotations { return nil }
