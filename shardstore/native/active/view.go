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
	txn       *badger.Txn // nil while the database is closed
	sum       summary
	cache     *storeCache // nil without a cache
	valueLogs int
}

// View returns the present state.
func (s *Store) View() *View {
	s.mu.Lock()
	defer s.mu.Unlock()
	v := &View{store: s, sum: s.summary, cache: s.cache, valueLogs: s.valueLogs}
	v.reader = reader{view: v, table: &v.sum.Shard}
	if s.db != nil {
		v.txn = s.db.NewTransaction(false)
	}
	if s.views == nil {
		s.views = map[*View]struct{}{}
	}
	s.views[v] = struct{}{}
	return v
}

// Close releases v, whose iterators must all be closed.
func (v *View) Close() {
	v.store.mu.Lock()
	defer v.store.mu.Unlock()
	delete(v.store.views, v)
	if v.txn != nil {
		v.txn.Discard()
	}
	v.store.suspendIfEager()
}

// Info describes the active shard, but for its identity, which is the caller's
// to give. Reach and Fields may still show records that have been deleted.
func (v *View) Info() shardstore.Info {
	return shardstore.Info{
		Range:   span.Range{Start: span.Time(v.sum.Start), End: span.Max},
		Reach:   v.sum.Shard.reach(),
		Records: v.sum.Shard.Count,
		Bytes:   v.sum.Shard.Bytes,
		Fields:  v.sum.Fields,
	}
}

func (v *View) tableFor(late bool) *table {
	if late {
		return &v.sum.Overlay
	}
	return &v.sum.Shard
}

// Get returns a record of the active shard, or nil.
func (v *View) Get(ctx context.Context, k shardstore.Key) (*shardstore.Record, error) {
	c, err := v.get(ctx, &v.sum.Shard, k)
	if err != nil || c == nil {
		return nil, err
	}
	return &c.Record, nil
}

// Overlay returns the number of late changes and a range that holds their hulls.
func (v *View) Overlay() (count int64, reach span.Range) {
	return v.sum.Overlay.Count, v.sum.Overlay.reach()
}

// Wasteful reports whether most of the store is versions that have been replaced,
// which only a new store is sure to be rid of. So it is with many small value logs:
// Badger begins one each time it opens, and keeps a descriptor for each.
func (v *View) Wasteful() bool {
	return v.sum.Bytes > 64<<20+4*(v.sum.Shard.Bytes+v.sum.Overlay.Bytes) || int64(v.valueLogs) > 8+2*v.sum.Bytes/valueLogBytes
}

// LateChange returns the overlay's entry for k, or nil.
func (v *View) LateChange(k shardstore.Key) (*Change, error) {
	return v.get(context.Background(), &v.sum.Overlay, k)
}

// LateChanges yields the changes whose hulls overlap r, in key order. Each is
// good until the next.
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
