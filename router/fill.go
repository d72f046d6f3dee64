package router

import (
	"errors"
	"regexp"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// fill deals the records out to a new shard for each of the ranges, and to a new
// active shard from cut on. It asks for that one's store last, so that its memory
// and a shard's don't add up.
func (w *rewrite) fill(ranges []span.Range, cut span.Time, newStore func() (*active.Store, error)) error {
	ranges = append(slices.Clip(ranges), span.Range{Start: cut, End: span.Max})
	f := filler{rewrite: w, ranges: ranges, newStore: newStore, uncached: native.NewKind(1, 1)}
	defer f.uncached.Close()
	defer func() {
		if f.shard != nil {
			f.shard.Abort()
		}
	}()
	return w.deal(f.ranges, hand{begin: f.begin, take: f.take, done: f.done})
}

// filler is the hand that writes a sealed shard for each range but the last,
// which is the active shard's.
type filler struct {
	*rewrite
	ranges   []span.Range
	newStore func() (*active.Store, error)
	uncached *native.Kind // for shards that are read once

	shard     *native.Writer
	id        string
	reach     span.Range // of the shard before
	packed    int64
	remainder batcher
}

func (f *filler) isActive(i int) bool { return i == len(f.ranges)-1 }

func (f *filler) begin(i int) error {
	begin := f.beginSealed
	if f.isActive(i) {
		begin = f.beginActive
	}
	if err := begin(i); err != nil || !f.reach.Overlaps(f.ranges[i]) {
		return err
	}
	return f.takeCrossing(i)
}

func (f *filler) beginSealed(i int) (err error) {
	f.id = randomID()
	f.written = append(f.written, shardName(f.ranges[i], f.id))
	dir := f.d.inHome(f.written[i])
	if err := f.d.router.disk.Mkdir(dir); err != nil {
		return err
	}
	if f.shard, err = native.Create(dir); err == nil {
		f.shard.Lineage, f.shard.Before = lastRuns(f.from.home.lineage, runsInShard), f.d.router.disk
	}
	return err
}

func (f *filler) beginActive(i int) error {
	store, err := f.newStore()
	if err != nil {
		return err
	}
	f.remainder = batcher{flush: store.Carry}
	return f.keepLateChanges(store, f.ranges[:i])
}

// takeCrossing opens a range with the records that cross into it. They are read
// back from the shard before, so that they needn't wait in memory.
func (f *filler) takeCrossing(i int) error {
	before, err := f.uncached.Open(f.ctx, f.d.inHome(f.written[i-1]))
	if err != nil {
		return err
	}
	defer before.Close()
	crossing := before.(shardstore.Reader).Scan(f.ctx, shardstore.Overlapping(f.ranges[i]))
	defer crossing.Close()
	for r := crossing.Next(); r != nil; r = crossing.Next() {
		if err := f.take(i, r); err != nil {
			return err
		}
	}
	return crossing.Err()
}

func (f *filler) take(i int, r *shardstore.Record) error {
	if f.isActive(i) {
		own := []shardstore.Record{r.Clone()}
		detach(own) // or a batch might keep a block alive for each of its records
		return f.remainder.add(active.Change{Record: own[0], Until: span.Min})
	}
	if f.packed++; f.packed%8192 == 0 && f.progress != nil {
		f.progress(f.packed)
	}
	return f.shard.Add(r)
}

func (f *filler) done(i int) error {
	if f.isActive(i) {
		return f.remainder.finish()
	}
	info, err := f.shard.Finish(f.id, f.from.home.origin, f.from.home.generation+uint64(i), f.ranges[i])
	f.reach, f.outcome.Largest = info.Reach, max(f.outcome.Largest, info.Records)
	return errors.Join(err, f.ctx.Err())
}

// sealedName matches what shardName returns.
var sealedName = regexp.MustCompile(`^\d{8}T\d{6}Z-[0-9a-f]{16}$`)

// shardName sorts by time in a listing, and is unique wherever it is copied.
func shardName(r span.Range, id string) string {
	return r.Start.Time().Format("20060102T150405Z") + "-" + id
}
