package tsdb

import (
	"context"
	"errors"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunks"
)

// verdict is why a block failed while its files were as stamp says.
type verdict struct {
	stamp string
	err   error
}

// Verify compares the index, the tombstones and every chunk with their checksums.
//
// A chunk file that is being copied grows without any change to the block's own
// directory, which is all that the router looks at. So a fault in such a file
// doesn't wrap ErrDamaged, and the router asks again, which costs
// nothing until a file has changed.
func (b *Block) Verify(ctx context.Context) error {
	if last, ok := b.kind.verdicts.Load(b.dir); ok && last.(verdict).stamp == b.stamp {
		return last.(verdict).err
	}
	b.kind.verdicts.Delete(b.dir)
	f, err := b.load(ctx)
	if err == nil {
		defer f.unmap()
		err = f.guard(func() error { return f.verify(ctx) })
	}
	if _, ok := errors.AsType[segmentFault](err); ok {
		err = errors.New(err.Error())
		b.kind.verdicts.Store(b.dir, verdict{b.stamp, err})
	}
	return err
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
