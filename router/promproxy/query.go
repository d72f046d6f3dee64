package promproxy

import (
	"cmp"
	"context"
	"maps"
	"sync"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"
	"github.com/prometheus/prometheus/util/stats"
)

// Query is an expression and the times at which to evaluate it.
type Query struct {
	Expr string
	// The steps go from Start to End. Without a Step, it is an instant query at Start.
	Start, End time.Time
	Step       time.Duration
	// Lookback overrides the engine's.
	Lookback time.Duration
	// Stats asks for [Result.Stats], so the query is evaluated here and afresh.
	// StepStats adds figures for each step.
	Stats, StepStats bool
	// MayPass lets a server answer, for a caller that can use [Result.JSON].
	MayPass bool
}

// Result is the answer to a query.
type Result struct {
	Type parser.ValueType
	// Value is set if the query was evaluated here. It may be shared, and must not
	// be changed.
	Value parser.Value
	Stats *stats.Statistics
	// JSON is set instead if it was passed to a server: the checked "result" of its reply.
	JSON        []byte
	Annotations annotations.Annotations
	Cached      bool // every step came from the cache
	Split       bool // servers evaluated some steps of Value

	release func()
}

// Close hands the memory of Value and JSON to later queries. It must be called at most once.
func (r *Result) Close() { r.release() }

// SyntaxError is a query that can't be evaluated at any time.
type SyntaxError struct{ Err error }

func (e SyntaxError) Error() string { return e.Err.Error() }
func (e SyntaxError) Unwrap() error { return e.Err }

// Query answers q. The result depends only on q and on the samples of the shards,
// and outlives the request.
func (r *Request) Query(q Query) (*Result, error) {
	q.Lookback = cmp.Or(max(q.Lookback, 0), r.engine.opts.Lookback)
	query, err := r.prepare(q)
	if err != nil {
		return nil, SyntaxError{err}
	}
	statement := query.Statement().(*parser.EvalStmt)
	result := &Result{Type: parser.ValueTypeMatrix, release: query.Close}
	if q.Step == 0 {
		result.Type = statement.Expr.Type()
	}
	cached := r.stepCache(q, statement)
	// A reply that is passed on isn't kept, so a query that comes again stays here.
	if q.MayPass && !q.Stats && (cached == nil || !cached.askedBefore()) {
		if err := r.pass(q, statement, result); err != nil {
			return nil, err
		}
		if result.JSON != nil {
			return result, nil
		}
		whole, err := r.split(q, statement)
		if err != nil {
			return nil, err
		}
		if whole != nil {
			result.Value, result.Split = whole.series, true
			return result, nil
		}
	}
	if cached != nil {
		whole, err := cached.answer()
		if err != nil {
			return nil, err
		}
		if whole != nil {
			result.Value, result.Annotations, result.Cached = whole.series, maps.Clone(whole.notes), whole.cached
			return result, nil
		}
	}
	evaluated, err := r.exec(query)
	if err != nil {
		query.Close()
		return nil, err
	}
	result.Value, result.Annotations, result.Stats = evaluated.Value, evaluated.Warnings, query.Stats()
	return result, nil
}

func (r *Request) exec(query promql.Query) (*promql.Result, error) {
	evaluated := query.Exec(r.ctx)
	return evaluated, cmp.Or(r.err(), evaluated.Err)
}

func (r *Request) prepare(q Query) (promql.Query, error) {
	opts := promql.NewPrometheusQueryOpts(q.StepStats, q.Lookback, nil)
	source := storage.QueryableFunc(func(int64, int64) (storage.Querier, error) {
		return selector{storage.NoopQuerier(), r}, nil
	})
	if q.Step == 0 {
		return r.engine.promql.NewInstantQuery(r.ctx, source, opts, q.Expr, q.Start)
	}
	return r.engine.promql.NewRangeQuery(r.ctx, source, opts, q.Expr, q.Start, q.End, q.Step)
}

// selector is the storage that the engine sees. It only ever selects, with hints
// that hold just the time which that selector reads.
type selector struct {
	storage.Querier
	request *Request
}

// Select returns at once. The engine selects for all of a query before it reads
// any series, so its selectors are fetched side by side.
func (s selector) Select(_ context.Context, _ bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	set, own := new(pendingSet), *hints
	set.fetch = sync.OnceFunc(func() { set.rest, set.err = s.request.Select(own, matchers...) })
	s.request.workers.Go(set.fetch)
	return set
}

// pendingSet is series that may still be on their way.
type pendingSet struct {
	fetch   func() // returns once they are here
	current storage.Series
	rest    []storage.Series
	err     error
}

func (s *pendingSet) Next() bool {
	if s.fetch(); len(s.rest) == 0 {
		return false
	}
	s.current, s.rest = s.rest[0], s.rest[1:]
	return true
}

func (s *pendingSet) At() storage.Series                { return s.current }
func (s *pendingSet) Err() error                        { s.fetch(); return s.err }
func (s *pendingSet) Warnings() annotations.Annotations { return nil }
