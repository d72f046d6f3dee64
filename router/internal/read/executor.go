package read

import (
	"context"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

// Executor makes one origin of a dataset read as a single shard. Another node reads through it.
type Executor struct {
	Origin string
	Pin    func() (*layout.View, error) // is called for each request
}

// Features implements [shardstore.Executor].
func (Executor) Features() shardstore.Features { return shardstore.AllFeatures }

// Aggregate implements [shardstore.Executor].
func (e Executor) Aggregate(ctx context.Context, r shardstore.Request) ([]agg.Partial, error) {
	v, err := e.Pin()
	if err != nil {
		return nil, err
	}
	defer v.Release()
	if r.Group != nil {
		return e.groupEach(ctx, v, r)
	}
	counts, _, err := Count(ctx, v, Request{Request: r, Origin: e.Origin})
	if err != nil {
		return nil, err
	}
	return agg.FromCounts(counts), nil
}

func (e Executor) groupEach(ctx context.Context, v *layout.View, r shardstore.Request) (partials []agg.Partial, err error) {
	ctx, partials = quota.WithPool(ctx), make([]agg.Partial, len(r.Windows))
	request := Request{Request: r, Origin: e.Origin}
	for i := range r.Windows {
		request.Windows = r.Windows[i : i+1]
		if partials[i], _, err = aggregateCells(ctx, v, request); err != nil {
			return nil, err
		}
	}
	return partials, nil
}

// Select streams one window. It collects several windows first, within the limits of [Collect].
func (e Executor) Select(ctx context.Context, r shardstore.Request) (shardstore.Rows, error) {
	v, err := e.Pin()
	if err != nil {
		return nil, err
	}
	defer v.Release()
	request := Request{Request: r, Origin: e.Origin}
	if request.Group = nil; len(r.Windows) == 1 {
		rows, err := Scan(ctx, v, request)
		if err != nil {
			return nil, err
		}
		return rows, nil
	}
	records, _, err := Collect(ctx, v, request)
	if err != nil {
		return nil, err
	}
	return &collectedRows{records: records}, nil
}

type collectedRows struct {
	records [][]shardstore.Record // what is left of each window
	window  int
}

func (c *collectedRows) Next() *shardstore.Record {
	for ; c.window < len(c.records); c.window++ {
		if rest := c.records[c.window]; len(rest) > 0 {
			c.records[c.window] = rest[1:]
			return &rest[0]
		}
	}
	return nil
}

func (c *collectedRows) Window() int { return c.window }
func (*collectedRows) Err() error    { return nil }
func (*collectedRows) Close()        {}
