package tsdb

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"runtime/debug"
	"slices"
	"sync/atomic"

	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/chunks"
	"github.com/prometheus/prometheus/tsdb/index"
	"github.com/prometheus/prometheus/tsdb/tombstones"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	metaName       = "meta.json"
	indexName      = "index"
	chunksName     = "chunks"
	tombstonesName = tombstones.TombstonesFilename
	markName       = "deletion-mark.json"

	// An index ends with its table of contents: six offsets and a checksum.
	tocBytes = 6*8 + 4
	// A file without tombstones has a magic number, a version and a checksum.
	noTombstonesBytes = 4 + 1 + 4
)

// files is an open block. It is mapped, unless it is in a bucket.
type files struct {
	meta       *meta
	index      *index.Reader
	tombstones tombstones.Reader

	indexData mapping
	toc       []byte // a copy of the end of indexData
	segments  []segment

	remote    *remote // for a bucket; replaces indexData, toc and segments
	heapBytes int

	unmaps []func()
	failed atomic.Bool
	users  int // guarded by the pool's lock
}

// mapping implements [index.ByteSlice].
type mapping []byte

func (m mapping) Len() int                    { return len(m) }
func (m mapping) Range(start, end int) []byte { return m[start:end] }

func (b *Block) load(ctx context.Context) (*files, error) {
	f := &files{meta: b.meta}
	err := b.kind.withDescriptor(ctx, b.dir, func() error {
		return f.guard(func() error { return f.open(ctx, b) })
	})
	if err != nil {
		f.unmap()
		return nil, err
	}
	return f, nil
}

func (f *files) open(ctx context.Context, b *Block) (err error) {
	dir, local := b.dir.(localDir)
	if local { // a bucket needs no such check, as its reads are pinned to the listed versions
		if f.meta, err = readMeta(ctx, dir); err != nil {
			return err
		} else if f.meta.ULID != b.meta.ULID {
			return damaged("its directory now holds the block %s", f.meta.ULID)
		}
	}
	segments, err := f.meta.checkFiles(b.dir)
	if err == nil {
		err = againIfDamaged(ctx, func(ctx context.Context) error { return f.openTombstones(ctx, b.dir) })
	}
	switch {
	case err != nil:
		return err
	case local:
		return f.openLocal(dir, segments)
	}
	return f.openRemote(ctx, b.dir.(listedDir), segments, b.kind.items())
}

