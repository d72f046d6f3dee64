package read

import (
	"cmp"
	"context"
	"errors"
	"math"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

const (
	// defaultGrain is the work that a query does again at each bound when it has moved: a block.
	defaultGrain = 4096
	// grainsWorthCutting is the least work of a read that gains more from cuts than they cost.
	grainsWorthCutting = 64
	// callsPerRead is into about how many cells a long read is cut.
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

// plan adds the cached cells of a run to the total, and lists the others. If the run has a lower
// bound, that may move into any cell, so none gets more than the most work.
func (a *aggregator) plan(r *run, most float64) error {
	prefix := a.cache.prefix(r)
	if prefix == "" || !r.native() {
		for rest, n := r.segments, 0; len(rest) > 0; rest = rest[n:] {
			if n = a.joinable(rest); n > 1 {
				a.calls = append(a.calls, call{cell: cellOf(rest[:n]), into: &a.total})
			} else if err := a.need(cellOf(rest[:1]), prefix, &a.total, false); err != nil {
				return err
			}
		}
		return nil
	}
	leftMoves := ownStarts(r.window).Start != span.Min
	rightMoves := r.window.StartsBefore != span.Max || slices.ContainsFunc(r.pieces, func(p *layout.Piece) bool { return p.Role == layout.Active })
	for i := range r.segments {
		s := &r.segments[i]
		if leftMoves {
			s.most = min(s.most, most)
		}
		// The key must not depend on a bound that excludes none of the piece's records.
		if w := &s.window; s.piece != nil && w.From < w.EndsAfter && w.EndsAfter <= reachOf(a.view, s.piece).Start {
			w.From = w.EndsAfter
		} else if s.piece != nil && w.From < w.EndsAfter && w.From <= reachOf(a.view, s.piece).Start {
			w.From = span.Min
		}
	}
	cells := cellOf(r.segments).cover(nil, leftMoves, rightMoves, a.finest)

	// The cells between the two outermost are one more, so that a short move merges only three results.
	first, end := 0, len(cells)
	for leftMoves && first < end && (first == 0 || ownStarts(cells[first-1].window).Empty()) {
		first++
	}
	if rightMoves {
		end--
	}
	if end-first > 1 {
		inner := cell{window: cells[first].window}
		inner.window.StartsBefore = cells[end-1].window.StartsBefore
		if err := a.needSum(inner, cells[first:end], prefix, &a.total, true); err != nil {
			return err
		}
		cells = slices.Delete(cells, first, end)
	}
	return a.needEach(cells, prefix, &a.total, true)
}

// need adds a cell to a sum if it is cached. Otherwise it lists the cell, or else needs its halves.
// If keep is set, the sum of those is cached too.
func (a *aggregator) need(c cell, prefix string, into *sum, keep bool) error {
	key := cellKey(prefix, c.window)
	if p, ok := a.cache.get(key); ok {
		return a.add(into, p)
	}
	if c.exceeds(c.segments[0].most) || a.beginsCached(c, prefix) {
		left, right := c.halves()
		if keep {
			return a.needSum(c, []cell{left, right}, prefix, into, false)
		}
		return a.needEach([]cell{left, right}, prefix, into, false)
	}
	if into.pending++; c.segments[0].piece == nil {
		a.scans = append(a.scans, call{c, key, into})
	} else {
		a.calls = append(a.calls, call{c, key, into})
	}
	return nil
}

func (a *aggregator) needEach(cells []cell, prefix string, into *sum, keep bool) (err error) {
	for i := 0; i < len(cells) && err == nil; i++ {
		err = a.need(cells[i], prefix, into, keep)
	}
	return err
}

// needSum is need for a cell that consists of parts, and is to be cached.
func (a *aggregator) needSum(c cell, parts []cell, prefix string, into *sum, keepParts bool) error {
	key := cellKey(prefix, c.window)
	if p, ok := a.cache.get(key); ok {
		return a.add(into, p)
	}
	s := &sum{cell: cell{window: c.window}, key: key, parent: into, pending: 1}
	into.pending++
	if err := a.needEach(parts, prefix, s, keepParts); err != nil {
		return err
	}
	return a.countDown(s)
}

// beginsCached reports whether a first part of c is cached, as it is after an upper bound has passed over c.
func (a *aggregator) beginsCached(c cell, prefix string) (found bool) {
	for !found && prefix != "" && c.exceeds(a.finest) {
		c, _ = c.halves()
		_, found = a.cache.get(cellKey(prefix, c.window))
	}
	return found
}

// requestFor returns the request for a cell.
func (a *aggregator) requestFor(c *call) shardstore.Request {
	r := shardstore.Request{Windows: []shardstore.Window{c.window}, Where: a.request.Where, Group: a.request.Group}
	if c.window.From == a.request.Windows[0].From {
		r.FromID = a.request.FromID
	}
	return r
}

func (a *aggregator) askEach(group *fanout.Group, calls []call) error {
	return fanout.Each(group, calls, func(ctx context.Context, i int) (int64, error) {
		if len(calls[i].segments) > 1 {
			return a.askJoined(ctx, &calls[i])
		}
		return a.ask(ctx, &calls[i])
	})
}

// ask makes a call to one piece.
func (a *aggregator) ask(ctx context.Context, c *call) (rows int64, _ error) {
	shard, err := a.view.Executor(ctx, c.segments[0].piece)
	if err != nil {
		return 0, err
	}
	partials, err := shard.Aggregate(ctx, a.requestFor(c))
	if err != nil {
		return 0, err
	}
	return partials[0].Count, a.arrived(c, partials[0])
}

// extensible is a piece on another node that can merge its groups with those of the next pieces of its
// origin. Each group then crosses the network once, and not once for each shard.
type extensible interface {
	Through(end span.Time) shardstore.Executor
}

// through returns an executor for the time from p up to end, or nil.
func through(p *layout.Piece, end span.Time) shardstore.Executor {
	if shard, ok := p.Shard.(extensible); ok && p.Err == nil {
		return shard.Through(end)
	}
	return nil
}

// joinable returns how many of the first segments one call can answer for. A request that is
// being explained reports the work of each shard, so it joins none.
func (a *aggregator) joinable(segments []segment) (n int) {
	if a.request.Group == nil || trace.From(a.ctx).Explaining() {
		return 1
	}
	for n = 1; n < len(segments); n++ {
		first, p := segments[0].piece, segments[n].piece
		if p.Start != segments[n-1].piece.End || through(p, p.End) == nil || through(first, p.End) == nil || a.view.PieceErr(a.ctx, p) != nil {
			break
		}
	}
	return n
}

// askJoined makes a call to several pieces. If their node fails, they are asked again one by one,
// which finds the shard to blame and lets a copy stand in.
func (a *aggregator) askJoined(ctx context.Context, c *call) (rows int64, _ error) {
	first, last := c.segments[0].piece, c.segments[len(c.segments)-1].piece
	if err := a.view.PieceErr(ctx, first); err != nil {
		return 0, err
	}
	partials, err := through(first, last.End).Aggregate(ctx, a.requestFor(c))
	if err == nil {
		return partials[0].Count, a.arrived(c, partials[0])
	} else if !errors.Is(err, shardstore.ErrRemote) {
		return 0, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for i := range c.segments {
		a.retries = append(a.retries, call{cell: cellOf(c.segments[i : i+1]), into: c.into})
	}
	return 0, nil
}

// scanAll aggregates the cells in which origins overlap, from their merged rows.
func (a *aggregator) scanAll() error {
	workers, ctx := errgroup.WithContext(a.ctx)
	workers.SetLimit(runtime.GOMAXPROCS(0))
	for i := 0; i < len(a.scans) && ctx.Err() == nil; i++ {
		workers.Go(func() error {
			p, err := a.scan(ctx, &a.scans[i])
			if err != nil {
				return err
			}
			return a.arrived(&a.scans[i], p)
		})
	}
	return workers.Wait()
}

func (a *aggregator) scan(ctx context.Context, c *call) (p agg.Partial, _ error) {
	request, spec := Request{Request: a.requestFor(c), Table: a.request.Table}, a.request.Group
	if request.Group, request.Need = nil, shardstore.NeedTimes; spec != nil {
		request.AddColumns(spec.Columns())
	}
	rows, err := Scan(ctx, a.view, request)
	if err != nil {
		return p, err
	}
	if spec == nil {
		p.Count, err = shardstore.Drain(rows)
		return p, err
	}
	groups := agg.NewGroups(ctx, spec)
	err = shardstore.AddToGroups(groups, rows)
	return groups.Partial(), err
}

// arrived takes over the result of a call.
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

// countDown notes that a sum has one thing less to wait for.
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
