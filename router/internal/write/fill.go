package write

import (
	"errors"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// fill writes a sealed shard for each of the ranges, and an active shard from cut on. It calls
// newStore last, so that the memory of the store and of a shard's writer don't add up.
func (r *Rewrite) fill(ranges []span.Range, cut span.Time, newStore func() (*active.Store, error)) error {
	ranges = append(slices.Clip(ranges), span.Range{Start: cut, End: span.Max})
	f := filler{Rewrite: r, ranges: ranges, newStore: newStore, uncached: native.NewKind(1, 1)}
	defer f.uncached.Close()
	defer func() {
		if f.shard != nil {
			f.shard.Abort()
		}
	}()
	return r.partition(f.ranges, rangeSink{begin: f.begin, add: f.add, end: f.end})
}

// filler is the sink that writes the shards. The last range is the active shard's.
type filler struct {
	*Rewrite
	ranges   []span.Range
	newStore func() (*active.Store, error)
	uncached *native.Kind // for shards that are read once

	shard     *native.Writer
	id        string
	lastReach span.Range // of the previous shard
	packed    int64
	unsealed  batcher
}

func (f *filler) isActive(i int) bool { return i == len(f.ranges)-1 }

func (f *filler) begin(i int) error {
	begin := f.beginSealed
	if f.isActive(i) {
		begin = f.beginActive
	}
	if err := begin(i); err != nil || !f.lastReach.Overlaps(f.ranges[i]) {
		return err
	}
	// The crossing records are read back from the previous shard, so they needn't wait in memory.
	previous, err := f.uncached.Open(f.ctx, f.w.parts.Dir.Join(f.written[i-1]))
	if err != nil {
		return err
	}
	defer previous.Close()
	return read.ForEachIn(f.ctx, shardstore.Adapt(previous.(shardstore.Reader)), layout.Window(f.ranges[i]), func(r *shardstore.Record) error {
		return f.add(i, r)
	})
}

func (f *filler) beginSealed(i int) (err error) {
	f.id = datadir.RandomID()
	f.written = append(f.written, local.ShardName(f.ranges[i], f.id))
	dir, disk := f.w.parts.Dir.Join(f.written[i]), f.w.dataset.Disk
	if err := disk.Mkdir(dir); err != nil {
		return err
	}
	if f.shard, err = native.Create(dir); err == nil {
		f.shard.Lineage, f.shard.Names, f.shard.Before = f.from.Local.ShardLineage(), f.names, disk
	}
	return err
}

// beginActive also copies the late changes that touch sealed time for which no shard is written.
func (f *filler) beginActive(i int) error {
	store, err := f.newStore()
	if err != nil {
		return err
	}
	f.unsealed = batcher{flush: store.Carry}
	rewritten, sealed := coalesce(f.ranges[:i]), span.Range{Start: f.from.expired(), End: f.from.activeStart()}
	kept := batcher{flush: store.Retain}
	for c, err := range f.from.Active.LateChanges(f.ctx, span.All()) {
		if err == nil && c.Hull().Overlaps(sealed) && !covers(rewritten, c.Hull().Intersect(sealed)) {
			err = kept.add(active.Change{Record: c.Clone(), Deleted: c.Deleted, Until: c.Until})
		}
		if err != nil {
			return err
		}
	}
	return kept.finish()
}

func (f *filler) add(i int, r *shardstore.Record) error {
	if f.isActive(i) {
		return f.unsealed.add(active.Change{Record: read.Detach(r), Until: span.Min})
	}
	if f.packed++; f.packed%8192 == 0 && f.progress != nil {
		f.progress(f.packed)
	}
	return f.shard.Add(r)
}

func (f *filler) end(i int) error {
	if f.isActive(i) {
		return f.unsealed.finish()
	}
	info, err := f.shard.Finish(f.id, f.from.Local.Origin, f.from.Local.Generation+uint64(i), f.ranges[i])
	f.lastReach, f.outcome.Largest = info.Reach, max(f.outcome.Largest, info.Records)
	return errors.Join(err, f.ctx.Err())
}

// batcher stores changes in few transactions and little memory.
type batcher struct {
	flush   func([]active.Change) error
	changes []active.Change
	bytes   int // of their values
}

func (b *batcher) add(c active.Change) error {
	for _, f := range c.Fields {
		b.bytes += len(f.Value)
	}
	if b.changes = append(b.changes, c); len(b.changes) < 4096 && b.bytes < 4<<20 {
		return nil
	}
	return b.finish()
}

func (b *batcher) finish() error {
	err := b.flush(b.changes)
	clear(b.changes)
	b.changes, b.bytes = b.changes[:0], 0
	return err
}
