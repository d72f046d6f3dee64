package tsdb

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"sync/atomic"

	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/chunks"
	"github.com/prometheus/prometheus/tsdb/index"
	"github.com/prometheus/prometheus/tsdb/tombstones"

	"github.com/timesplice/timesplice/shardstore"
)

const (
	metaName       = "meta.json"
	indexName      = "index"
	chunksName     = "chunks"
	tombstonesName = tombstones.TombstonesFilename

	// An index ends with its table of contents: six offsets and a checksum.
	tocBytes = 6*8 + 4
	// A file without tombstones has a magic number, a version and a checksum.
	noTombstonesBytes = 4 + 1 + 4
)

// files is a mapped block. It implements [tsdb.BlockReader].
type files struct {
	meta       *meta
	indexData  mapping
	toc        []byte // a copy of the end of indexData
	index      *index.Reader
	segments   []segment
	tombstones tombstones.Reader

	unmaps []func()
	failed atomic.Bool
	users  int // guarded by the pool's lock
}

// mapping implements [index.ByteSlice].
type mapping []byte

func (m mapping) Len() int                    { return len(m) }
func (m mapping) Range(start, end int) []byte { return m[start:end] }

func (b *Block) load(ctx context.Context) (*files, error) {
	f := new(files)
	err := b.kind.withDescriptor(ctx, func() error {
		return f.guard(func() error { return f.open(b.dir) })
	})
	if err == nil && f.meta.ULID != b.meta.ULID {
		err = damaged("its directory now holds the block %s", f.meta.ULID)
	}
	if err != nil {
		f.unmap()
		return nil, err
	}
	return f, nil
}

func (f *files) open(dir string) (err error) {
	if f.meta, err = readMeta(dir); err != nil {
		return err
	}
	if f.indexData, err = f.mapped(dir, indexName, index.HeaderLen+tocBytes); err != nil {
		return err
	}
	f.toc = bytes.Clone(f.indexData[len(f.indexData)-tocBytes:])
	if _, err := index.NewTOCFromByteSlice(f.indexData); err != nil { // a partial copy lacks the table of contents
		return incomplete("%s: %w", indexName, err)
	}
	if f.index, err = index.NewReader(f.indexData, index.DecodePostingsRaw); err != nil {
		return damaged("%s: %w", indexName, err)
	}
	if err := f.openTombstones(dir); err != nil {
		return err
	}
	return f.openSegments(dir)
}

func (f *files) openTombstones(dir string) (err error) {
	size, err := regularSize(dir, tombstonesName)
	if err != nil && !absent(err) {
		return err
	}
	// This file is copied last. If the block has no tombstones, it can be served without it.
	if size < noTombstonesBytes && f.meta.Stats.NumTombstones == 0 {
		f.tombstones = tombstones.NewMemTombstones()
		return nil
	}
	if err != nil { // without the file, deleted samples would reappear
		return err
	}
	if f.tombstones, _, err = tombstones.ReadTombstones(dir); err != nil && !transient(err) {
		return incomplete("%s: %w", tombstonesName, err)
	}
	return err
}

func (f *files) mapped(dir, name string, minSize int64) (mapping, error) {
	size, err := regularSize(dir, name)
	if err != nil {
		return nil, err
	}
	if size < minSize {
		return nil, incomplete("%s is cut short, at %d bytes", name, size)
	}
	data, unmap, err := mapFile(filepath.Join(dir, name), int(size))
	if err == nil {
		f.unmaps = append(f.unmaps, unmap)
	}
	return data, err
}

func (f *files) unmap() {
	for _, unmap := range f.unmaps {
		unmap()
	}
}

// regularSize returns the size of a regular file. It is called before each open, since
// opening a named pipe would block.
func regularSize(dir, name string) (int64, error) {
	info, err := os.Stat(filepath.Join(dir, name))
	switch {
	case absent(err):
		return 0, incomplete("%s: %w", name, fs.ErrNotExist)
	case err != nil:
		return 0, err
	case !info.Mode().IsRegular():
		return 0, damaged("%s is not a regular file", name)
	}
	return info.Size(), nil
}

// listSegments returns the paths within dir of the chunk files, in order.
func listSegments(dir string) (names []string, err error) {
	entries, err := os.ReadDir(filepath.Join(dir, chunksName))
	if absent(err) {
		return nil, incomplete("%s: %w", chunksName, fs.ErrNotExist)
	}
	for _, e := range entries {
		if _, err := strconv.ParseUint(e.Name(), 10, 64); err == nil {
			names = append(names, filepath.Join(chunksName, e.Name()))
		}
	}
	return names, err
}

