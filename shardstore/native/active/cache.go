package active

import (
	"sync"

	"github.com/timesplice/timesplice/shardstore/native"
)

// UseCache lets s count by rank and mirror its leaves, within the memory of kind's
// cache. Without it, a count reads each record or late change in its range, and a
// write out of order is slower. It comes before the first view.
func (s *Store) UseCache(kind *native.Kind) {
	s.cache = &storeCache{kind: kind}
	for _, c := range []*tableCache{&s.cache.shard, &s.cache.overlay} {
		c.recorder.slot, c.keeper.slot = kind.NewSlot(), kind.NewSlot()
	}
}

// storeCache is what a store derives from its tables and keeps in a kind's cache, which
// may evict any of it. A store without one has nil.
type storeCache struct {
	kind           *native.Kind
	shard, overlay tableCache
	indexes        sync.Map // rankKey → *rankIndex
}

type tableCache struct {
	recorder recorder
	keeper   mirrorKeeper
}

// of returns the part for t, or nil.
func (c *storeCache) of(t *table) *tableCache {
	switch {
	case c == nil:
		return nil
	case t.late():
		return &c.overlay
	}
	return &c.shard
}

func (c *storeCache) clear() {
	if c == nil {
		return
	}
	for _, part := range []*tableCache{&c.shard, &c.overlay} {
		part.recorder.slot.Clear()
		part.keeper.slot.Clear()
	}
	for _, x := range c.indexes.Range {
		x.(*rankIndex).slot.Clear()
	}
	c.indexes.Clear()
}

// effect is what a transaction does to a table, for the cache to follow once it is committed.
type effect struct {
	table    *table // as the transaction leaves it
	cache    *tableCache
	moves    *commitMoves // nil unless ranks follow the table
	mirror   *mirror      // nil unless the table has one
	written  []storedLeaf // for the mirror
	replaced int          // leaves
}

func (c *storeCache) newEffect(t *table, txn *transaction) (e *effect, err error) {
	e = &effect{table: t, cache: c.of(t)}
	if e.cache != nil {
		if e.cache.recorder.history() != nil {
			e.moves = &commitMoves{withIDs: t.late()}
		}
		e.mirror, err = e.cache.keeper.forCommit(t, txn.Txn)
	}
	txn.effects = append(txn.effects, e)
	return e, err
}

// wrote notes a leaf that is set, or deleted if it has no value.
func (e *effect) wrote(last string, value []byte) {
	if e.mirror != nil {
		e.written = append(e.written, newStoredLeaf(last, string(value)))
	}
}

func (e *effect) committed() {
	if e.moves != nil {
		e.cache.recorder.record(e.moves, e.table.Version)
	}
	if e.cache != nil {
		e.cache.keeper.committed(e.table, e.mirror, e.replaced, e.written)
	}
}
