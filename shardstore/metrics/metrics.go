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
	"io"
	"net/url"
	"time"

	"github.com/prometheus/prometheus/storage"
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

	// RemoteRead is set if the server's queries also read other stores. Its raw samples don't
	// include those.
	RemoteRead bool
}
