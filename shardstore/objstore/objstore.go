// Package objstore gives a directory and a prefix in an S3 bucket one interface.
//
//   - A read is pinned to the version of the file that was listed. A write makes a file appear whole.
//   - Objects are read by ranges, through one disk cache. Whatever happens to the cache's files,
//     a read gives the object's bytes or an error.
//   - A request to a bucket is repeated after a transient failure, and ends within a timeout.
//   - No error contains a credential. So errors quote neither settings nor a server's text.
package objstore

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"sync"

	"github.com/timesplice/timesplice/shardstore"
)

// Store is a tree of files that can be written.
type Store interface {
	shardstore.Files
	// Put creates or replaces a file, and returns once that is durable.
	Put(ctx context.Context, name string, content io.ReaderAt, size int64) error
	// Delete removes a file, which need not exist.
	Delete(ctx context.Context, name string) error
	// Remote reports whether the files are on a server.
	Remote() bool
	// String returns the path or the URL, without credentials.
	String() string
}

// Opener opens stores, which share its connections and its cache.
type Opener struct {
	cache   cache
	fetches fetches

	mu      sync.Mutex
	clients map[S3]*client
}

// NewOpener returns an Opener that keeps at most cacheBytes of objects in cacheDir, which other
// processes may use too. If cacheBytes is not positive, there is no cache. It does no I/O.
func NewOpener(cacheDir string, cacheBytes int64) *Opener {
	return &Opener{cache: cache{dir: cacheDir, limit: cacheBytes}, clients: map[S3]*client{}}
}

// Open returns the store at l. A relative path starts at base. It doesn't contact a server.
func (o *Opener) Open(l Location, base string) (Store, error) {
	name, prefix, err := l.parse()
	switch {
	case err != nil:
		return nil, err
	case name == "" && filepath.IsAbs(l.URL):
		return Dir(l.URL), nil
	case name == "":
		return Dir(filepath.Join(base, l.URL)), nil
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.clients[l.S3] == nil {
		o.clients[l.S3] = &client{settings: l.S3}
	}
	return bucket{o, o.clients[l.S3], name, prefix}, nil
}

// Close releases the connections, and waits for any running eviction from the cache. No store may be
// used during or after it.
func (o *Opener) Close() error {
	o.cache.close()
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, c := range o.clients {
		c.close()
	}
	return nil
}

// Evict deletes a file's bytes from the cache. It is for a caller that must leave no copy of the
// content, or has found the content damaged.
func Evict(ctx context.Context, s shardstore.Files, f shardstore.FileInfo) error {
	b, cached := s.(bucket)
	if !cached {
		return nil
	}
	opened, err := b.Open(ctx, f)
	for offset := int64(0); offset < f.Size && err == nil; offset += segmentBytes {
		err = os.RemoveAll(b.opener.cache.path(opened.(*object).id, offset))
	}
	return err
}

type freshKey struct{}

// Fresh returns a context whose reads bypass the cache. They overwrite pieces in existing cache files,
// but create no new file.
func Fresh(ctx context.Context) context.Context { return context.WithValue(ctx, freshKey{}, true) }
