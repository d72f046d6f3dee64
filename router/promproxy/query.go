package promproxy

import (
	"cmp"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"
	"github.com/prometheus/prometheus/util/stats"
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

func (r *Request) prepare(q Query) (promql.Query, error) {
	opts := promql.NewPrometheusQueryOpts(q.StepStats, q.Lookback, nil)
	source := storage.QueryableFunc(func(int64, int64) (storage.Querier, error) {
		return &engineQuerier{Querier: storage.NoopQuerier(), request: r}, nil
	})
	if q.Step == 0 {
		return r.engine.promql.NewInstantQuery(r.ctx, source, opts, q.Expr, q.Start)
	}
	return r.engine.promql.NewRangeQuery(r.ctx, source, opts, q.Expr, q.Start, q.End, q.Step)
}
