package tsdb

import (
	"container/list"
	"context"
	"errors"
	"sync"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunks"

	"github.com/timesplice/timesplice/shardstore"
)

// Block is a TSDB block. It implements [shardstore.Shard], [shardstore.Successor]
// and [github.com/timesplice/timesplice/shardstore/metrics.Reader].
type Block struct {
	kind  *Kind
	dir   string
	meta  *meta
	bytes int64

	loading sync.Mutex // lets concurrent first readers share one mapping
	// The pool's lock guards these fields.
	current *files
	idle    *list.Element
}

// Info describes the block, whose id is its ULID. Records counts samples,
// deleted ones included.
func (b *Block) Info() shardstore.Info {
	id, covers := b.meta.ULID.String(), b.meta.covers()
	return shardstore.Info{
		ID: id, Kind: "tsdb", Origin: id, External: true, Metrics: true, GlobalID: true,
		Range: covers, Reach: covers, Records: int64(b.meta.Stats.NumSamples), Bytes: b.bytes, Resolution: b.meta.resolution(),
		Labels: &shardstore.Labels{External: b.meta.Thanos.Labels, Unrecorded: len(b.meta.Thanos.Labels) == 0},
	}
}

// Replaces reports whether other is a block that was compacted into b.
func (b *Block) Replaces(other shardstore.Shard) bool {
	old, ok := other.(*Block)
	return ok && b.meta.replaces(old.meta)
}

// Querier reads the samples from mint to maxt. The block stays mapped from the querier's
// first use until it is closed. As in Prometheus, it lists the labels of the whole block.
func (b *Block) Querier(mint, maxt int64) (storage.Querier, error) {
	mint, maxt = max(mint, b.meta.MinTime), min(maxt, b.meta.MaxTime-1)
	if mint > maxt {
		return storage.NoopQuerier(), nil
	}
	return &querier{block: b, mint: mint, maxt: maxt}, nil
}

// Close unmaps the block.
func (b *Block) Close() error {
	b.kind.pool.close(b)
	return nil
}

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
