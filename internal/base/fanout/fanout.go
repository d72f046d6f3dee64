// Package fanout calls the shards of one request. Reads of records, PromQL queries and
// /proxy all use it, so they share one policy:
//
//   - At most a fixed number of calls run at once.
//   - A strict request ends at the first shard that fails, with a [ShardError] that names
//     the shard, and the other calls are cancelled. If a shard is known to be unreadable,
//     no call is made at all.
//   - A partial request continues without a shard that fails, lists it as [Missing], and
//     doesn't call it again.
//   - Members of a replica group stand in for one that fails or lags: see [EachReplica].
//   - An error that the request itself causes, such as a cancellation or a memory limit,
//     ends a strict or a partial request and is blamed on no shard.
//   - Each call's time, rows and error go to the request's trace.
package fanout

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/internal/base/trace"
)

// DefaultLimit is how many shards one request or one scan works on at once.
const DefaultLimit = 8

// Shard identifies the shard of a call.
type Shard struct {
	ID, Name, Kind string
	Range          span.Range  // the time that a partial answer lacks if the shard fails
	Err            error       // set if the shard is known to be unreadable
	OnError        func(error) // if set, is called when a call fails
}

// Target is a caller's own description of a shard.
type Target interface{ Target() Shard }

// Options configure a [Group].
type Options struct {
	Partial bool
	Limit   int // of concurrent calls; by default [DefaultLimit]
	// Timeout, if set, is how long after [New] the shards must have answered. A shard that
	// is still working then has failed. A group with a timeout allows concurrent calls of [Each].
	Timeout time.Duration
	Trace   *trace.Dataset // may be nil
}

// Group is the shard calls of one request. It must be closed.
type Group struct {
	opts    Options
	request context.Context

	// Most requests make one call, so these are set only when calls may run concurrently.
	calls  context.Context // ends with the request, at the timeout, or at the first fatal error
	cancel context.CancelFunc
	slots  chan struct{}

	mu      sync.Mutex
	asked   []askedShard
	room    [2]askedShard
	missing []Missing
	errs    []error // of missing
	excused []error
	failed  map[missingKey]bool
	err     error
}

type askedShard struct{ name, id string }

type missingKey struct {
	askedShard
	span.Range
}

// New returns the group for the request of ctx.
func New(ctx context.Context, opts Options) *Group {
	g := &Group{opts: opts, request: ctx, calls: ctx}
	g.asked = g.room[:0]
	if opts.Timeout != 0 {
		g.allowConcurrency(context.WithTimeout(ctx, opts.Timeout))
	}
	return g
}

func (g *Group) allowConcurrency(calls context.Context, cancel context.CancelFunc) {
	g.calls, g.cancel, g.slots = calls, cancel, make(chan struct{}, cmp.Or(g.opts.Limit, DefaultLimit))
}

// Context returns the context that calls get. It stays valid until [Group.Close], so an
// iterator that a call has opened can be read after [Each] returns.
func (g *Group) Context() context.Context { return g.calls }

// Close cancels whatever still uses [Group.Context].
func (g *Group) Close() {
	if g.cancel != nil {
		g.cancel()
	}
}

// Each runs call for every target that can be called, and waits. The call returns the
// number of rows for the trace. Each returns nil unless the request has ended, so in a
// partial request the caller must note which of its calls succeeded.
func Each[T Target](g *Group, targets []T, call func(ctx context.Context, i int) (rows int64, err error)) error {
	for i := 0; i < len(targets) && !g.opts.Partial; i++ {
		if shard := targets[i].Target(); shard.Err != nil {
			return g.Report(shard, 0, 0, shard.Err)
		}
	}
	if len(targets) == 1 {
		shard := targets[0].Target()
		g.markMissing(shard, g.call(shard, 0, call))
		return g.Err()
	}
	if g.slots == nil {
		g.allowConcurrency(context.WithCancel(g.request))
	}
	errs := make([]error, len(targets))
	parallel.Each(len(targets), cap(g.slots), func(i int) { errs[i] = g.call(targets[i].Target(), i, call) })
	for i, err := range errs { // in the caller's order, so that equal requests get equal answers
		g.markMissing(targets[i].Target(), err)
	}
	return g.Err()
}

