package filestore

import (
	"context"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

// use calls read, and again with new parts as long as it finds them lost.
func (s *shard) use(ctx context.Context, read func(parts) error) (err error) {
	var d *derivation
	for range attempts {
		if d, err = s.derivation(ctx, d); err != nil {
			return err
		}
		err = read(d.parts)
		if d.Release(); !isLost(err) {
			break
		}
	}
	return err
}

type executor struct{ shard *shard }

func (executor) Features() shardstore.Features { return shardstore.AllFeatures }

func (e executor) Aggregate(ctx context.Context, r shardstore.Request) (partials []agg.Partial, _ error) {
	err := e.shard.use(ctx, func(all parts) (err error) {
		partials, err = all.Aggregate(ctx, r)
		return err
	})
	return partials, err
}

func (e executor) Select(ctx context.Context, r shardstore.Request) (shardstore.Rows, error) {
	return &rows{ctx: ctx, shard: e.shard, request: r}, nil
}

// rows reads a shard. If a part is lost on the way, it reads the new parts, and skips what it has delivered.
type rows struct {
	ctx     context.Context
	shard   *shard
	request shardstore.Request

	data      *derivation     // that was read last
	inner     shardstore.Rows // nil unless data is being read
	opened    int
	delivered int64
	closed    bool
	err       error
}

func (r *rows) Next() *shardstore.Record {
	for !r.closed && r.err == nil {
		if r.inner == nil {
			r.open()
			continue
		}
		if record := r.inner.Next(); record != nil {
			r.delivered++
			return record
		}
		err := r.inner.Err()
		if r.closeInner(); !isLost(err) || r.opened == attempts {
			r.closed, r.err = true, err
		}
	}
	return nil
}

func (r *rows) open() {
	r.opened++
	if r.data, r.err = r.shard.derivation(r.ctx, r.data); r.err != nil {
		return
	}
	if r.inner, r.err = r.data.parts.Select(r.ctx, r.request); r.err != nil {
		r.data.Release()
		return
	}
	for skip := r.delivered; skip > 0 && r.inner.Next() != nil; {
		skip--
	}
}

// Each implements [shardstore.BulkRows].
func (r *rows) Each(visit func(window int, r *shardstore.Record)) error {
	delivered := make([]int64, len(r.request.Windows))
	return r.shard.use(r.ctx, func(all parts) error {
		inner, err := all.Select(r.ctx, r.request)
		if err != nil {
			return err
		}
		seen := make([]int64, len(delivered))
		return shardstore.Each(inner, func(window int, record *shardstore.Record) {
			if seen[window]++; seen[window] > delivered[window] {
				delivered[window]++
				visit(window, record)
			}
		})
	})
}

func (r *rows) Window() int {
	if r.inner == nil {
		return 0
	}
	return r.inner.Window()
}

func (r *rows) Err() error { return r.err }

func (r *rows) Close() {
	r.closeInner()
	r.closed = true
}

func (r *rows) closeInner() {
	if r.inner != nil {
		r.inner.Close()
		r.data.Release()
	}
	r.inner = nil
}
