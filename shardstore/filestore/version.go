package filestore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

// How much is read at once. Each read of a remote file is a round trip.
const (
	localChunkBytes  = 256 << 10
	remoteChunkBytes = 4 << 20
	edgeBytes        = 64 << 10
)

// version is the bytes of a file up to the size that it had when it was opened.
//
// A busy log changes before any read of it ends, so a local file isn't pinned to its version.
// [version.confirm] shows afterwards that what was read is still there.
type version struct {
	shardstore.FileInfo
	ctx        context.Context
	file       shardstore.File
	stat       func() (fs.FileInfo, error) // nil if file is pinned
	local      fs.FileInfo                 // the first result of stat
	chunkBytes int64
	head       []byte // the first chunk, which detection reads too

	mu  sync.Mutex
	err error // the first failure to read, which a parser might blame on the content
}

func openVersion(ctx context.Context, from *shardstore.Source) (_ *version, err error) {
	v := &version{FileInfo: from.Listed[0], ctx: ctx, chunkBytes: remoteChunkBytes}
	if !from.Remote {
		unpinned := v.FileInfo
		unpinned.Version, v.chunkBytes = "", localChunkBytes
		if v.file, err = from.Files.Open(ctx, unpinned); err != nil {
			return nil, err
		}
		if local, ok := v.file.(interface{ Stat() (fs.FileInfo, error) }); ok {
			info, err := local.Stat()
			if err != nil {
				v.close()
				return nil, err
			}
			v.FileInfo, v.stat, v.local = objstore.Describe(v.Name, info), local.Stat, info
			return v, nil
		}
		v.close()
	}
	if v.file, err = from.Files.Open(ctx, v.FileInfo); from.Remote {
		v.file = objstore.NewDownload(v.file)
	}
	return v, err
}

// confirmDownload fails if the bytes of a remote file were spoiled on their way. A caller that has found
// them bad sets suspect.
func (v *version) confirmDownload(suspect bool) error {
	if d, remote := v.file.(*objstore.Download); remote {
		return d.Confirm(v.ctx, suspect)
	}
	return nil
}

func (v *version) close() { _ = v.file.Close() } // it was only read

func (v *version) changed() error { return fmt.Errorf("%s: %w", v.Name, shardstore.ErrChanged) }

// ReadAt implements [io.ReaderAt] for a range within the version.
func (v *version) ReadAt(p []byte, offset int64) (int, error) {
	err := v.file.ReadAt(v.ctx, p, offset)
	if err == nil {
		return len(p), nil
	}
	if endedEarly(err) {
		err = v.changed()
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.err == nil {
		v.err = err
	}
	return 0, err
}

// readErr returns the first failure of a read.
func (v *version) readErr() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.err
}

// from returns a reader that begins at offset.
func (v *version) from(offset int64) *reader { return &reader{version: v, next: offset, end: v.Size} }

// sum adds the bytes of a range to a digest, and returns the sum.
func (v *version) sum(digest *xxhash.Digest, start, end int64) (uint64, error) {
	r := &reader{version: v, next: start, end: end, digest: digest}
	err := r.finish()
	return digest.Sum64(), err
}

// edges returns a hash of the first and the last bytes before size.
func (v *version) edges(size int64) (uint64, error) {
	first, err := v.sum(xxhash.New(), 0, min(edgeBytes, size))
	if err != nil {
		return 0, err
	}
	return v.sum(xxhash.NewWithSeed(first), max(size-edgeBytes, 0), size)
}

// grown reports whether the file has got longer since it was opened. It fails if the file has changed otherwise.
func (v *version) grown() (bool, error) {
	if v.stat == nil {
		return false, nil
	}
	info, err := v.stat()
	if err != nil || objstore.Describe(v.Name, info).Version == v.Version {
		return false, err
	}
	if info.Size() <= v.Size {
		return false, v.changed()
	}
	return true, nil
}

// confirm fails unless the bytes from start on, added to a digest, still give sum.
func (v *version) confirm(digest xxhash.Digest, start int64, sum uint64) error {
	if grown, err := v.grown(); !grown {
		return err
	}
	v.head = nil
	now, err := v.sum(&digest, start, v.Size)
	if err == nil && now != sum {
		return v.changed()
	}
	return err
}

// reader reads a range of a version in chunks.
type reader struct {
	version   *version
	next, end int64
	buf, rest []byte
	// digest, if set, gets the bytes from the offset hashFrom on.
	digest   *xxhash.Digest
	hashFrom int64
}

func (r *reader) Read(p []byte) (int, error) {
	if len(r.rest) == 0 {
		if r.next >= r.end {
			return 0, io.EOF
		}
		if err := r.fill(); err != nil {
			return 0, err
		}
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

func (r *reader) fill() error {
	v := r.version
	n := min(v.chunkBytes, r.end-r.next)
	chunk := v.head
	if r.next > 0 || int64(len(chunk)) != n {
		if int64(cap(r.buf)) < n {
			r.buf = make([]byte, n)
		}
		chunk = r.buf[:n]
		if _, err := v.ReadAt(chunk, r.next); err != nil {
			return err
		}
		if r.next == 0 {
			v.head, r.buf = chunk, nil
		}
	}
	if r.digest != nil {
		_, _ = r.digest.Write(chunk[min(max(r.hashFrom-r.next, 0), n):]) // a Digest never fails
	}
	r.rest, r.next = chunk, r.next+n
	return nil
}

// finish completes the digest.
func (r *reader) finish() error {
	for r.next < r.end {
		if err := r.fill(); err != nil {
			return err
		}
	}
	return nil
}

// Section spares a workbook or a Parquet file its temporary copy.
func (r *reader) Section() *io.SectionReader { return io.NewSectionReader(r.version, 0, r.end) }

func endedEarly(err error) bool {
	return !errors.Is(err, shardstore.ErrRemote) && (errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF))
}
