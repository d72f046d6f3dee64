package native

import (
	"context"
	"math"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// cacheKey identifies a cached chunk or index. It holds the shard's number and not a pointer, so that
// the cache keeps no closed shard in memory.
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

// A shard is hot once reads without an index have read hotAfter times as many blocks as
// it has. By then they have cost about as much as building the index.
const hotAfter = 8

// onDemand is an index that is built from all of a shard's times once the shard is hot.
// It lives in the cache. After an eviction, the shard has to become hot again.
type onDemand[T decoded] struct {
	slot  Slot
	build func(context.Context) (T, error)

	threshold int64               // the heat at which to build; 0 if the index is too large
	heat      atomic.Int64        // blocks read without the index since the last build
	building  *semaphore.Weighted // a mutex whose wait can be cancelled
}

// init prepares d for an index of at most size bytes.
func (d *onDemand[T]) init(s *Shard, size int64, build func(context.Context) (T, error)) {
	d.slot, d.build, d.building = s.kind.NewSlot(), build, semaphore.NewWeighted(1)
	if d.slot.Fits(size) {
		d.threshold = hotAfter * int64(s.database.manifest.Blocks)
	}
}

func (d *onDemand[T]) cached() (T, bool) {
	built, ok := d.slot.Get().(T)
	return built, ok
}

// forBatch returns the index if the shard is hot or b makes it hot, and otherwise nil.
func (d *onDemand[T]) forBatch(c *cursor, b *shardstore.Request) (T, error) {
	if built, ok := d.cached(); ok {
		return built, nil
	}
	blocks := 0
	for _, stabs := range c.stabs(b) {
		blocks += stabs
	}
	return d.addHeat(c.ctx, blocks)
}

// addHeat records that blocks were read without the index. It returns the index if the
// shard is then hot, and otherwise nil. Concurrent callers share one build.
func (d *onDemand[T]) addHeat(ctx context.Context, blocks int) (built T, err error) {
	if d.threshold == 0 || d.heat.Add(int64(blocks)) < d.threshold {
		return built, nil
	}
	if err := d.building.Acquire(ctx, 1); err != nil {
		return built, err
	}
	defer d.building.Release(1)
	if built, ok := d.cached(); ok || d.heat.Load() < d.threshold { // another caller has built it, or tried to
		return built, nil
	}
	defer d.heat.Store(0)
	err = d.slot.Build(ctx, func() (err error) {
		if built, err = d.build(ctx); err == nil {
			d.slot.Set(built)
		}
		return err
	})
	return built, err
}

// allExtents calls use with the extent of each record, in key order.
func (s *Shard) allExtents(ctx context.Context, use func(span.Range)) error {
	c := cursor{ctx: ctx, shard: s, streaming: true}
	if err := c.loadIndex(); err != nil {
		return err
	}
	for i := range c.index.Blocks {
		c.moveTo(i)
		if err := c.loadTimes(); err != nil {
			return err
		}
		for row := range c.times.Starts {
			use(c.times.Extent(row))
		}
	}
	return nil
}
