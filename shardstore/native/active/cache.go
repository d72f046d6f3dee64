package active

import (
	"sync"

	"github.com/timesplice/timesplice/shardstore/native"
)

// UseCache lets s keep ranks and mirrors in kind's cache. Without them, a count reads
// every record or late change in its range, and writes out of order are slower.
// UseCache must be called before the first [Store.View].
func (s *Store) UseCache(kind *native.Kind) {
	defer s.lockLifecycle()() // the pool may be closing the database, which clears the cache
	s.cache = &storeCache{kind: kind}
	for _, c := range []*tableCache{&s.cache.shard, &s.cache.overlay} {
		c.recorder.slot, c.keeper.slot = kind.NewSlot(), kind.NewSlot()
	}
}

// storeCache holds what a store derives from its tables. The data lives in a kind's
// cache, which may evict any of it. A nil storeCache caches nothing.
type storeCache struct {
	kind           *native.Kind
	shard, overlay tableCache
	indexes        sync.Map // rankKey → *rankIndex
}

type tableCache struct {
	recorder recorder
	keeper   mirrorKeeper
}

// of returns the cache of t, or nil if c is nil.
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

// effect records what a transaction does to a table, to update the cache after the commit.
type effect struct {
	table    *table // the table's state after the transaction
	cache    *tableCache
	moves    *commitMoves // nil unless the table has a history
	mirror   *mirror      // nil unless the table has a mirror
	written  []storedLeaf // the leaves to copy to the mirror
	replaced int          // how many leaves were rewritten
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

// wrote records that a leaf was set, or deleted if value is nil.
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
