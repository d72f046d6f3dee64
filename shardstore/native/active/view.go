package active

import (
	"context"
	"iter"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// View is a snapshot of a store. As a [shardstore.Reader] and a [shardstore.Executor]
// it reads the active shard. It is safe for concurrent use.
type View struct {
	reader
	store     *Store
	txn       *badger.Txn // valid only between acquire and release; nil while the database is closed
	sum       summary
	cache     *storeCache // nil without a cache
	valueLogs int
}

// View returns a snapshot of the current state. It does no I/O and waits for none.
func (s *Store) View() *View {
	s.mu.Lock()
	defer s.mu.Unlock()
	v := &View{store: s, sum: s.summary, cache: s.cache, valueLogs: s.valueLogs}
	v.reader = reader{view: v, table: &v.sum.Shard}
	if s.ready {
		v.txn = s.db.NewTransaction(false)
	}
	s.views[v] = struct{}{}
	return v
}

// Close releases v, whose iterators must all be closed.
func (v *View) Close() {
	v.store.mu.Lock()
	delete(v.store.views, v)
	if v.txn != nil {
		v.txn.Discard()
	}
	v.store.mu.Unlock()
	v.store.suspendIfUnbudgeted()
}

// Info describes the active shard. The caller fills in its identity. Reach and Fields
// may still reflect deleted records.
func (v *View) Info() shardstore.Info {
	return shardstore.Info{
		Range:   span.Range{Start: span.Time(v.sum.Start), End: span.Max},
		Reach:   v.sum.Shard.reach(),
		Records: v.sum.Shard.Count,
		Bytes:   v.sum.Shard.Bytes,
		Fields:  v.sum.Fields,
	}
}

// Starts returns a range that contains the starts of the active shard's records.
func (v *View) Starts() span.Range {
	return span.Range{Start: span.Time(v.sum.Shard.First), End: span.Time(v.sum.Shard.Last) + 1}
}

// Get returns a record of the active shard, or nil.
func (v *View) Get(ctx context.Context, k shardstore.Key) (*shardstore.Record, error) {
	c, err := v.get(ctx, &v.sum.Shard, k)
	if err != nil || c == nil {
		return nil, err
	}
	return &c.Record, nil
}

// Overlay returns the number of late changes and a range that contains their hulls.
func (v *View) Overlay() (count int64, reach span.Range) {
	return v.sum.Overlay.Count, v.sum.Overlay.reach()
}

// Wasteful reports whether the store should be replaced by a new one. It should if most of it is
// overwritten versions, which Badger may never reclaim, or if it has many small value logs: Badger
// starts one at each open, and keeps a descriptor for each.
func (v *View) Wasteful() bool {
	return v.sum.Bytes > 64<<20+4*(v.sum.Shard.Bytes+v.sum.Overlay.Bytes) || int64(v.valueLogs) > 8+2*v.sum.Bytes/valueLogBytes
}

// Written reports whether anything was ever written to the store. Its files may then hold
// versions that have been replaced or deleted.
func (v *View) Written() bool { return v.sum.Bytes > 0 }

// LateChange returns the overlay's entry for k, or nil.
func (v *View) LateChange(k shardstore.Key) (*Change, error) {
	return v.get(context.Background(), &v.sum.Overlay, k)
}

// LateChanges yields the changes whose hulls overlap r, in key order. Each is
// valid until the next is yielded.
func (v *View) LateChanges(ctx context.Context, r span.Range) iter.Seq2[*Change, error] {
	return func(yield func(*Change, error) bool) {
		c := v.scan(ctx, &v.sum.Overlay, shardstore.Overlapping(r))
		defer c.Close()
		for change := c.next(); change != nil; change = c.next() {
			if !yield(change, nil) {
				return
			}
		}
		if c.err != nil {
			yield(nil, c.err)
		}
	}
}

// get returns the entry for k in one of v's tables, or nil.
func (v *View) get(ctx context.Context, t *table, k shardstore.Key) (*Change, error) {
	if int64(k.Start) < t.First || int64(k.Start) > t.Last {
		return nil, nil
	}
	if err := v.store.acquire(ctx); err != nil {
		return nil, err
	}
	defer v.store.release()
	var m *mirror
	if c := v.cache.of(t); c != nil {
		m = c.keeper.mirror()
	}
	return t.get(v.txn, m, k)
}
