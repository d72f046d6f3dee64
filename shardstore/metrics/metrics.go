// Package metrics is the contract between the router and the shards that hold
// samples. Such a shard is a [Reader], and keeps these rules:
//
//   - A querier's bounds are inclusive milliseconds, and may be the extremes of int64.
//     It yields no sample outside them, whatever the hints say. Hints narrow the bounds
//     further, unless their Start and End are both zero.
//   - Select yields raw samples, including stale markers and native histograms, in time
//     order and one per timestamp. Series are sorted if the caller asks for that. If the
//     hints' Func is "series", the samples may be omitted.
//   - As in Prometheus, a series may be listed if it has samples both before and after the
//     bounds, and a label may be listed if it occurs in a block that overlaps them.
//   - Label names and values are sorted. A limit keeps the first ones.
//   - A failure is an error, never an incomplete answer or a panic. Callers check the Err
//     of the set and of each iterator.
//   - Series are valid until their querier is closed; labels stay valid. A querier is safe
//     for concurrent use, but a set or an iterator is not.
//
// Every kind of metrics shard passes the suite Conform in internal/test/promtest.
package metrics

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
)

// Reader reads series.
type Reader interface {
	storage.Queryable
}

// ErrRefused marks a request that a [Server] has rejected as invalid or impossible to evaluate.
var ErrRefused = errors.New("the server refused the request")

// Server is a shard that speaks the Prometheus HTTP API. Its Select fetches the
// whole answer before it returns, so a set that fails yields no series.
type Server interface {
	Reader
	// Call sends one request for a path such as "/api/v1/query", with the server's
	// credentials and timeout. It returns the JSON body of a reply with status 200, which
	// the caller closes. An error wraps [ErrRefused] if the server rejects the request,
	// [context.DeadlineExceeded] if it reports a timeout, and [errors.ErrUnsupported] if
	// it doesn't know the path.
	Call(ctx context.Context, path string, form url.Values) (io.ReadCloser, error)
	// Traits returns the result of the last discovery. It asks the server if no discovery
	// has succeeded yet.
	Traits(ctx context.Context) (Traits, error)
	// ForwardHeaders returns the canonical names of the client's headers that are
	// forwarded to the server. Its answers may depend on them.
	ForwardHeaders() []string
}

// Traits determine whether a server's answer to a query equals a local evaluation of its samples.
type Traits struct {
	// PromQL is set if the server runs Prometheus's engine and has disclosed its
	// flags and configuration. Otherwise the other fields are unknown.
	PromQL  bool
	Version string // such as "2.42.0+ds"; empty for some builds

	EvaluationInterval time.Duration // the step of a subquery that states none
	Features           []string      // the values of --enable-feature

	// Newest is the time of the server's newest sample, in milliseconds. Slightly older
	// samples may still arrive. It is [math.MaxInt64] if the server receives no samples.
	Newest int64

	// RemoteRead is set if the server's queries also read other stores. Reads of raw samples
	// that would include those fail.
	RemoteRead bool

	// StoredLabels are the label names of all the server's series, without external labels.
	// The list is empty if they are unknown.
	StoredLabels []string
}

// ErrBudget marks a read that would hold more memory than [WithBudget] allows.
// The query causes that error, so no shard is blamed for it.
var ErrBudget = classed.Errorf(quota.ErrRefused, "the query would load too much into memory")

type (
	headersKey struct{}
	budgetKey  struct{}
)

// WithHeaders returns a context that carries the headers of a client's request.
// A [Server] forwards only those that its ForwardHeaders lists.
func WithHeaders(ctx context.Context, h http.Header) context.Context {
	return context.WithValue(ctx, headersKey{}, h)
}

// Headers returns the headers from [WithHeaders], or nil.
func Headers(ctx context.Context) http.Header {
	h, _ := ctx.Value(headersKey{}).(http.Header)
	return h
}

type budget struct {
	limit int64
	spent atomic.Int64
}

// WithBudget returns a context that limits the total bytes that its reads may buffer.
func WithBudget(ctx context.Context, bytes int64) context.Context {
	return context.WithValue(ctx, budgetKey{}, &budget{limit: bytes})
}

// Spend charges bytes to the context's budget, if it has one, and to the request's memory
// quota. If either is exceeded, the error wraps [ErrBudget].
func Spend(ctx context.Context, bytes int) error {
	if b, ok := ctx.Value(budgetKey{}).(*budget); ok && b.spent.Add(int64(bytes)) > b.limit {
		return fmt.Errorf("%w: its raw samples take more than %d bytes", ErrBudget, b.limit)
	}
	if err := quota.From(ctx).Hold(int64(bytes)); err != nil {
		return fmt.Errorf("%w: %w", ErrBudget, err)
	}
	return nil
}

// Range returns the range that holds the milliseconds from mint to maxt, both
// included. A bound that would overflow in microseconds becomes unbounded.
func Range(mint, maxt int64) span.Range {
	if maxt < math.MaxInt64 {
		maxt++
	}
	return span.Range{Start: micros(mint), End: micros(maxt)}
}

func micros(ms int64) span.Time {
	switch {
	case ms <= math.MinInt64/1000:
		return span.Min
	case ms >= math.MaxInt64/1000:
		return span.Max
	}
	return span.Time(ms * 1000)
}

// Bounds returns the first and the last millisecond that r holds. If it holds
// none, mint exceeds maxt.
func Bounds(r span.Range) (mint, maxt int64) {
	if r.Empty() {
		return 0, -1
	}
	mint, maxt = math.MinInt64, math.MaxInt64
	if r.Start != span.Min {
		mint = ceilMillis(r.Start)
	}
	if r.End != span.Max {
		maxt = ceilMillis(r.End) - 1
	}
	return mint, maxt
}

func ceilMillis(t span.Time) int64 {
	if t%1000 > 0 {
		return int64(t/1000) + 1
	}
	return int64(t / 1000)
}

// Narrow returns a copy of hints whose Start and End are limited to a querier's bounds.
// Nil hints, or hints whose Start and End are both zero, get the whole bounds.
func Narrow(hints *storage.SelectHints, mint, maxt int64) storage.SelectHints {
	var h storage.SelectHints
	if hints != nil {
		h = *hints
	}
	if h.Start != 0 || h.End != 0 {
		mint, maxt = max(mint, h.Start), min(maxt, h.End)
	}
	h.Start, h.End = mint, maxt
	return h
}
