package write

import (
	"context"
	"fmt"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

func tombstoneOf(key shardstore.Key) active.Change {
	return active.Change{Record: shardstore.Record{ID: key.ID, Start: key.Start, End: key.Start}, Deleted: true}
}

// DeleteAll removes the records that the view seen has under the keys: all of them, or none. It
// refuses a key that another origin holds, and a record that has changed since that view.
func (w *Writer) DeleteAll(ctx context.Context, seen *layout.View, keys []shardstore.Key) error {
	tombstones := make([]active.Change, len(keys))
	for i, key := range keys {
		tombstones[i] = tombstoneOf(key)
	}
	slices.SortFunc(tombstones, func(a, b active.Change) int { return a.Key().Compare(b.Key()) })
	sorted := func(yield func(*shardstore.Record) bool) {
		for i := range tombstones {
			if !yield(&tombstones[i].Record) {
				return
			}
		}
	}
	before := view{seen}
	err := before.findKeys(ctx, sorted, func(p *layout.Piece, _ *shardstore.Record) bool { return !before.Owns(p.Entry) }, refuseOtherOrigin)
	if err != nil || len(keys) == 0 {
		return err
	}
	if before.Local == nil {
		return errChanged(keys[0])
	}
	return w.change(ctx, func(now view) ([]active.Change, error) {
		for r := range sorted {
			old, err := before.previous(ctx, r.Key())
			if err != nil {
				return nil, err
			}
			current := old
			if now.Active != before.Active || now.Layout != before.Layout {
				if current, err = now.previous(ctx, r.Key()); err != nil {
					return nil, err
				}
			}
			if old.record == nil || current.record == nil || !old.record.Equal(current.record) {
				if err := now.checkCovered(r.Extent()); err != nil {
					return nil, fmt.Errorf("record %q: %w", r.ID, err)
				}
				return nil, errChanged(r.Key())
			}
		}
		return tombstones, ctx.Err()
	})
}

func refuseOtherOrigin(p *layout.Piece, r, _ *shardstore.Record) error {
	return conflict("nothing was deleted: record %q with the start %s is in %s, which this node didn't write, and a node changes only its own: "+
		"delete it in that store or on the node that wrote it, or narrow the condition", r.ID, r.Start, p.Name)
}

func errChanged(key shardstore.Key) error {
	return conflict("nothing was deleted: record %q with the start %s was changed meanwhile, so try again", key.ID, key.Start)
}

// noteSuperseded names the shards that a newer generation has replaced in some of their time. No
// rewrite reads that part, so it may still hold records that have been deleted since.
func (r *Rewrite) noteSuperseded() {
	v := r.w.current()
	defer v.Release()
	if v.Err != nil {
		return
	}
	whole := map[*layout.Entry]bool{}
	for _, p := range v.Own {
		whole[p.Entry] = p.Range == p.Info.Range
	}
	for _, e := range v.Entries {
		if e.Role == layout.Stored && e.Err == nil && v.Owns(e) && !whole[e] {
			r.notice("a newer generation has replaced all or part of shard %s, which may still hold deleted records: "+
				"remove it if `shards` lists it as rejected, and else run rebalance", e.Name)
		}
	}
}

// Delete removes the record with that key, and reports whether this node's origin had it.
func (w *Writer) Delete(ctx context.Context, key shardstore.Key) (deleted bool, err error) {
	tombstone := tombstoneOf(key)
	if err := tombstone.Check(); err != nil {
		return false, invalid("%w", err)
	}
	if !w.HasOrigin() {
		return false, nil
	}
	err = w.change(ctx, func(v view) ([]active.Change, error) {
		old, err := v.previous(ctx, key)
		if err != nil {
			return nil, err
		}
		if deleted = old.record != nil; !deleted {
			return nil, v.checkCovered(span.At(key.Start))
		}
		return []active.Change{tombstone}, nil
	})
	return deleted, err
}
