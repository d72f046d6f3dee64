package promproxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

const (
	maxShardCalls  = 32 // that one request runs concurrently
	sampleBytes    = 16
	minBudgetBytes = 16 << 20
)

// RequestOptions are what a client may choose for one request.
type RequestOptions struct {
	// Partial answers from the shards that work. Shards then get three quarters of the
	// timeout, which leaves time to evaluate the query without the slow ones.
	Partial bool
	// Timeout shortens the engine's timeout.
	Timeout time.Duration
	// Held, if set, is the id of the one local shard to read on behalf of a peer.
	Held string
	// HeldLabels is the version of that shard's labels that the peer assumes: see [router.Snapshot.CheckPeer].
	HeldLabels string
}

// Request reads one snapshot of a dataset. Like a transaction, it is bound to the
// context that began it. It is not safe for concurrent use, and must be closed.
type Request struct {
	engine   *Engine
	snapshot *router.Snapshot
	group    *fanout.Group
	partial  bool
	held     bool          // it reads one shard for a peer
	slots    chan struct{} // the engine's semaphore in which it holds a slot

	ctx        context.Context // ends at the timeout
	cancel     context.CancelFunc
	prefetches sync.WaitGroup
	// rangeDependent is set once a merge of replicas has given values that depend on the range read.
	rangeDependent atomic.Bool

	mu        sync.Mutex
	alsoAsked []string                // names of the shards asked outside group, such as for cached steps
	warnings  annotations.Annotations // from the shards
	notices   annotations.Annotations // from the snapshot, for the time that was read
	queriers  []storage.Querier       // kept open, since their series are read lazily
}

// Begin waits until the engine has a free slot, and pins the shards of d. To forward a
// client's headers to the servers that list them, get ctx from [metrics.WithHeaders].
func (e *Engine) Begin(ctx context.Context, d *router.Dataset, opts RequestOptions) (*Request, error) {
	timeout := min(cmp.Or(opts.Timeout, e.opts.Timeout), e.opts.Timeout)
	ctx, cancel := context.WithTimeout(ctx, timeout)
	slots, pin := e.clientSlots, d.Metrics
	if opts.Held != "" {
		slots, pin = e.peerSlots, func() (*router.Snapshot, error) { return d.LocalMetrics(opts.Held) }
	}
	select {
	case slots <- struct{}{}:
	case <-ctx.Done():
		defer cancel()
		return nil, fmt.Errorf("waiting for one of %d queries under way to end: %w", cap(slots), ctx.Err())
	}
	snapshot, err := pin()
	if err == nil && opts.Held != "" {
		if err = snapshot.CheckPeer(opts.HeldLabels); err != nil {
			snapshot.Close()
		}
	}
	if err != nil {
		<-slots
		cancel()
		return nil, err
	}
	r := &Request{engine: e, snapshot: snapshot, partial: opts.Partial, held: opts.Held != "", slots: slots, ctx: ctx, cancel: cancel}
	budget := min(int64(e.opts.MaxSamples), math.MaxInt64/sampleBytes) * sampleBytes
	shardTimeout := time.Until(r.Deadline())
	if opts.Partial {
		shardTimeout -= shardTimeout / 4
	}
	// Selectors call the group concurrently, which it allows only if its timeout isn't zero.
	r.group = snapshot.FanOut(metrics.WithBudget(ctx, max(budget, minBudgetBytes)),
		fanout.Options{Partial: opts.Partial, Limit: maxShardCalls, Timeout: max(shardTimeout, time.Nanosecond)})
	return r, nil
}

// Deadline returns when the request times out.
func (r *Request) Deadline() time.Time {
	deadline, _ := r.ctx.Deadline()
	return deadline
}

// Close cancels running reads, and releases the shards and the engine's slot. It must be
// called once. It invalidates the series from [Request.Select], but no other result.
func (r *Request) Close() {
	r.group.Close()
	r.cancel()
	r.prefetches.Wait()
	for _, q := range r.queriers {
		_ = q.Close() // read-only, so nothing can be lost
	}
	r.snapshot.Close()
	<-r.slots
}

// Asked returns the sorted names of the shards that the answer came from, directly or
// through the cache.
func (r *Request) Asked() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	names := append(r.group.AskedNames(), r.alsoAsked...)
	slices.Sort(names)
	return slices.Compact(names)
}

// Missing returns an error for each shard that a partial request has skipped.
func (r *Request) Missing() []error { return sortedByText(r.group.MissingErrors()) }

// Warnings returns the shards' warnings, and the dataset's notices for the time that was
// read, such as that a block is still being copied in.
func (r *Request) Warnings() []error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return sortedByText(slices.Concat(r.warnings.AsErrors(), r.notices.AsErrors(), r.group.Excused()))
}

// sortedByText gives errors from concurrent calls a repeatable order, and drops repeats.
func sortedByText(errs []error) []error {
	slices.SortFunc(errs, func(a, b error) int { return cmp.Compare(a.Error(), b.Error()) })
	return slices.CompactFunc(errs, func(a, b error) bool { return a.Error() == b.Error() })
}

func (r *Request) addWarnings(s *source, warnings annotations.Annotations) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, warning := range warnings {
		r.warnings.Add(s.Target().Blame(warning))
	}
}

// warn records a warning that names no shard.
func (r *Request) warn(text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.warnings.Add(errors.New(text))
}

// addNotices records the dataset's notices for the inclusive range of milliseconds, and the
// shortfalls of the servers that the selectors read.
func (r *Request) addNotices(mint, maxt int64, selectors ...[]*labels.Matcher) {
	read := metrics.Range(mint, maxt)
	texts := append(r.snapshot.Notices(read), r.snapshot.Shortfalls(read, selectors...)...)
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, text := range texts {
		r.notices.Add(errors.New(text))
	}
}

// degraded reports whether a shard was missing or sent a warning. Results must then not be
// shared with other requests, whose replies would lack the warning.
func (r *Request) degraded() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.group.Missing())+len(r.group.Excused())+len(r.warnings) > 0
}

// budgeted charges what is read from a server's reply to the request's budget.
type budgeted struct {
	ctx   context.Context
	reply io.Reader
}

func (b budgeted) Read(p []byte) (int, error) {
	n, err := b.reply.Read(p)
	return n, cmp.Or(metrics.Spend(b.ctx, n), err)
}
