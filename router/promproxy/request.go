package promproxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

const (
	// maxFetches bounds the reads of shards that one request has under way.
	maxFetches = 32

	sampleBytes = 16
	leastBudget = 16 << 20
)

// RequestOptions are what a client may choose for one request.
type RequestOptions struct {
	// Partial answers from the shards that work. They get three quarters of the
	// time, so that some is left to evaluate without those that are too slow.
	Partial bool
	// Timeout shortens the engine's.
	Timeout time.Duration
	// Held, if set, is the id of the one shard to read, for another node.
	Held string
}

// Request reads one snapshot of a dataset. Like a transaction, it is bound to the
// context that began it. It has one user, and must be closed.
type Request struct {
	engine   *Engine
	snapshot *router.Snapshot
	group    *fanout.Group
	partial  bool
	slots    chan struct{} // of which it has taken one

	ctx     context.Context // ends at the timeout
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu         sync.Mutex
	cachedFrom []string                // the shards that were asked for cached steps
	warnings   annotations.Annotations // of the shards
	notices    annotations.Annotations // of the snapshot, for the time that was read
	queriers   []storage.Querier       // whose series may still be read
}

// Begin waits for a turn and pins the shards of d. The client's headers reach
// the servers that list them if ctx comes from [metrics.WithHeaders].
func (e *Engine) Begin(ctx context.Context, d *router.Dataset, opts RequestOptions) (*Request, error) {
	timeout := min(cmp.Or(opts.Timeout, e.opts.Timeout), e.opts.Timeout)
	ctx, stop := context.WithTimeout(ctx, timeout)
	slots, pin := e.slots, d.Metrics
	if opts.Held != "" {
		slots, pin = e.heldSlots, func() (*router.Snapshot, error) { return d.HeldMetrics(opts.Held) }
	}
	select {
	case slots <- struct{}{}:
	case <-ctx.Done():
		defer stop()
		return nil, fmt.Errorf("waiting for one of %d queries under way to end: %w", cap(slots), ctx.Err())
	}
	snapshot, err := pin()
	if err != nil {
		<-slots
		stop()
		return nil, err
	}
	r := &Request{engine: e, snapshot: snapshot, partial: opts.Partial, slots: slots, ctx: ctx, stop: stop}
	budget := min(int64(e.opts.MaxSamples), math.MaxInt64/sampleBytes) * sampleBytes
	shardTimeout := time.Until(r.Deadline())
	if opts.Partial {
		shardTimeout -= shardTimeout / 4
	}
	r.group = snapshot.FanOut(metrics.WithBudget(ctx, max(budget, leastBudget)),
		fanout.Options{Partial: opts.Partial, Limit: maxFetches, Timeout: max(shardTimeout, time.Nanosecond)})
	return r, nil
}

// Deadline returns when the request times out.
func (r *Request) Deadline() time.Time {
	deadline, _ := r.ctx.Deadline()
	return deadline
}

// Close ends the reads under way, and releases the shards and the turn. It must
// be called once. Only the series of [Request.Select] die with it.
func (r *Request) Close() {
	r.group.Close()
	r.stop()
	r.workers.Wait()
	for _, q := range r.queriers {
		_ = q.Close() // it has only read
	}
	r.snapshot.Close()
	<-r.slots
}

// Asked returns the names of the shards that the request has asked, sorted.
func (r *Request) Asked() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	names := append(r.group.AskedNames(), r.cachedFrom...)
	slices.Sort(names)
	return slices.Compact(names)
}

// Missing returns an error for each shard that a partial request has done without.
func (r *Request) Missing() []error { return sortedByText(r.group.MissingErrors()) }

// sortedByText gives errors from concurrent calls a repeatable order, and drops repeats.
func sortedByText(errs []error) []error {
	slices.SortFunc(errs, func(a, b error) int { return cmp.Compare(a.Error(), b.Error()) })
	return slices.CompactFunc(errs, func(a, b error) bool { return a.Error() == b.Error() })
}

// source is a stabbed shard, and the milliseconds to ask it for, both included.
type source struct {
	router.Source
	mint, maxt int64
}

// stab returns the shards that cover any of the milliseconds from mint to maxt,
// in the order in which they win.
func (r *Request) stab(mint, maxt int64) []*source {
	var sources []*source
	for _, s := range r.snapshot.Stab(metrics.Range(mint, maxt)) {
		first, last := metrics.Bounds(s.Range)
		if first, last = max(first, mint), min(last, maxt); first <= last {
			sources = append(sources, &source{s, first, last})
		}
	}
	slices.SortStableFunc(sources, func(a, b *source) int { return cmp.Compare(a.Name, b.Name) })
	return sources
}

// gather calls read for each source through the request's fan-out, and returns the answers
// in order. The answer of a source that a partial request skips is the zero value.
func gather[T any](r *Request, sources []*source, read func(context.Context, *source) (T, error)) ([]T, error) {
	answers := make([]T, len(sources))
	err := fanout.Each(r.group, sources, func(ctx context.Context, i int) (int64, error) {
		answer, err := read(ctx, sources[i])
		if err == nil {
			answers[i] = answer
		}
		return 0, err
	})
	return answers, err
}

// server returns nil unless s is one, and isn't lost.
func (s *source) server() metrics.Server {
	server, _ := s.Shard.(metrics.Server)
	return server
}

// querier opens s for its milliseconds.
func (s *source) querier() (storage.Querier, error) {
	reader, ok := s.Shard.(metrics.Reader)
	if !ok {
		return nil, errors.New("it holds no metrics")
	}
	return reader.Querier(s.mint, s.maxt)
}
