package tsdb

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"syscall"
	"time"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

const (
	defaultMaxOpen = 512
	maxDescriptors = 16
)

// Kind opens blocks. It implements [shardstore.Kind] and [shardstore.FileKind].
type Kind struct {
	pool        pool
	descriptors chan struct{} // a semaphore for open file descriptors
	*kindFuncs                // a pointer, since func fields would stop Kind from being comparable
}

type kindFuncs struct {
	items func() itemReader // created when the first block in a bucket is opened
	now   func() time.Time
}

// NewKind returns a Kind that keeps at most maxOpen idle blocks open, or 512 if maxOpen
// is not positive. All its blocks together use at most 16 file descriptors at a time.
func NewKind(maxOpen int) *Kind {
	if maxOpen <= 0 {
		maxOpen = defaultMaxOpen
	}
	funcs := &kindFuncs{items: sync.OnceValue(newItemReader), now: time.Now}
	return &Kind{pool: pool{maxIdle: maxOpen}, descriptors: make(chan struct{}, maxDescriptors), kindFuncs: funcs}
}

// Open returns the [*Block] in the directory at path. It reads meta.json and the deletion mark,
// and lists the other files.
func (k *Kind) Open(ctx context.Context, path string) (shardstore.Shard, error) {
	if !looksLikeBlock(path) {
		return nil, shardstore.ErrOtherKind
	}
	return k.open(ctx, localDir(path))
}

// OpenFiles is [Kind.Open] for a block in a bucket. It keeps what it reads in from.Memory.
func (k *Kind) OpenFiles(ctx context.Context, from shardstore.Source) (shardstore.Shard, error) {
	if dir, ok := from.Files.(objstore.Dir); ok && !from.IsFile() { // mapping the files is faster
		return k.Open(ctx, localDir(dir).path(from.Name))
	}
	if !lake.IsBlock(from.Name, from.Listed) {
		return nil, shardstore.ErrOtherKind
	}
	return k.open(ctx, listedDir{&from})
}

func (k *Kind) open(ctx context.Context, dir directory) (shardstore.Shard, error) {
	b := &Block{kind: k, dir: dir, loading: make(chan struct{}, 1)}
	err := k.withDescriptor(ctx, dir, func() (err error) {
		if b.meta, err = describe(ctx, dir, k.now()); err != nil {
			return err
		}
		segments, err := b.meta.checkFiles(dir)
		for _, name := range append(segments, metaName, indexName, tombstonesName) {
			size, _ := dir.size(name) // zero if it is missing
			b.bytes += size
		}
		b.lacksTombstones = b.meta.lostTombstones(dir)
		return err
	})
	switch err = b.wrapError(err); {
	case err == nil:
		return b, nil
	case b.meta != nil:
		return nil, &shardstore.OpenError{Info: b.Info(), Err: err}
	}
	return nil, err
}

// withDescriptor runs use, which may have one file of dir open at a time. On a disk it first
// waits for a free file descriptor.
func (k *Kind) withDescriptor(ctx context.Context, dir directory, use func() error) error {
	if _, local := dir.(localDir); !local {
		return use()
	}
	select {
	case k.descriptors <- struct{}{}:
		defer func() { <-k.descriptors }()
		return use()
	case <-ctx.Done():
		return ctx.Err()
	}
}

func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %w", shardstore.ErrDamaged, fmt.Errorf(format, args...))
}

func incomplete(format string, args ...any) error {
	return fmt.Errorf("%w: %w", shardstore.ErrIncomplete, fmt.Errorf(format, args...))
}

// unsupported returns the error for a block that may be intact but can't be served. It
// counts as damage, since retrying won't help.
func unsupported(format string, args ...any) error {
	return classed.Errorf(shardstore.ErrDamaged, format, args...)
}
