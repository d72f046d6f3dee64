package filestore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

// shard serves one version of a file. It is [shardstore.Profiled] and [shardstore.Expiring].
type shard struct {
	shardstore.ExecutorReader
	file   file
	entry  *entry
	info   shardstore.Info
	opened *summary // nil for a remote file that hadn't been read

	discarded atomic.Bool

	mu   sync.Mutex
	data *derivation // nil until a remote file has been read
	job  *job
}

// job makes a shard's derivation. It outlasts the read that began it, or a file that takes longer than
// a client waits would never be served.
type job struct {
	cancel func()
	done   chan struct{}
	err    error
}

// newShard takes over e, and d unless it is nil.
func newShard(f file, e *entry, d *derivation) *shard {
	s := &shard{file: f, entry: e, data: d}
	s.ExecutorReader = shardstore.AsReader(executor{s})
	s.info = shardstore.Info{ID: f.Name, Kind: kindName, Origin: f.Name, External: true, Range: span.All(), Reach: span.All(), Bytes: f.Listed[0].Size}
	if d != nil {
		s.opened = &d.summary
		d.describe(&s.info, f.settings.SkipBad)
		return s
	}
	s.info.Notes = []string{"it covers all time until a read has downloaded it"}
	if f.settings.SkipBad {
		s.info.Notices = []shardstore.Notice{{Range: span.All(), Text: "any bad rows are left out, and are counted once the file has been read"}}
	}
	return s
}

func (s *shard) Info() shardstore.Info { return s.info }

// Verify has nothing to do: every read checks the parts, and makes them again if they are damaged.
func (*shard) Verify(context.Context) error { return nil }

// VerifyContent downloads a remote file past the disk cache, and compares it with its MD5 and with the bytes
// that were derived.
func (s *shard) VerifyContent(ctx context.Context) error {
	if !s.file.Remote {
		return nil
	}
	v, err := openVersion(objstore.Fresh(ctx), &s.file.Source)
	if err != nil {
		return err
	}
	defer v.close()
	sum, err := v.sum(xxhash.New(), 0, v.Size)
	if err == nil {
		err = v.confirmDownload(false)
	}
	s.mu.Lock()
	d := s.data
	s.mu.Unlock()
	if err != nil || d == nil || d.Sum == sum || d.Failure != "" || d.Stray {
		return err
	}
	return cmp.Or(s.discard(ctx), fmt.Errorf("%w; it will be downloaded again", objstore.ErrSpoiled))
}

// discard makes the next scan open a remote file as a new one, since its derivation may be that of spoiled bytes.
func (s *shard) discard(ctx context.Context) error {
	defer s.discarded.Store(true)
	return s.entry.forget(ctx, &s.file)
}

func (s *shard) Expired() bool {
	if s.discarded.Load() {
		return true
	}
	if s.opened != nil {
		return s.opened.expired(s.file.pool.now())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.data != nil
}

func (s *shard) Profile(ctx context.Context) (*expr.Schema, error) {
	if s.opened != nil {
		return s.opened.Schema, nil
	}
	d, err := s.derivation(ctx, nil)
	if err != nil {
		return nil, err
	}
	defer d.Release()
	if d.Stray {
		return new(expr.Schema), nil
	}
	return d.Schema, nil
}

func (s *shard) Close() error {
	s.close()
	return nil
}

func (s *shard) close() {
	s.mu.Lock()
	running := s.job
	s.mu.Unlock()
	if running != nil {
		running.cancel()
		<-running.done
	}
	replace(&s.data, nil)
	s.file.pool.release(s.entry)
}

// derivation returns the shard's derivation, which must be released. It makes one if there is none, or if
// the caller passes the current one as lost, since its parts can't be read.
func (s *shard) derivation(ctx context.Context, lost *derivation) (*derivation, error) {
	for {
		s.mu.Lock()
		d, running := s.data, s.job
		if d != nil && d != lost && d.complete() {
			defer s.mu.Unlock()
			if s.opened == nil {
				if err := d.err(s.file.settings.SkipBad); err != nil {
					return nil, err
				}
			}
			d.Retain()
			return d, nil
		}
		if running == nil {
			running = s.start(d)
		}
		s.mu.Unlock()
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-running.done:
		}
		if running.err != nil {
			return nil, running.err
		}
	}
}

// start begins to replace a derivation, which may be nil. The caller holds mu.
func (s *shard) start(old *derivation) *job {
	ctx, cancel := context.WithCancel(context.Background())
	j := &job{cancel: cancel, done: make(chan struct{})}
	s.job = j
	go func() {
		defer close(j.done)
		defer cancel()
		var d *derivation
		if old == nil {
			d, j.err = s.entry.update(ctx, &s.file)
		} else {
			d, j.err = s.entry.remake(ctx, &s.file, old)
		}
		if s.file.Remote && errors.Is(j.err, shardstore.ErrChanged) { // perhaps only from an earlier download
			j.err = errors.Join(j.err, s.discard(ctx))
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.job = nil; j.err == nil {
			replace(&s.data, d)
			d.Release()
		}
	}()
	return j
}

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
