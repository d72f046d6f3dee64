package native

import (
	"context"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/hint"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
	"github.com/timesplice/timesplice/shardstore/native/internal/ranks"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

// Shard is a sealed shard. It implements [shardstore.Shard], [shardstore.Reader]
// and [shardstore.Executor].
type Shard struct {
	kind     *Kind
	number   uint64
	database database
	remote   *remote // if set, only the manifest of database is used
	ranks    onDemand[*ranks.Run]
	hint     onDemand[*hint.Index]
	schema   atomic.Pointer[expr.Schema] // nil until it is needed
	memory   shardstore.Memory           // may be nil
}

// Info describes the shard. Its Fields must not be changed. It has no Schema: see [Shard.Schema].
func (s *Shard) Info() shardstore.Info { return s.database.manifest.info() }

// Verify is [Shard.VerifyContent]. For a shard on a server, it only compares the listed sizes with the manifest.
func (s *Shard) Verify(ctx context.Context) error {
	if s.remote != nil && s.remote.lazy {
		return s.remote.checkSizes(s.database.manifest)
	}
	return s.VerifyContent(ctx)
}

// VerifyContent reads every file, bypassing any cache, and verifies its checksum.
func (s *Shard) VerifyContent(ctx context.Context) error {
	if s.remote != nil {
		return s.EachFile(ctx, func(string, int64, io.Reader) error { return nil })
	}
	return s.database.verify(ctx)
}

// EachFile calls use with each file of the shard, the manifest last, bypassing any cache. It verifies
// each file's checksum before it starts the next, so a copy that has the manifest is complete and
// correct.
func (s *Shard) EachFile(ctx context.Context, use func(name string, size int64, content io.Reader) error) error {
	r := s.remote
	if r == nil {
		dir := objstore.Dir(s.database.dir)
		listed, err := dir.List(ctx, "")
		if err != nil {
			return err
		}
		r = &remote{files: dir, listed: listed}
	}
	return r.eachFile(ctx, s.database.manifest, use)
}

// Close releases the shard's database, and its indexes.
func (s *Shard) Close() error {
	s.ranks.slot.Clear()
	s.hint.slot.Clear()
	s.kind.pool.close(&s.database)
	return nil
}

// Features returns [shardstore.AllFeatures].
func (*Shard) Features() shardstore.Features { return shardstore.AllFeatures }

// Select returns the records of each window. It reads nothing until the rows are used.
func (s *Shard) Select(ctx context.Context, r shardstore.Request) (shardstore.Rows, error) {
	if r.Top != nil {
		return s.selectTop(ctx, r), nil
	}
	return shardstore.ScanWindows(ctx, s, r, s.scanBatch), nil
}

// Scan yields the records that q matches, in key order. It reads nothing until
// the first call of Next.
func (s *Shard) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	return &iterator{cursor: cursor{ctx: ctx, shard: s, only: q.Fields}, query: q}
}

// CountEach is [Shard.Aggregate] for a batch.
func (s *Shard) CountEach(ctx context.Context, b shardstore.Batch) ([]int64, error) {
	return shardstore.CountEach(ctx, s, b)
}

// ScanEach is [Shard.Select] for a batch.
func (s *Shard) ScanEach(ctx context.Context, b shardstore.Batch, visit func(window int, r *shardstore.Record)) error {
	return shardstore.ScanEach(ctx, s, b, visit)
}

// Get returns the record with that key, which the caller may keep, or nil if
// there is none.
func (s *Shard) Get(ctx context.Context, key shardstore.Key) (*shardstore.Record, error) {
	return s.Getter(ctx, shardstore.NeedAll)(key)
}

// Getter returns a function like [Shard.Get] for use by one goroutine. It is faster for
// ascending keys, as it keeps its block loaded. A record is valid until the next call.
func (s *Shard) Getter(ctx context.Context, need shardstore.Need) func(shardstore.Key) (*shardstore.Record, error) {
	c, r := &cursor{ctx: ctx, shard: s}, new(shardstore.Record)
	return func(key shardstore.Key) (*shardstore.Record, error) {
		if err := ctx.Err(); err != nil || !s.database.manifest.Reach.Contains(key.Start) {
			return nil, err
		}
		row, found, err := c.find(key)
		if !found {
			return nil, err
		}
		if err := c.read(row, need, r); err != nil {
			return nil, err
		}
		return r, nil
	}
}

func (s *Shard) decodeIndex(data []byte) (*block.Index, error) {
	index, err := block.DecodeIndex(data)
	if err != nil {
		return nil, err
	}
	var records int64
	for i := range index.Blocks {
		records += int64(index.Blocks[i].Rows)
	}
	if m := s.database.manifest; records != m.Records || len(index.Blocks) != m.Blocks {
		return nil, fmt.Errorf("it lists %d records in %d blocks, but the manifest lists %d in %d",
			records, len(index.Blocks), m.Records, m.Blocks)
	}
	return index, nil
}
