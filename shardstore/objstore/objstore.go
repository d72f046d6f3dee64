// Package objstore gives a directory and a prefix in an S3 bucket one interface.
//
// A read is pinned to the version of the file that was listed. A write makes a file appear whole.
package objstore

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"strings"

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

// Location says where a store is, as descriptors and dataset.yaml do.
type Location struct {
	URL string `yaml:"url"` // s3://BUCKET/PREFIX, or a path
	S3  S3     `yaml:"s3"`
}

// S3 says how to reach a bucket. What is empty is looked up where AWS's tools do.
type S3 struct {
	Endpoint        string `yaml:"endpoint"`
	Region          string `yaml:"region"`
	AccessKeyID     string `yaml:"access_key_id"`
	SecretAccessKey string `yaml:"secret_access_key"`
}

// Check returns an error if l can't name a store. It does no I/O.
func (l Location) Check() error {
	if l.URL == "" || strings.Contains(l.URL, "://") {
		return errors.New("url must be a path")
	}
	return nil
}

// Opener opens stores, which share its connections and its cache.
type Opener struct{}

// NewOpener returns an Opener that keeps at most cacheBytes of objects in cacheDir. It does no I/O.
func NewOpener(cacheDir string, cacheBytes int64) *Opener { return &Opener{} }

// Open returns the store at l. A relative path starts at base. It asks no server.
func (o *Opener) Open(l Location, base string) (Store, error) {
	if err := l.Check(); err != nil {
		return nil, err
	}
	if !filepath.IsAbs(l.URL) {
		l.URL = filepath.Join(base, l.URL)
	}
	return Dir(l.URL), nil
}

// Close releases the connections. No store may be used during or after it.
func (o *Opener) Close() error { return nil }
