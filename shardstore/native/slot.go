package native

import "context"

// Slot is an entry in a [Kind]'s cache for the active store's use, so that one memory
// budget covers sealed shards and active stores.
type Slot struct {
	kind *Kind
	key  cacheKey
}

// NewSlot returns an empty slot.
func (k *Kind) NewSlot() Slot { return Slot{k, cacheKey{shard: k.shards.Add(1)}} }

// Fits reports whether a structure of that many bytes is worth building.
func (s Slot) Fits(size int64) bool { return s.kind.fits(size) }

// Get returns what was set last, or nil if that has been evicted.
func (s Slot) Get() any {
	value, _ := s.kind.cache.GetIfPresent(s.key)
	return value
}

// Set fills the slot with a structure whose size won't change.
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
