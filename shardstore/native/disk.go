package native

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sync/semaphore"
)

const (
	maxDescriptors = 16
	// When the process is out of descriptors, the pause between attempts to open a file doubles up to
	// longestPause. The pauses add up to half a second.
	longestPause = 256 * time.Millisecond
)

// disk opens files, at most maxDescriptors at a time.
type disk struct{ slots *semaphore.Weighted }

// open calls use with path open for reading.
func (d disk) open(ctx context.Context, path string, use func(*os.File) error) error {
	if err := d.slots.Acquire(ctx, 1); err != nil {
		return err
	}
	defer d.slots.Release(1)
	for pause := time.Millisecond; ; pause *= 2 {
		// O_NONBLOCK keeps a named pipe from blocking for ever, and saves package os four system calls.
		f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
		if err == nil {
			defer f.Close()
			return use(f)
		}
		if pause > longestPause || (!errors.Is(err, syscall.EMFILE) && !errors.Is(err, syscall.ENFILE)) {
			return missingAsIncomplete(path, err)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func missingAsIncomplete(path string, err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return incomplete("%s: %w", filepath.Base(path), fs.ErrNotExist)
	}
	return err
}

// regularSize returns the size from a call of Stat, which must describe a regular file.
func regularSize(info fs.FileInfo, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	if !info.Mode().IsRegular() {
		return 0, damaged("%s is not a regular file", info.Name())
	}
	return info.Size(), nil
}

func (d disk) readManifest(ctx context.Context, dir string) (*manifest, error) {
	var data []byte
	if err := d.open(ctx, filepath.Join(dir, manifestName), func(f *os.File) error {
		size, err := regularSize(f.Stat())
		if err = cmp.Or(err, checkManifestSize(size)); err != nil {
			return err
		}
		data = make([]byte, size)
		_, err = io.ReadFull(f, data)
		return err
	}); err != nil {
		return nil, err
	}
	return decodeManifest(data)
}

func (f file) checkSize(dir string) error {
	size, err := regularSize(os.Stat(filepath.Join(dir, f.Name)))
	if err != nil {
		return missingAsIncomplete(f.Name, err)
	}
	return f.compareSize(size)
}

func (f file) compareSize(size int64) error {
	if size == f.Bytes {
		return nil
	}
	newError := damaged
	if size < f.Bytes {
		newError = incomplete
	}
	return newError("%s has %d bytes and should have %d", f.Name, size, f.Bytes)
}

func (f file) checkContent(r io.Reader) error {
	return f.passChecked(r, func(string, int64, io.Reader) error { return nil })
}

// passChecked calls use with the file's content, reads any bytes that use left unread, and then verifies
// the checksum.
func (f file) passChecked(r io.Reader, use func(name string, size int64, content io.Reader) error) error {
	digest := xxhash.New()
	r = io.LimitReader(r, f.Bytes+1)
	if err := use(f.Name, f.Bytes, io.TeeReader(r, digest)); err != nil {
		return err
	}
	_, err := io.Copy(digest, r)
	if err == nil && hex64(digest.Sum64()) != f.Checksum {
		return damaged("%s doesn't match its checksum", f.Name)
	}
	return err
}
