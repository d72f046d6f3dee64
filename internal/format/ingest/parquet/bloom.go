package parquet

import (
	"encoding/binary"
	"io"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/bloom"
	"github.com/parquet-go/parquet-go/format"

	"github.com/timesplice/timesplice/internal/base/quota"
)

// HasBloomFilter reports whether [Footer.Lacks] can tell anything about a part of a field.
func (f *Footer) HasBloomFilter(field int, p Part) bool {
	own := &f.Fields[field]
	return (own.isString || own.Form == Integers && (own.kind == parquet.Int32 || own.kind == parquet.Int64)) &&
		f.chunk(p.Group, own.first).MetaData.BloomFilterOffset > 0
}

// Lacks reports whether the Bloom filter of a part's row group proves that a field has none of the given
// values. These are words for a field of Integers, and texts for a field of strings. If the filter can't be
// read, Lacks returns false.
func (f *Footer) Lacks(file io.ReaderAt, field int, p Part, words []int64, texts []string) bool {
	const maxHeaderBytes = 64
	var header format.BloomFilterHeader
	own, size := &f.Fields[field], f.file.Size()
	at := f.chunk(p.Group, own.first).MetaData.BloomFilterOffset
	data := make([]byte, max(min(maxHeaderBytes, size-at), 0))
	if _, err := file.ReadAt(data, at); err != nil {
		return false
	}
	n, err := decode(data, &header, 0, new(quota.Meter))
	_, split := header.Algorithm.Value.(*format.SplitBlockAlgorithm)
	_, xxHash := header.Hash.Value.(*format.XxHash)
	_, plain := header.Compression.Value.(*format.BloomFilterUncompressed)
	if err != nil || !split || !xxHash || !plain || header.NumBytes < bloom.BlockSize || header.NumBytes%bloom.BlockSize != 0 {
		return false
	}
	blocks := io.NewSectionReader(file, at+int64(n), int64(header.NumBytes))
	lacks := func(stored []byte) bool {
		has, err := bloom.CheckSplitBlock(blocks, blocks.Size(), bloom.XXH64{}.Sum64(stored))
		return !has && err == nil
	}
	for _, word := range words {
		if data = binary.LittleEndian.AppendUint64(data[:0], uint64(word)); own.kind == parquet.Int32 {
			data = data[:4]
		}
		if !lacks(data) {
			return false
		}
	}
	for _, text := range texts {
		if !lacks([]byte(text)) {
			return false
		}
	}
	return true
}
