package promproxy

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"
	"github.com/prometheus/prometheus/util/stats"

	"github.com/timesplice/timesplice/internal/base/quota"
)

// Query is an expression and the times at which to evaluate it.
type Query struct {
	Expr string
	// The steps go from Start to End. If Step is zero, it is an instant query at Start.
	Start, End time.Time
	Step       time.Duration
	// Lookback overrides the engine's lookback.
	Lookback time.Duration
	// Stats asks for [Result.Stats], which forces local evaluation without the cache.
	// StepStats adds figures for each step.
	Stats, StepStats bool
	// JSON says that the caller accepts [Result.JSON], which lets servers and the cache answer.
	JSON bool
}

// Result is the answer to a query.
type Result struct {
	Type parser.ValueType
	// Value is set if the whole query was evaluated locally.
	Value parser.Value
	Stats *stats.Statistics
	// JSON is set otherwise. It is the "result" member of a reply, in Prometheus's format.
	JSON        []byte
	Annotations annotations.Annotations

	Passed bool // a server evaluated the query
	Split  bool // servers evaluated some of its steps
	Cached bool // every step came from the cache

	release func()
}

// Close recycles the memory of Value and JSON. It must be called at most once.
func (r *Result) Close() {
	if r.release != nil {
		r.release()
	}
}

// SyntaxError reports an invalid query.
type SyntaxError struct{ Err error }

func (e SyntaxError) Error() string { return e.Err.Error() }
func (e SyntaxError) Unwrap() error { return e.Err }

// Query answers q. The result depends only on q and on the samples of the shards,
// and stays valid after the request is closed.
func (r *Request) Query(q Query) (*Result, error) {
	q.Lookback = cmp.Or(max(q.Lookback, 0), r.engine.opts.Lookback)
	if q.Step == 0 {
		q.End = q.Start
	}
	query, err := r.prepare(q)
	if err != nil {
		return nil, SyntaxError{err}
	}
	p := r.plan(q, query)
	p.addSelectorNotices()
	if result, err := p.shortcut(); result != nil || err != nil {
		query.Close()
		return result, err
	}
	return r.exec(query)
}

// evaluate answers q locally. The query is known to be valid.
func (r *Request) evaluate(q Query) (*Result, error) {
	query, err := r.prepare(q)
	if err != nil {
		return nil, err
	}
	return r.exec(query)
}

// exec runs query and takes ownership of it.
func (r *Request) exec(query promql.Query) (*Result, error) {
	evaluated := query.Exec(r.ctx)
	if err := cmp.Or(r.group.Err(), evaluated.Err); err != nil {
		query.Close()
		return nil, err
	}
	return &Result{Type: evaluated.Value.Type(), Value: evaluated.Value, Annotations: evaluated.Warnings, Stats: query.Stats(), release: query.Close}, nil
}

func (r *Request) prepare(q Query) (query promql.Query, _ error) {
	opts := promql.NewPrometheusQueryOpts(q.StepStats, q.Lookback, nil)
	source := storage.QueryableFunc(func(int64, int64) (storage.Querier, error) {
		return &engineQuerier{Querier: storage.NoopQuerier(), request: r, uses: uses{statement: query.Statement().(*parser.EvalStmt)}}, nil
	})
	if q.Step == 0 {
		return r.engine.promql.NewInstantQuery(r.ctx, source, opts, q.Expr, q.Start)
	}
	return r.engine.promql.NewRangeQuery(r.ctx, source, opts, q.Expr, q.Start, q.End, q.Step)
}

// engineQuerier is the storage that Prometheus's engine sees during one evaluation. The
// engine calls only Select, with hints that give the exact time range of each selector.
type engineQuerier struct {
	storage.Querier
	request *Request
	selects int
	first   *lazySet
	uses    uses

	mu      sync.Mutex
	charged float64 // bytes
}

// Select fetches in the background. The engine calls it for every selector before it reads
// any series, so all selectors are fetched concurrently. A single one needs no goroutine.
func (s *engineQuerier) Select(_ context.Context, _ bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	if err := s.request.checkResolution(*hints, matchers); err != nil {
		return storage.ErrSeriesSet(err)
	}
	set, copied, use := new(lazySet), *hints, s.uses.of(hints, matchers)
	set.fetch = sync.OnceFunc(func() {
		if set.rest, set.err = s.request.selectSeries(copied, use, matchers, nil); set.err == nil {
			set.err = s.chargeSamples(len(set.rest), &copied)
		}
	})
	switch s.selects++; s.selects {
	case 1:
		s.first = set
	case 2:
		s.request.prefetches.Go(s.first.fetch)
		fallthrough
	default:
		s.request.prefetches.Go(set.fetch)
	}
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

// lazySet is a series set whose first use waits for its series.
type lazySet struct {
	fetch   func() // runs once; later calls wait for the first
	current storage.Series
	rest    []storage.Series
	err     error
}

func (s *lazySet) Next() bool {
	s.fetch()
	if len(s.rest) == 0 {
		return false
	}
	s.current, s.rest = s.rest[0], s.rest[1:]
	return true
}

func (s *lazySet) At() storage.Series                { return s.current }
func (s *lazySet) Err() error                        { s.fetch(); return s.err }
func (s *lazySet) Warnings() annotations.Annotations { return nil }
