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
	return cmp.Or(s.discard(ctx), fmt.Errorf("%w; it will be downloaded again", objstore.ErrCorrupted))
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
