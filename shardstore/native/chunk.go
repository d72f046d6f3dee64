package native

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/cespare/xxhash/v2"
)

// address names a chunk within its shard.
type address struct{ block, chunk uint32 }

// indexBlock is the block number of the index, which is written last and so needs the greatest key.
const indexBlock = math.MaxUint32

const checksumBytes = 8

func (a address) key() []byte {
	return binary.BigEndian.AppendUint64(nil, uint64(a.block)<<32|uint64(a.chunk))
}

func (a address) String() string {
	if a.block == indexBlock {
		return "the index"
	}
	return fmt.Sprintf("chunk %d of block %d", a.chunk, a.block)
}

// checksum covers the data, its address and, through the seed, its shard.
func (a address) checksum(seed hex64, data []byte) uint64 {
	var d xxhash.Digest
	d.ResetWithSeed(uint64(seed))
	_, _ = d.Write(a.key()) // a Digest never fails
	_, _ = d.Write(data)
	return d.Sum64()
}

func (a address) addChecksum(seed hex64, data []byte) []byte {
	return binary.BigEndian.AppendUint64(data, a.checksum(seed, data))
}

// stripChecksum verifies and removes what addChecksum appended.
func (a address) stripChecksum(seed hex64, value []byte) ([]byte, error) {
	n := len(value) - checksumBytes
	if n < 0 || binary.BigEndian.Uint64(value[n:]) != a.checksum(seed, value[:n]) {
		return nil, errors.New("wrong checksum")
	}
	return value[:n], nil
}

// cacheKey names the shard by number, so that the cache keeps no closed shard in memory.
type cacheKey struct {
	shard uint64
	address
}

type decoded interface{ Size() int }

// load returns a decoded chunk, from the cache if it is there. If keep is set, it adds
// the chunk to the cache.
func load[T decoded](ctx context.Context, s *Shard, at address, keep bool, decode func([]byte) (T, error)) (chunk T, err error) {
	key := cacheKey{s.number, at}
	if cached, ok := s.kind.cache.GetIfPresent(key); ok {
		return cached.(T), nil
	}
	data, err := s.kind.pool.read(ctx, &s.database, at)
	if err != nil {
		return chunk, err
	}
	if chunk, err = decode(data); err != nil {
		return chunk, damaged("%s: %w", at, err)
	}
	if keep {
		s.kind.cache.Set(key, chunk)
	}
	return chunk, nil
}
