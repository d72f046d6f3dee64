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

// indexBlock is where the index is filed: it is written last, and keys ascend.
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

// checksum ties data to its shard and its place there.
func (a address) checksum(seed hex64, data []byte) uint64 {
	var d xxhash.Digest
	d.ResetWithSeed(uint64(seed))
	_, _ = d.Write(a.key()) // a Digest never fails
	_, _ = d.Write(data)
	return d.Sum64()
}

// seal appends the checksum to data.
func (a address) seal(seed hex64, data []byte) []byte {
	return binary.BigEndian.AppendUint64(data, a.checksum(seed, data))
}

// unseal checks and removes what seal appended.
func (a address) unseal(seed hex64, value []byte) ([]byte, error) {
	n := len(value) - checksumBytes
	if n < 0 || binary.BigEndian.Uint64(value[n:]) != a.checksum(seed, value[:n]) {
		return nil, errors.New("wrong checksum")
	}
	return value[:n], nil
}

// cacheKey names the shard by number, so that the cache keeps no closed one alive.
type cacheKey struct {
	shard uint64
	address
}

type decoded interface{ Size() int }

// load returns a decoded chunk, from the cache if it is there. With keep, it
// will be there next time.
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
