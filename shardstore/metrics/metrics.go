// Package metrics is the contract between the router and the shards that hold
// samples. Such a shard is a [Reader], and keeps these rules:
//
//   - A querier's bounds are milliseconds, both included, and may be the extremes
//     of int64. It yields no sample outside them, whatever the hints say. Hints
//     whose Start and End are not both zero narrow the bounds further.
//   - Select yields raw samples, stale markers and native histograms among them,
//     in time order and one per timestamp. Series come sorted when that is asked.
//     If the hints' Func is "series", they may come without samples.
//   - As in Prometheus, a series may be listed although its samples only surround
//     the bounds, and a label although its samples only share a block with them.
//   - Labels come sorted. With a limit, they are the first of that order.
//   - A failure is an error, never a short answer or a panic. Check the set's
//     Err and each iterator's.
//   - What a querier returns is good until it is closed, and labels for ever. A
//     querier may be used concurrently; a set or an iterator has one user.
//
// Each kind passes the suite Conform of package internal/promtest.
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

// ErrRefused marks a request that a [Server] has understood and turned down.
var ErrRefused = errors.New("it refused the request")

// Server is a shard that speaks the Prometheus HTTP API. Its Select fetches the
// whole answer before it returns, so a set that fails yields no series.
type Server interface {
	Reader
	// Call sends one request for a path such as "/api/v1/query", with the store's
	// credentials and within its timeout, and returns the JSON of a reply with status
	// 200, which the caller closes. An error wraps [ErrRefused] if the store blames the
	// request, [context.DeadlineExceeded] if it says that the query timed out, and
	// [errors.ErrUnsupported] if it doesn't know the path.
	Call(ctx context.Context, path string, form url.Values) (io.ReadCloser, error)
	// Traits returns what the last discovery found, and asks the store if none has
	// succeeded yet.
	Traits(ctx context.Context) (Traits, error)
	// ForwardHeaders returns the canonical names of the client's headers that the
	// store is sent, and on which its answers may therefore depend.
	ForwardHeaders() []string
}

// Traits tell whether a server would answer a query as we do from its samples.
type Traits struct {
	// PromQL is set if the server runs Prometheus's engine and has told its
	// flags and configuration. Otherwise nothing is known.
	PromQL  bool
	Version string // such as "2.42.0+ds"; some builds tell none

	EvaluationInterval time.Duration // the step of a subquery that names none
	Features           []string      // the values of --enable-feature

	// Newest is the millisecond of its newest sample while it may be written to: it
	// takes samples that are somewhat older. Otherwise it is the greatest int64.
	Newest int64

	// RemoteRead is set if its queries also read other stores, as its raw samples don't.
	RemoteRead bool
}
