package promproxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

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
	account  router.Account
	partial  bool
	slots    chan struct{} // of which it has taken one

	ctx      context.Context // ends at the timeout
	fetching context.Context // ends with ctx or before, and at the first fault
	stop     context.CancelFunc
	abandon  context.CancelFunc
	fetches  chan struct{}
	workers  sync.WaitGroup

	mu       sync.Mutex
	asked    map[string]bool
	missing  map[string]error        // by name, in a partial request
	warnings annotations.Annotations // of the shards
	notices  annotations.Annotations // of the snapshot, for the time that was read
	fault    error                   // what has ended the request
	queriers []storage.Querier       // whose series may still be read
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
	r := &Request{
		engine: e, snapshot: snapshot, partial: opts.Partial, slots: slots, ctx: ctx, stop: stop,
		fetches: make(chan struct{}, maxFetches), asked: map[string]bool{}, missing: map[string]error{},
	}
	r.account = snapshot.Account(ctx)
	budget := min(int64(e.opts.MaxSamples), math.MaxInt64/sampleBytes) * sampleBytes
	ctx = metrics.WithBudget(ctx, max(budget, leastBudget))
	patience := time.Until(r.Deadline())
	if opts.Partial {
		patience -= patience / 4
	}
	r.fetching, r.abandon = context.WithTimeout(ctx, patience)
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
	r.abandon()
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
	return slices.Sorted(maps.Keys(r.asked))
}

// Missing returns an error for each shard that a partial request has done without.
func (r *Request) Missing() []error {
	r.mu.Lock()
	defer r.mu.Unlock()
	var errs []error
	for _, name := range slices.Sorted(maps.Keys(r.missing)) {
		errs = append(errs, r.missing[name])
	}
	return errs
}

// err returns what has ended the request, if anything has.
func (r *Request) err() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.fault
}

// fail takes note that s has failed, and returns nil if the request goes on.
func (r *Request) fail(s *source, err error) error {
	if !errors.Is(err, metrics.ErrBudget) { // which is the query's fault
		r.account(s.Source, 0, 0, err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if errors.Is(r.fetching.Err(), context.DeadlineExceeded) && s.Err == nil {
		err = fmt.Errorf("no answer within the query's timeout: %w", context.DeadlineExceeded)
	}
	switch {
	case r.fault != nil: // which is why this shard was cut short
	case errors.Is(r.fetching.Err(), context.Canceled):
		r.fault = context.Canceled
	case errors.Is(err, metrics.ErrBudget):
		r.fault = err
	case !r.partial:
		r.fault = s.Blame(err)
	case r.missing[s.Name] == nil:
		r.missing[s.Name] = s.Blame(err)
	}
	if r.fault != nil {
		r.abandon()
	}
	return r.fault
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

// gather calls read for all sources at once, and returns the answers in their
// order. That of a source which a partial request does without is the zero value.
func gather[T any](r *Request, sources []*source, read func(context.Context, *source) (T, error)) ([]T, error) {
	answers := make([]T, len(sources))
	var reading sync.WaitGroup
	for i, s := range sources {
		r.fetches <- struct{}{} // whoever holds one gives up when the context ends
		fetch := func() {
			defer func() { <-r.fetches }()
			if !r.admit(s) {
				return
			}
			began := time.Now()
			answer, err := read(r.fetching, s)
			r.account(s.Source, time.Since(began), 0, nil)
			if err != nil {
				_ = r.fail(s, err) // it is returned below
				return
			}
			answers[i] = answer
		}
		if i == len(sources)-1 {
			fetch()
		} else {
			reading.Go(fetch)
		}
	}
	reading.Wait()
	return answers, r.err()
}

// admit reports whether s is worth reading, and counts it as asked.
func (r *Request) admit(s *source) bool {
	r.mu.Lock()
	r.asked[s.Name] = true
	futile := r.fault != nil || r.missing[s.Name] != nil
	r.mu.Unlock()
	if s.Err != nil {
		_ = r.fail(s, s.Err) // gather returns it
	}
	return !futile && s.Err == nil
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
