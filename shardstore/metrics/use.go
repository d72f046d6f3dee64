package metrics

import "context"

// Use says how a query uses the samples of one Select. A server without remote read can't send stale
// markers, and needs it to find those that matter.
type Use struct {
	// Ranges is set for a range selector, which ignores stale markers.
	Ranges bool
	// Otherwise the selector takes the latest sample within Lookback, at every Step from First to Last.
	// All are in milliseconds.
	First, Last, Step, Lookback int64
	// Seams are the sorted times at which the shards that the selector reads end.
	Seams []int64
}

type useKey struct{}

// WithUse returns a context for one Select. A shard may then leave out the stale markers that make
// no difference to that use, and move the others up to its next step.
func WithUse(ctx context.Context, use *Use) context.Context {
	return context.WithValue(ctx, useKey{}, use)
}

// UseOf returns what [WithUse] has set. If that is nil, every stale marker is needed.
func UseOf(ctx context.Context) *Use {
	use, _ := ctx.Value(useKey{}).(*Use)
	return use
}
