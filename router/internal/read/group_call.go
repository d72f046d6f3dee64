package read

import (
	"context"
	"errors"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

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
