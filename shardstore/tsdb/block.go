package tsdb

import (
	"container/list"
	"context"
	"errors"
	"math"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunks"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

// Block is a TSDB block. It implements [shardstore.Shard], [shardstore.Successor],
// [shardstore.Expiring] and [github.com/timesplice/timesplice/shardstore/metrics.Reader].
type Block struct {
	kind  *Kind
	dir   directory
	meta  *meta
	bytes int64
	// lacksTombstones is set if the block is served without its tombstones.
	lacksTombstones bool

	loading chan struct{} // a lock that lets concurrent first readers share one mapping
	// The pool's lock guards these fields.
	current *files
	idle    *list.Element
}

// Info describes the block, whose id is its ULID. Records counts samples,
// deleted ones included.
func (b *Block) Info() shardstore.Info {
	id, covers := b.meta.ULID.String(), b.meta.covers()
	var notices []shardstore.Notice
	if b.lacksTombstones {
		notices = []shardstore.Notice{{Range: covers, Text: "Thanos has uploaded it without its tombstones, so this answer may have deleted samples, as Thanos's would"}}
	}
	return shardstore.Info{
		ID: id, Kind: "tsdb", Origin: id, External: true, Metrics: true, GlobalID: true,
		Range: covers, Reach: covers, Records: int64(b.meta.Stats.NumSamples), Bytes: b.bytes, Resolution: b.meta.resolution(),
		Labels: &shardstore.Labels{External: b.meta.Thanos.Labels, Unrecorded: len(b.meta.Thanos.Labels) == 0}, Notices: notices, Parents: b.meta.wholeParents(),
	}
}

// Replaces reports whether other is a block that was compacted into b.
func (b *Block) Replaces(other shardstore.Shard) bool {
	old, ok := other.(*Block)
	return ok && b.meta.replaces(old.meta)
}

// Expired reports whether the block has been marked for deletion for too long to be served.
func (b *Block) Expired() bool { return b.meta.withdrawn(b.kind.now()) }

// Querier reads the samples from mint to maxt. The block stays open from the querier's
// first use until it is closed. As in Prometheus, it lists the labels of the whole block.
func (b *Block) Querier(mint, maxt int64) (storage.Querier, error) {
	mint, maxt = max(mint, b.meta.MinTime), min(maxt, b.meta.MaxTime-1)
	if mint > maxt {
		return storage.NoopQuerier(), nil
	}
	return &querier{block: b, mint: mint, maxt: maxt}, nil
}

// Close releases the block's mappings and memory.
func (b *Block) Close() error {
	b.kind.pool.close(b)
	return nil
}

// Verify is [Block.VerifyContent], except for a block in a bucket, whose bytes are checked when they are read.
func (b *Block) Verify(ctx context.Context) error {
	if dir, ok := b.dir.(listedDir); ok && dir.Remote {
		return nil
	}
	return b.VerifyContent(ctx)
}

// VerifyContent checks the checksums of the index, the tombstones and every chunk.
func (b *Block) VerifyContent(ctx context.Context) error {
	ctx = quota.With(objstore.Fresh(ctx), quota.NewFixed(math.MaxInt64, "")) // no limit, since verifying keeps nothing that it has read
	f, err := b.load(ctx)
	if err != nil {
		return b.wrapError(err)
	}
	defer f.unmap()
	if f.remote != nil {
		f.remote.items.recent = nil
	}
	return b.wrapError(f.guard(func() error { return f.verify(ctx) }))
}

func (f *files) verify(ctx context.Context) error {
	names, err := f.index.LabelNames(ctx)
	if err != nil {
		return err
	}
	for _, name := range names {
		lists := f.indexFor(ctx, selection{}, 0).PostingsForAllLabelValues(ctx, name)
		if lists.Next(); lists.Err() != nil {
			return lists.Err()
		}
	}
	const batchSize = 64 // a series of a large block may have a megabyte of chunks
	r := f.indexFor(ctx, selection{true, math.MinInt64, math.MaxInt64}, batchSize)
	var builder labels.ScratchBuilder
	var metas []chunks.Meta
	all := tsdb.AllSortedPostings(ctx, r)
	for all.Next() && ctx.Err() == nil {
		if err := r.Series(all.At(), &builder, &metas); err != nil {
			return damaged("%s: %w", indexName, err)
		}
		for _, m := range metas {
			if _, err := f.chunk(m); err != nil {
				return err
			}
		}
	}
	return errors.Join(all.Err(), ctx.Err())
}
