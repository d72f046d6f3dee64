package read

import (
	"cmp"
	"context"
	"math"
	"runtime"
	"slices"
	"sync"

	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore/agg"
)

const (
	// defaultGrain is the work, about a block of records, that a query repeats at each bound after its range has moved.
	defaultGrain = 4096
	// grainsWorthCutting is the least work of a read that gains more from cuts than they cost.
	grainsWorthCutting = 64
	// callsPerRead is about the number of cells that a long read is cut into.
	callsPerRead = 8
)

// Group returns the groups of the records that [Scan] would give. The request must be strict, and its
// windows disjoint. If they are more than maxCalls, its conditions must imply them, as after [Request.Within].
func Group(ctx context.Context, v *layout.View, request Request, spec *agg.Spec) (*agg.Groups, Stats, error) {
	request.Group = spec
	total, stats, err := aggregateCells(quota.WithPool(ctx), v, request)
	if err == nil && total.Groups == nil {
		total.Groups = agg.NewGroups(ctx, spec)
	}
	return total.Groups, stats, err
}

// aggregator computes one aggregate of a request's records, cell by cell. It merges each result when
// it arrives, so its memory follows the groups and not the cells.
type aggregator struct {
	ctx     context.Context
	view    *layout.View
	request *Request
	cache   *cellCache // nil unless cells are cached
	finest  float64    // the work of a cell at a bound

	calls, scans []call // of one piece or one other node, and of origins that overlap

	mu      sync.Mutex // guards retries, the sums and the cache's room during the calls
	retries []call     // of the pieces that have failed together
	total   sum
}

// sum is the aggregate of the cells that have been added to it. Each sum but the total is itself
// a cell, which is cached when it is complete.
type sum struct {
	agg.Partial
	cell    cell
	key     string // empty if the sum has grown too large; its later cells then go to the total
	parent  *sum
	pending int // the calls and sums that it waits for
}

// call is a cell that must be read.
type call struct {
	cell
	key  string // empty if it isn't cached
	into *sum
}

func (c call) Target() fanout.Shard { return c.segments[0].piece.Target() }

// aggregateCells returns the groups of the request's records, or their count if it has no Group.
func aggregateCells(ctx context.Context, v *layout.View, request Request) (agg.Partial, Stats, error) {
	a, runs := &aggregator{ctx: ctx, view: v, request: &request, finest: math.Inf(1)}, runsOf(v, &request)
	var pieces []*layout.Piece
	for _, r := range runs {
		pieces = append(pieces, r.pieces...)
	}
	grain := request.Cache.grain()
	least := grainsWorthCutting * grain
	work := estimate(v, runs, &request.Request, request.Cache.now(), least)
	if work >= least {
		a.finest = grain
	}
	// The routes cache whole counts, so a short count would only be kept twice.
	if (request.Group != nil || work >= least) && !slices.ContainsFunc(pieces, func(p *layout.Piece) bool { return p.Err != nil }) {
		a.cache = newCellCache(ctx, v, &request)
	}
	for i := range runs {
		if err := a.plan(&runs[i], max(work/callsPerRead, least)); err != nil {
			return agg.Partial{}, Stats{}, err
		}
	}
	limit := runtime.GOMAXPROCS(0) // more native calls would only hold more groups at once
	if slices.ContainsFunc(pieces, isForeign) {
		limit = max(limit, fanout.DefaultLimit)
	}
	stats := Stats{Asked: len(layout.Distinct(pieces)), Cached: len(pieces) > 0 && len(a.calls)+len(a.scans) == 0}
	traced := v.Trace(ctx)
	traced.Needs(stats.Asked)
	calls := fanout.New(ctx, fanout.Options{Limit: limit, Trace: traced})
	defer calls.Close()
	err := a.askEach(calls, a.calls)
	if err == nil && len(a.retries) > 0 {
		err = a.askEach(calls, a.retries)
	}
	if err == nil && len(a.scans) > 0 {
		err = a.scanAll()
	}
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return agg.Partial{}, Stats{}, err
	}
	return a.total.Partial, stats, nil
}

// arrived adds the result of a call to its sum. The caller must not use p afterwards.
func (a *aggregator) arrived(c *call, p agg.Partial) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.finish(c.cell, c.key, p, c.into)
}

// finish adds the result of a cell to a sum, and caches or drops it.
func (a *aggregator) finish(c cell, key string, p agg.Partial, into *sum) error {
	keep := key != "" && a.cache.reserve(c, p)
	if !keep && into == &a.total && into.Groups == nil { // saves a copy
		into.Count, into.Groups = into.Count+p.Count, p.Groups
		return nil
	}
	if err := a.add(into, p); err != nil {
		return err
	}
	if p.Groups.Release(); keep {
		a.cache.put(key, c, p)
	}
	return a.countDown(into)
}

// countDown notes that one more part of a sum has arrived, and finishes the sum after the last.
func (a *aggregator) countDown(s *sum) error {
	if s.pending--; s.pending > 0 || s.parent == nil {
		return nil
	}
	p := s.Partial
	s.Groups = nil
	return a.finish(s.cell, s.key, p, s.parent)
}

// add merges p into a sum, or into the total if the sum would be too large to be cached.
func (a *aggregator) add(into *sum, p agg.Partial) error {
	if into.parent != nil && (into.key == "" || sizeOf(into.Partial)+sizeOf(p) > a.cache.maxBytes) {
		for ; into.parent != nil; into = into.parent {
			into.key = ""
		}
	}
	if into.Count += p.Count; p.Groups.Len() == 0 {
		return nil
	}
	if into.Groups == nil {
		into.Groups = agg.NewGroups(a.ctx, a.request.Group)
	}
	return into.Groups.Merge(p.Groups)
}
