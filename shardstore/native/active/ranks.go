package active

import (
	"context"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/native/internal/ranks"
)

// rankKey says what a [rankIndex] counts: the active shard, or, if late is set, the
// overlay's correction to the counts of a base. The base may be nil.
type rankKey struct {
	late bool
	base *native.Shard
}

func (c *storeCache) index(of rankKey) *rankIndex {
	x, ok := c.indexes.Load(of)
	if !ok {
		made := &rankIndex{rankKey: of, scope: span.All(), recorder: &c.shard.recorder, slot: c.kind.NewSlot(), updating: semaphore.NewWeighted(1)}
		if of.late {
			made.recorder = &c.overlay.recorder
		}
		if of.base != nil {
			made.scope = of.base.Info().Range
		}
		x, _ = c.indexes.LoadOrStore(of, made)
	}
	return x.(*rankIndex)
}

// seekWork is the cost of starting a scan, in entries read.
const seekWork = 1024

// rankIndex holds the ranks for one [rankKey]. They are built once counts have read as
// many entries as the table has. Later counts update them from the table's history.
type rankIndex struct {
	rankKey
	scope    span.Range // entries whose hulls lie outside are left out
	recorder *recorder
	slot     native.Slot
	heat     atomic.Int64        // entries that counts have read since the last build
	updating *semaphore.Weighted // held to replace or clear the ranks in the slot
	building sync.Mutex          // held to fill the empty slot; only taken with TryLock
}

func (x *rankIndex) table(v *View) *table {
	if x.late {
		return &v.sum.Overlay
	}
	return &v.sum.Shard
}

// ranked is the ranks of one version of a table.
type ranked struct {
	ranks.Set
	version int64
}

// countEach returns the count for each window, or nil if ranks can't answer them all.
func (x *rankIndex) countEach(ctx context.Context, v *View, windows []shardstore.Window) ([]int64, error) {
	sets, err := x.at(ctx, v)
	if sets == nil {
		return nil, err
	}
	counts := make([]int64, len(windows))
	for i, w := range windows {
		for _, set := range sets {
			n, ok := set.Count(w)
			if !ok || w.EndsAfter < x.scope.Start || w.StartsBefore > x.scope.End {
				return nil, nil
			}
			counts[i] += n
		}
	}
	return counts, ctx.Err()
}

// at returns sets whose counts add up to those of v, or nil if there are no ranks.
func (x *rankIndex) at(ctx context.Context, v *View) ([]ranks.Set, error) {
	t := x.table(v)
	if r, _ := x.slot.Get().(*ranked); r != nil && r.version >= t.Version {
		return x.back(ctx, r, t.Version)
	}
	r, err := x.update(ctx, t)
	if r == nil && err == nil {
		r, err = x.build(ctx, v)
	}
	if r == nil {
		return nil, err
	}
	return x.back(ctx, r, t.Version)
}

// back returns r, and for an older version also a set that undoes the later commits.
func (x *rankIndex) back(ctx context.Context, r *ranked, version int64) ([]ranks.Set, error) {
	if r.version == version {
		return []ranks.Set{r.Set}, nil
	}
	d, err := x.replay(ctx, version, r.version)
	if d == nil {
		return nil, err
	}
	return []ranks.Set{r.Set, ranks.Set{}.With(d.removed.Run(), d.added.Run())}, nil
}

// update applies the history to the ranks, until they are at least as new as t. It
// returns nil if there are no ranks, or if they need a new build.
func (x *rankIndex) update(ctx context.Context, t *table) (*ranked, error) {
	if err := x.updating.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer x.updating.Release(1)
	old, _ := x.slot.Get().(*ranked)
	if old == nil || old.version >= t.Version {
		return old, nil
	}
	// Removals make a set larger, so a set with many is rebuilt.
	if int64(old.Size()) <= 4*ranks.Size(t.Count+seekWork) && x.slot.Fits(int64(old.Size())) {
		if d, err := x.replay(ctx, old.version, t.Version); err != nil {
			return nil, err
		} else if d != nil {
			r := &ranked{old.With(d.added.Run(), d.removed.Run()), t.Version}
			x.slot.Set(r)
			return r, nil
		}
	}
	x.slot.Clear()
	return nil, nil
}

// build makes the ranks of v. It returns nil if they aren't worth building, or if another
// count is building them: a build reads the whole table, so a scan is faster than waiting.
func (x *rankIndex) build(ctx context.Context, v *View) (r *ranked, err error) {
	t := x.table(v)
	if x.heat.Add(seekWork) < t.Count || !x.slot.Fits(ranks.Size(t.Count)) || !x.building.TryLock() {
		return nil, nil
	}
	defer x.building.Unlock()
	if x.slot.Get() != nil { // another build has just ended
		return nil, nil
	}
	defer x.heat.Store(0)
	x.recorder.start()
	err = x.slot.Build(ctx, func() error {
		c, d := v.scan(ctx, t, shardstore.Overlapping(x.scope)), x.newDifference(ctx)
		defer c.Close()
		if !x.late {
			d.added = ranks.NewBuilder(t.Count)
		}
		for e := c.nextEntry(); e != nil; e = c.nextEntry() {
			if err := d.add(moveOf(entry{}, *e)); err != nil {
				return err
			}
		}
		if c.err == nil {
			r = &ranked{ranks.Set{}.With(d.added.Run(), d.removed.Run()), t.Version}
			x.slot.Set(r)
		}
		return c.err
	})
	return r, err
}

// replay returns what changed between two versions, or nil if the history lacks it.
func (x *rankIndex) replay(ctx context.Context, from, to int64) (*difference, error) {
	commits, ok := x.recorder.history().between(from, to)
	if !ok {
		return nil, nil
	}
	d := x.newDifference(ctx)
	for _, c := range commits {
		for _, m := range c.moves {
			if m.key.Start < x.scope.End && max(m.from.hull, m.to.hull) > x.scope.Start {
				if err := d.add(m); err != nil {
					return nil, err
				}
			}
		}
	}
	return d, nil
}

// difference collects the extents that moves add to the ranks and remove from them.
type difference struct {
	added, removed *ranks.Builder
	lookUp         func(shardstore.Key) (*shardstore.Record, error) // nil without a base
}

func (x *rankIndex) newDifference(ctx context.Context) *difference {
	d := &difference{added: ranks.NewBuilder(0), removed: ranks.NewBuilder(0)}
	if x.base != nil {
		d.lookUp = x.base.Getter(ctx, shardstore.NeedTimes)
	}
	return d
}

func (d *difference) add(m move) error {
	d.replace(m.key.Start, m.from.extent, m.to.extent)
	if d.lookUp == nil || m.from.hull == m.to.hull {
		return nil
	}
	old, err := d.lookUp(m.key)
	if old != nil { // as in a scan, a late change hides the base's record up to the end of its hull
		end := old.Extent().End
		d.replace(m.key.Start, min(end, m.to.hull), min(end, m.from.hull))
	}
	return err
}

func (d *difference) replace(start, oldEnd, newEnd span.Time) {
	if oldEnd != newEnd {
		d.removed.Add(span.Range{Start: start, End: oldEnd})
		d.added.Add(span.Range{Start: start, End: newEnd})
	}
}