func (f *files) openLocal(dir localDir, segments []string) (err error) {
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
	for _, name := range segments {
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

// openTombstones reads and verifies the file itself, since [tombstones.ReadTombstones] needs a local
// path.
func (f *files) openTombstones(ctx context.Context, dir directory) error {
	size, err := dir.size(tombstonesName)
	if err != nil && !absent(err) {
		return err
	}
	// This file is copied last. A block whose meta.json counts no tombstones can be served before the
	// file arrives.
	if size < noTombstonesBytes && f.meta.Stats.NumTombstones == 0 || f.meta.lostTombstones(dir) {
		f.tombstones = tombstones.NewMemTombstones()
		return nil
	}
	data, err := dir.read(ctx, tombstonesName) // without the file, deleted samples would reappear
	if err != nil {
		return err
	}
	end := len(data) - crc32.Size // the checksum doesn't cover the magic number and the version
	if len(data) < noTombstonesBytes || binary.BigEndian.Uint32(data) != tombstones.MagicTombstone || checksum(data[5:end]) != binary.BigEndian.Uint32(data[end:]) {
		return incomplete("%s doesn't match its checksum", tombstonesName)
	}
	if f.tombstones, err = tombstones.Decode(data[4:end]); err != nil {
		return damaged("%s: %w", tombstonesName, err)
	}
	return nil
}

func (f *files) mapped(dir localDir, name string, minSize int64) (mapping, error) {
	size, err := dir.size(name)
	if err != nil {
		return nil, err
	}
	if size < minSize {
		return nil, cutShort(name, size)
	}
	data, unmap, err := mapFile(dir.path(name), int(size))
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

// transient reports whether err comes from the system, a server or the request, not from the files' content.
func transient(err error) bool {
	_, system := errors.AsType[*fs.PathError](err)
	return system || slices.ContainsFunc([]error{context.Canceled, context.DeadlineExceeded, shardstore.ErrRemote, shardstore.ErrChanged, quota.ErrRefused},
		func(class error) bool { return errors.Is(err, class) })
}

// checkIndexUnchanged must follow each read of the index. After a truncation, the rest of
// the last page reads as zeros without a fault, which can look like the end of a list.
func (f *files) checkIndexUnchanged() error {
	if !bytes.HasSuffix(f.indexData, f.toc) {
		return damaged("%s has changed while it was being read", indexName)
	}
	return nil
}

// indexFor returns the index for one call of a querier. Series references that are passed to the result
// must come from its SortedPostings.
func (f *files) indexFor(ctx context.Context, wanted selection, batchSize int) tsdb.IndexReader {
	if f.remote == nil {
		return f.index
	}
	return &remoteIndex{Reader: f.index, files: f.remote, ctx: ctx, wanted: wanted, batchSize: batchSize, meter: quota.NewMeter(ctx)}
}

// blockReader implements [tsdb.BlockReader].
type blockReader struct {
	files *files
	index tsdb.IndexReader
}

func (r blockReader) Index() (tsdb.IndexReader, error)       { return r.index, nil }
func (r blockReader) Chunks() (tsdb.ChunkReader, error)      { return chunkReader{r.files}, nil }
func (r blockReader) Tombstones() (tombstones.Reader, error) { return r.files.tombstones, nil }
func (r blockReader) Meta() tsdb.BlockMeta                   { return r.files.meta.BlockMeta }
func (r blockReader) Size() int64                            { return 0 } // unused by queriers

// segment is a chunk file. After its header each chunk is its length as a varint,
// a byte for its encoding, its data, and the checksum of the encoding and the data.
type segment struct {
	name string
	data mapping
}

// chunk returns a copy of a chunk of a series from [files.indexFor]. It must run under guard.
func (f *files) chunk(m chunks.Meta) (chunkenc.Chunk, error) {
	if fetched, ok := m.Chunk.(*fetchedChunk); ok {
		return f.decodeChunk(fetched.in.name, fetched.body)
	}
	number, at := chunks.BlockChunkRef(m.Ref).Unpack()
	if number >= len(f.segments) {
		return nil, missing(segmentName(number))
	}
	s := f.segments[number]
	rest := s.data[min(at, len(s.data)):]
	prefix, size := chunkFraming(rest)
	if prefix <= 0 || int64(prefix)+size+crc32.Size > int64(len(rest)) {
		return nil, cutShort(s.name, int64(len(s.data)))
	}
	end := prefix + int(size)
	body := bytes.Clone(rest[prefix:end])
	if checksum(body) != binary.BigEndian.Uint32(rest[end:]) {
		return nil, damaged("%s: the chunk at byte %d doesn't match its checksum", s.name, at)
	}
	return f.decodeChunk(s.name, body)
}

func (f *files) decodeChunk(file string, body []byte) (chunkenc.Chunk, error) {
	encoding := chunkenc.Encoding(body[0])
	if encoding == aggregateEncoding && f.meta.resolution() > 0 {
		return parseAggregateChunk(body[1:])
	}
	if !chunkenc.IsValidEncoding(encoding) || len(body) < 3 { // the data begins with the number of samples
		return nil, unsupported("%s holds a chunk of an unknown format (encoding %d)", file, body[0])
	}
	return chunkenc.FromData(encoding, body[1:])
}

// chunkReader returns copies, so iterators over samples need no guard.
type chunkReader struct{ files *files }

func (r chunkReader) ChunkOrIterable(m chunks.Meta) (c chunkenc.Chunk, _ chunkenc.Iterable, err error) {
	err = r.files.guard(func() (err error) {
		c, err = r.files.chunk(m)
		return err
	})
	return c, nil, err
}

func (chunkReader) Close() error { return nil }