// call returns an error only if the request continues without the shard.
func (g *Group) call(shard Shard, i int, call func(context.Context, int) (int64, error)) error {
	if g.slots != nil {
		g.slots <- struct{}{} // the holders return when the context ends
		defer func() { <-g.slots }()
	}
	switch {
	case !g.shouldCall(shard):
		return nil
	case shard.Err != nil:
		return g.classify(shard, 0, 0, shard.Err)
	case g.opts.Trace == nil:
		_, err := call(g.calls, i)
		return g.classify(shard, 0, 0, err)
	}
	began := time.Now()
	rows, err := call(g.calls, i)
	return g.classify(shard, time.Since(began), rows, err)
}

// shouldCall counts the shard as asked, and reports whether a call would be of any use.
func (g *Group) shouldCall(shard Shard) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	id := askedShard{shard.Name, shard.ID}
	g.asked = append(g.asked, id)
	return g.err == nil && !g.failed[missingKey{id, shard.Range}]
}

// Report records work that a shard has done outside [Each], such as the rest of a scan,
// and applies the policy to its error. It returns nil unless the request has ended.
func (g *Group) Report(shard Shard, took time.Duration, rows int64, err error) error {
	g.markMissing(shard, g.classify(shard, took, rows, err))
	return g.Err()
}

// classify traces a call. If its error ends the request, classify records that. It returns the
// error only if the request continues without the shard.
func (g *Group) classify(shard Shard, took time.Duration, rows int64, err error) error {
	work := trace.Work{ID: shard.ID, Name: shard.Name, Kind: shard.Kind, Took: took, Rows: rows}
	fatal := requestCause(err)
	if fatal == nil {
		work.Err = err
	}
	g.opts.Trace.Add(work)
	if work.Err != nil && shard.Err == nil && shard.OnError != nil {
		shard.OnError(err)
	}
	switch {
	case err == nil:
		return nil
	case g.opts.Timeout != 0 && errors.Is(g.calls.Err(), context.DeadlineExceeded):
		if fatal = nil; shard.Err == nil {
			err = fmt.Errorf("no answer within the query's timeout: %w", context.DeadlineExceeded)
		}
	case g.calls.Err() != nil:
		fatal = g.calls.Err()
	}
	if fatal == nil && g.opts.Partial {
		return err
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.err == nil {
		g.err = cmp.Or(fatal, shard.Blame(err))
	}
	g.Close()
	return nil
}

// markMissing lists the shard as missing, unless err is nil.
func (g *Group) markMissing(shard Shard, err error) {
	if err == nil {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	key := missingKey{askedShard{shard.Name, shard.ID}, shard.Range}
	if g.failed[key] {
		return
	}
	if g.failed == nil {
		g.failed = map[missingKey]bool{}
	}
	err = shard.Blame(err)
	g.failed[key], g.errs = true, append(g.errs, err)
	g.missing = append(g.missing, Missing{shard.ID, shard.Range, err.Error()})
}

// Err returns the error that has ended the request, if any.
func (g *Group) Err() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.err
}

// Asked returns the number of distinct shards that were passed to [Each].
func (g *Group) Asked() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return len(g.distinctAsked())
}

// AskedNames returns the names of those shards, sorted.
func (g *Group) AskedNames() (names []string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, shard := range g.distinctAsked() {
		names = append(names, shard.name)
	}
	return slices.Compact(names)
}

func (g *Group) distinctAsked() []askedShard {
	if len(g.asked) > 1 {
		slices.SortFunc(g.asked, func(a, b askedShard) int { return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(a.id, b.id)) })
		g.asked = slices.Compact(g.asked)
	}
	return g.asked
}

// Missing returns the shards that a partial request has continued without.
func (g *Group) Missing() []Missing {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.missing)
}

// MissingErrors returns the [ShardError] of each of those shards.
func (g *Group) MissingErrors() []error {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.errs)
}
