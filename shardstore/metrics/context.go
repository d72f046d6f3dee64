package metrics

import (
	"context"
	"fmt"
	"net/http"
	"sync/atomic"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
)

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
