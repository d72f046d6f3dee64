package native

import (
	"context"
	"math"

	"github.com/timesplice/timesplice/shardstore"
)

// cacheKey names the shard by number, so that the cache keeps no closed shard in memory.
type cacheKey struct {
	shard uint64
	address
}

type decoded interface{ Size() int }

// load returns a decoded chunk, from the cache if it is there. If keep is set, it adds
// the chunk to the cache. The chunk must not refer to the bytes that it is decoded from.
func load[T decoded](c *cursor, at address, keep bool, decode func([]byte) (T, error)) (chunk T, err error) {
	s, key := c.shard, cacheKey{c.shard.number, at}
	if cached, ok := s.kind.cache.GetIfPresent(key); ok {
		return cached.(T), nil
	}
	var stored []byte
	if s.remote != nil {
		stored, err = c.readRemote(at)
	} else {
		stored, err = s.kind.pool.read(c.ctx, &s.database, at, c.stored)
		c.stored = stored
	}
	if err != nil {
		return chunk, err
	}
	if chunk, err = decode(stored); err != nil {
		return chunk, damaged("%s: %w", at, err)
	}
	if keep {
		s.kind.cache.Set(key, chunk)
	}
	return chunk, nil
}

// Sharer is another kind that keeps its memory in a [Kind]'s cache, or opens sealed shards with it.
type Sharer interface {
	// Sharing returns a kind that uses k.
	Sharing(k *Kind) shardstore.Kind
}

// Slot is an entry in a [Kind]'s cache for an index. Active stores use slots too, so
// that one memory budget covers them and the sealed shards.
type Slot struct {
	kind *Kind
	key  cacheKey
}

// NewSlot returns an empty slot.
func (k *Kind) NewSlot() Slot { return Slot{k, cacheKey{shard: k.shards.Add(1)}} }

// Fits reports whether a structure of that many bytes leaves room in the cache for others.
func (s Slot) Fits(size int64) bool { return size <= min(s.kind.memory/2, math.MaxInt32) }

// Get returns what was set last, or nil if that has been evicted.
func (s Slot) Get() any {
	value, _ := s.kind.cache.GetIfPresent(s.key)
	return value
}

// Set fills the slot. A structure whose size changes must be set again.
func (s Slot) Set(value interface{ Size() int }) { s.kind.cache.Set(s.key, value) }

// Clear empties the slot.
func (s Slot) Clear() { s.kind.cache.Invalidate(s.key) }

// Build calls build within the kind's limit on concurrent builds, which bounds their
// temporary memory.
func (s Slot) Build(ctx context.Context, build func() error) error {
	if err := s.kind.builders.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.kind.builders.Release(1)
	return build()
}
