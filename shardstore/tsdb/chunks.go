package tsdb

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"path/filepath"

	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/chunks"
)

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
	if !chunkenc.IsValidEncoding(encoding) || size < 2 { // the data begins with the number of samples
		return nil, unsupported("%s holds a chunk of an unknown format (encoding %d), as a downsampled block does", s.name, body[0])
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
