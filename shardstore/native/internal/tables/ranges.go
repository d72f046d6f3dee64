package tables

import (
	"encoding/binary"
	"sort"

	"github.com/dgraph-io/badger/v4/fb"
	"github.com/dgraph-io/badger/v4/pb"
	"github.com/dgraph-io/badger/v4/y"
	"google.golang.org/protobuf/proto"
)

// Badger reads only tables that are in memory. This file reads a table by ranges of bytes, for
// keys of 8 bytes, which it treats as big-endian numbers.

// tailBytes is how much of a table's end is read first, in the hope that it holds the whole index. The
// index takes about 1/1000 of the table.
const tailBytes = 64 << 10

// Block is the first key and the byte range of one of a table's blocks.
type Block struct {
	FirstKey   uint64
	Start, End int64
}

// ReadIndex returns the blocks of a table of that size, in order. readAt must fill p.
func ReadIndex(size int64, readAt func(p []byte, offset int64) error) (blocks []Block, err error) {
	// A table ends with its index and the index's checksum, each followed by its length.
	var tail []byte
	var parts [2][]byte
	var taken int64
	take := func(n int64) []byte { // returns the n bytes before those already taken
		if taken += n; err == nil && taken > size {
			err = ErrUnreadable
		} else if err == nil && taken > int64(len(tail)) {
			tail = make([]byte, min(max(taken, tailBytes), size))
			err = readAt(tail, size-int64(len(tail)))
		}
		if err != nil {
			return make([]byte, 4)
		}
		return tail[int64(len(tail))-taken:][:n]
	}
	for i := range parts {
		parts[i] = take(int64(binary.BigEndian.Uint32(take(4))))
	}
	if err != nil {
		return nil, err
	}
	var checksum pb.Checksum
	valid := false
	if !survive(func() {
		if proto.Unmarshal(parts[0], &checksum) != nil || y.VerifyChecksum(parts[1], &checksum) != nil {
			return
		}
		index, end := fb.GetRootAsTableIndex(parts[1], 0), int64(0)
		for i := range index.OffsetsLength() {
			var b fb.BlockOffset
			if !index.Offsets(&b, i) || int64(b.Offset()) != end || b.Len() == 0 {
				return
			}
			blocks = append(blocks, Block{binary.BigEndian.Uint64(b.KeyBytes()), end, end + int64(b.Len())})
			end += int64(b.Len())
		}
		valid = len(blocks) > 0 && end <= size-taken
	}) || !valid {
		return nil, ErrUnreadable
	}
	return blocks, nil
}

// Find returns the index of the block that would hold key.
func Find(blocks []Block, key uint64) int {
	return max(sort.Search(len(blocks), func(i int) bool { return blocks[i].FirstKey > key })-1, 0)
}

// Value returns the value of key in the bytes of a block. As with [Get], the caller must verify it.
func Value(block []byte, key uint64) (value []byte, _ error) {
	// A block holds its entries, their offsets, their count, a checksum and the checksum's length. An
	// entry holds the length of the prefix that its key shares with the block's first key, the length of
	// the rest of the key, that rest, and the value. Badger writes those two lengths and the offsets in
	// the machine's byte order.
	const headerBytes = 4
	survive(func() {
		end := len(block) - 4
		end -= int(binary.BigEndian.Uint32(block[end:])) + 4
		n := int(binary.BigEndian.Uint32(block[end:]))
		entries, offsets := block[:end-4*n], block[end-4*n:end]
		var found [8]byte
		for i := n - 1; i >= 0; i-- {
			start := binary.NativeEndian.Uint32(offsets[4*i:])
			entry := entries[start:]
			shared, rest := int(binary.NativeEndian.Uint16(entry)), int(binary.NativeEndian.Uint16(entry[2:]))
			copy(found[copy(found[:], block[headerBytes:][:shared]):], entry[headerBytes:][:rest])
			if binary.BigEndian.Uint64(found[:]) == key {
				var v y.ValueStruct
				v.Decode(entry[headerBytes+rest:])
				value = v.Value
				return
			}
			entries = entries[:start]
		}
	})
	if value == nil {
		return nil, ErrUnreadable
	}
	return value, nil
}
