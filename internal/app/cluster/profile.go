package cluster

import (
	"context"
	"errors"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// profiledStandby is a standby that asks its sources for its schema, so adverts need not carry
// schemas. It is [shardstore.Profiled].
type profiledStandby struct{ *standby }

// shard returns s as a member of a roster. It is profiled unless its owner answers and isn't.
func (s *standby) shard() shardstore.Shard {
	if _, profiled := s.owner.(shardstore.Profiled); profiled || s.owner == nil {
		return profiledStandby{s}
	}
	return s
}

// Profile returns [shardstore.ErrSkip] if the first source that answers doesn't know the schema.
func (s profiledStandby) Profile(ctx context.Context) (schema *expr.Schema, err error) {
	f := failover{standby: s.standby}
	err = f.try(ctx, nil, func(source shardstore.Executor) (err error) {
		schema, err = schemaOf(ctx, source, s.About.Range)
		return err
	})
	if err == nil && schema == nil {
		err = shardstore.ErrSkip
	}
	return schema, err
}

// localCopy is a copy on this node, which is a dataset of its own.
type localCopy struct {
	shardstore.Executor
	dataset *router.Dataset
}

// schemaOf returns the schema of a source, or nil if it knows none or covers more than the piece.
func schemaOf(ctx context.Context, source shardstore.Executor, piece span.Range) (*expr.Schema, error) {
	if c, ok := source.(localCopy); ok {
		local, err := c.dataset.LocalSchemas(ctx, "")
		if len(local.Pieces) != 1 || local.Pieces[0].Range != piece {
			return nil, err
		}
		return local.Pieces[0].Schema, nil
	}
	shard, ok := source.(shardstore.Shard)
	if !ok || shard.Info().Range != piece {
		return nil, nil
	}
	profiled, ok := source.(shardstore.Profiled)
	if !ok {
		return shard.Info().Schema, nil
	}
	schema, err := profiled.Profile(ctx)
	if errors.Is(err, shardstore.ErrSkip) {
		return nil, nil
	}
	return schema, err
}
