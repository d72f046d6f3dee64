package tsdb

import (
	"context"
	"errors"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunks"
)

// Verify checks the checksums of the index, the tombstones and every chunk.
func (b *Block) Verify(ctx context.Context) error {
	f, err := b.load(ctx)
	if err != nil {
		return b.wrapError(err)
	}
	defer f.unmap()
	return b.wrapError(f.guard(func() error { return f.verify(ctx) }))
}

func (f *files) verify(ctx context.Context) error {
	names, err := f.index.LabelNames(ctx)
	if err != nil {
		return err
	}
	for _, name := range names {
		if err := f.index.PostingsForAllLabelValues(ctx, name).Err(); err != nil {
			return err
		}
	}
	var builder labels.ScratchBuilder
	var metas []chunks.Meta
	all := tsdb.AllSortedPostings(ctx, f.index)
	for all.Next() && ctx.Err() == nil {
		if err := f.index.Series(all.At(), &builder, &metas); err != nil {
			return damaged("%s: %w", indexName, err)
		}
		for _, m := range metas {
			if _, err := f.chunk(m.Ref); err != nil {
				return err
			}
		}
	}
	return errors.Join(all.Err(), ctx.Err())
}
