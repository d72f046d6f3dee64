package tsdb

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	defaultMaxOpen = 512
	maxDescriptors = 16
)

// Kind opens blocks. It implements [shardstore.Kind].
type Kind struct {
	pool        pool
	descriptors chan struct{} // a semaphore for open file descriptors
}

// NewKind returns a Kind that keeps at most maxOpen idle blocks mapped, or 512 if maxOpen
// is not positive. All its blocks together use at most 16 file descriptors at a time.
func NewKind(maxOpen int) *Kind {
	if maxOpen <= 0 {
		maxOpen = defaultMaxOpen
	}
	return &Kind{pool: pool{maxIdle: maxOpen}, descriptors: make(chan struct{}, maxDescriptors)}
}

// Open returns the [*Block] in the directory at path. It reads meta.json and
// lists the other files.
func (k *Kind) Open(ctx context.Context, path string) (shardstore.Shard, error) {
	if !looksLikeBlock(path) {
		return nil, shardstore.ErrOtherKind
	}
	b := &Block{kind: k, dir: path}
	err := k.withDescriptor(ctx, func() (err error) {
		if b.meta, err = readMeta(path); err != nil {
			return err
		}
		segments, err := listSegments(path)
		for _, name := range append(segments, metaName, indexName, tombstonesName) {
			if info, err := os.Stat(filepath.Join(path, name)); err == nil {
				b.bytes += info.Size()
			}
		}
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

// withDescriptor waits for a free file descriptor and runs use, which may have one file open
// at a time.
func (k *Kind) withDescriptor(ctx context.Context, use func() error) error {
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

// incomplete returns an error that wraps [shardstore.ErrIncomplete].
func incomplete(format string, args ...any) error {
	return fmt.Errorf("%w: %w", shardstore.ErrIncomplete, fmt.Errorf(format, args...))
}

// unsupported returns the error for a block that may be intact but can't be served. It
// counts as damage, since retrying won't help.
func unsupported(format string, args ...any) error {
	return classed.Errorf(shardstore.ErrDamaged, format, args...)
}
