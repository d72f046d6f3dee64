package objstore

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/timesplice/timesplice/shardstore"
)

const (
	maxRequestBytes = 8 << 20
	requestsPerRead = 4 // at a time
)

// objectID names one version of one object, on any server.
type objectID [16]byte

// extent is the bytes [from, to) of an object.
type extent struct{ from, to int64 }

// object is the [shardstore.File] of a bucket.
type object struct {
	bucket bucket
	info   shardstore.FileInfo
	id     objectID
	byKMS  atomic.Bool // a reply has shown that the object is encrypted by KMS
}

func (b bucket) Open(ctx context.Context, f shardstore.FileInfo) (shardstore.File, error) {
	s, err := b.client.session(ctx)
	if err != nil {
		return nil, fmt.Errorf("%w: can't read %s: %w", shardstore.ErrRemote, b, err)
	}
	// The size and the time are included, since some servers' ETags don't change with the content.
	id := sha256.Sum256(fmt.Appendf(nil, "%q %s %q %q %d %d", s.endpoint, b.name, b.prefix+f.Name, f.Version, f.Size, f.Modified.UnixMilli()))
	return &object{bucket: b, info: f, id: objectID(id[:])}, nil
}

func (*object) Close() error { return nil }

func (o *object) ReadAt(ctx context.Context, p []byte, offset int64) error {
	switch {
	case ctx.Err() != nil || len(p) == 0:
		return ctx.Err()
	case o.info.Version == "":
		return o.get(ctx, p, offset)
	case offset < 0 || offset > o.info.Size-int64(len(p)):
		return io.EOF
	}
	missing := []extent{o.pieces(offset, len(p))}
	if ctx.Value(freshKey{}) == nil {
		missing = o.bucket.opener.cache.read(o, p, offset)
	}
	if len(missing) == 0 {
		return nil
	}
	requests, ctx := errgroup.WithContext(ctx)
	requests.SetLimit(requestsPerRead)
	for _, e := range missing {
		for from := e.from; from < e.to; from += maxRequestBytes {
			requests.Go(func() error { return o.fill(ctx, extent{from, min(from+maxRequestBytes, e.to)}, p, offset) })
		}
	}
	return requests.Wait()
}

// pieces widens n bytes at offset to whole pieces of the cache.
func (o *object) pieces(offset int64, n int) extent {
	return extent{offset / pieceBytes * pieceBytes, min((offset+int64(n)+pieceBytes-1)/pieceBytes*pieceBytes, o.info.Size)}
}

// fill gets e from the server, or from requests that are under way, and copies the part that p wants.
func (o *object) fill(ctx context.Context, e extent, p []byte, offset int64) error {
	opener, fresh := o.bucket.opener, ctx.Value(freshKey{}) != nil
	for e.from < e.to {
		f, mine := opener.fetches.join(fetchKey{o.bucket.client, o.id, fresh}, e)
		if mine {
			f.data = make([]byte, f.to-f.from)
			if f.err = o.getChecked(ctx, f.data, f.from); f.err == nil {
				opener.cache.write(o, f.data, f.from, !fresh)
			}
			f.abandoned = f.err != nil && ctx.Err() != nil
			opener.fetches.finish(f)
		}
		select {
		case <-f.done:
		case <-ctx.Done():
		}
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case f.abandoned:
			continue
		case f.err != nil:
			return f.err
		}
		end := min(f.to, e.to)
		copyOverlap(p, offset, f.data[e.from-f.from:end-f.from], e.from)
		e.from = end
	}
	return nil
}

// copyOverlap copies the bytes that two parts of an object have in common, which must be some.
func copyOverlap(to []byte, toOffset int64, from []byte, fromOffset int64) {
	start := max(toOffset, fromOffset)
	copy(to[start-toOffset:], from[start-fromOffset:])
}

// fetches are the requests that are under way, so that concurrent readers share them.
type fetches struct {
	mu      sync.Mutex
	running map[fetchKey][]*fetch
}

type fetchKey struct {
	client *client
	id     objectID
	fresh  bool
}

type fetch struct {
	extent
	key  fetchKey
	done chan struct{} // closed when the fields below are set

	data      []byte
	err       error
	abandoned bool // the reader that ran the fetch was cancelled, so another reader must repeat it
}

// join returns a fetch that includes the first byte of e. If the fetch is new, the caller must run and
// finish it.
func (s *fetches) join(key fetchKey, e extent) (_ *fetch, isNew bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.running[key] {
		if f.from > e.from {
			e.to = min(e.to, f.from)
		} else if e.from < f.to {
			return f, false
		}
	}
	if s.running == nil {
		s.running = map[fetchKey][]*fetch{}
	}
	f := &fetch{extent: e, key: key, done: make(chan struct{})}
	s.running[key] = append(s.running[key], f)
	return f, true
}

func (s *fetches) finish(f *fetch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.running[f.key] = slices.DeleteFunc(s.running[f.key], func(other *fetch) bool { return other == f }); len(s.running[f.key]) == 0 {
		delete(s.running, f.key)
	}
	close(f.done)
}