// guard runs read, which may touch the mappings, and turns a memory fault or a decoder's
// panic into an error. Any error that isn't transient marks the files as failed.
func (f *files) guard(read func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch p := recover(); p.(type) {
		case nil:
		case interface{ Addr() uintptr }:
			err = damaged("a file was cut short or can't be read")
		default:
			err = damaged("it can't be decoded: %v", p)
		}
		if err == nil || transient(err) {
			return
		}
		f.failed.Store(true)
		if !errors.Is(err, shardstore.ErrDamaged) {
			err = damaged("%w", err)
		}
	}()
	return read()
}

// transient reports whether err comes from the system or the request, not from the files' content.
func transient(err error) bool {
	_, system := errors.AsType[*fs.PathError](err)
	return system || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)
}

// checkIndexUnchanged must follow each read of the index. After a truncation, the rest of
// the last page reads as zeros without a fault, which can look like the end of a list.
func (f *files) checkIndexUnchanged() error {
	if !bytes.HasSuffix(f.indexData, f.toc) {
		return damaged("%s has changed while it was being read", indexName)
	}
	return nil
}

func (f *files) Index() (tsdb.IndexReader, error)       { return f.index, nil }
func (f *files) Chunks() (tsdb.ChunkReader, error)      { return chunkReader{f}, nil }
func (f *files) Tombstones() (tombstones.Reader, error) { return f.tombstones, nil }
func (f *files) Meta() tsdb.BlockMeta                   { return f.meta.BlockMeta }
func (f *files) Size() int64                            { return 0 } // unused by queriers

// segment is a chunk file. After its header each chunk is its length as a varint,
// a byte for its encoding, its data, and the checksum of the encoding and the data.
type segment struct {
	name string
	data mapping
}

func (f *files) openSegments(dir string) error {
	names, err := listSegments(dir)
	if err != nil {
		return err
	}
	for i, name := range names {
		// A chunk reference holds its file's position in this list, so a gap would make it
		// point into the wrong file.
		if want := filepath.Join(chunksName, fmt.Sprintf("%06d", i+1)); name != want {
			return incomplete("%s is missing", want)
		}
		data, err := f.mapped(dir, name, chunks.SegmentHeaderSize)
		if err != nil {
			return err
		}
		if binary.BigEndian.Uint32(data) != chunks.MagicChunks || data[chunks.MagicChunksSize] != 1 {
			return damaged("%s is not a chunk file of version 1", name)
		}
		f.segments = append(f.segments, segment{name, data})
	}
	return nil
}

// chunk returns a copy of the chunk at ref. It must run under guard.
func (f *files) chunk(ref chunks.ChunkRef) (chunkenc.Chunk, error) {
	number, at := chunks.BlockChunkRef(ref).Unpack()
	if number >= len(f.segments) {
		return nil, incomplete("%s/%06d is missing", chunksName, number+1)
	}
	s := f.segments[number]
	rest := s.data[min(at, len(s.data)):]
	size, n := binary.Uvarint(rest)
	if n <= 0 || size > uint64(len(rest)) || n+1+int(size)+crc32.Size > len(rest) {
		return nil, incomplete("%s is cut short, at %d bytes", s.name, len(s.data))
	}
	end := n + 1 + int(size)
	body := bytes.Clone(rest[n:end])
	if crc32.Checksum(body, crc32.MakeTable(crc32.Castagnoli)) != binary.BigEndian.Uint32(rest[end:]) {
		return nil, damaged("%s: the chunk at byte %d doesn't match its checksum", s.name, at)
	}
	encoding := chunkenc.Encoding(body[0])
	if encoding == aggregateEncoding && f.meta.resolution() > 0 {
		return parseAggregateChunk(body[1:])
	}
	if !chunkenc.IsValidEncoding(encoding) || size < 2 { // the data begins with the number of samples
		return nil, unsupported("%s holds a chunk of an unknown format (encoding %d)", s.name, body[0])
	}
	return chunkenc.FromData(encoding, body[1:])
}

// chunkReader returns copies, so iterators over samples need no guard.
type chunkReader struct{ files *files }

func (r chunkReader) ChunkOrIterable(m chunks.Meta) (c chunkenc.Chunk, _ chunkenc.Iterable, err error) {
	err = r.files.guard(func() (err error) {
		c, err = r.files.chunk(m.Ref)
		return err
	})
	return c, nil, err
}

func (chunkReader) Close() error { return nil }
