// Package schema finds the types of a dataset's fields, from the schemas of its shards and the
// declarations in dataset.yaml.
package schema

import (
	"context"
	"fmt"
	"hash/fnv"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Resolver finds the tables of one dataset's views. It is safe for concurrent use.
type Resolver struct{}

// Resolved is the table of a view. It must not be changed.
type Resolved struct {
	*expr.Table
	// Notices name the shards whose types aren't known for certain.
	Notices []string
}

// Of returns the table of v.
func (*Resolver) Of(ctx context.Context, v *layout.View) (*Resolved, error) {
	var all expr.Schema
	for _, p := range v.Shards(span.All()) {
		if own := v.Info(p.Entry).Schema; own != nil {
			all.Merge(own)
			continue
		}
		if shard, ok := p.Shard.(shardstore.Profiled); ok { // a scan would miss the declared types
			own, err := shard.Profile(ctx)
			if err != nil {
				return nil, p.Blame(err)
			}
			all.Merge(own)
			continue
		}
		shard, err := v.Executor(ctx, p)
		if err != nil {
			continue
		}
		var profiler shardstore.Profiler
		err = read.ForEachIn(ctx, shard, layout.Window(span.All()), func(r *shardstore.Record) error {
			profiler.Add(r.Fields)
			return nil
		})
		if err != nil {
			return nil, p.Blame(err)
		}
		all.Merge(&profiler.Schema)
	}
	return &Resolved{Table: expr.Resolve(&all, v.Settings.Fields)}, nil
}

// OfPieces returns the schema of the live records of each of v.Pieces, for other nodes. A schema is
// nil if it isn't known exactly, and must not be changed.
func (*Resolver) OfPieces(ctx context.Context, v *layout.View) ([]*expr.Schema, error) {
	schemas := make([]*expr.Schema, len(v.Pieces))
	for i, p := range v.Pieces {
		shard, err := v.Executor(ctx, p)
		if schemas[i] = p.Latest().Schema; err != nil || p.Info.External {
			continue
		}
		var profiler shardstore.Profiler
		if read.ForEachIn(ctx, shard, layout.Window(p.Range), func(r *shardstore.Record) error {
			profiler.Add(r.Fields)
			return nil
		}) == nil {
			schemas[i] = &profiler.Schema
		}
	}
	return schemas, ctx.Err()
}

// Version changes when a result of [Resolver.OfPieces] does, and not with other writes. It is 0, and
// reads nothing, until OfPieces has been called: so call it after OfPieces, with the same view.
func (r *Resolver) Version(ctx context.Context, v *layout.View) (uint64, error) {
	schemas, err := r.OfPieces(ctx, v)
	sum := fnv.New64a()
	for _, s := range schemas {
		if s != nil {
			fmt.Fprintln(sum, s.Fields, s.Names)
		}
	}
	return sum.Sum64(), err
}
