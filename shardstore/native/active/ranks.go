package active

import (
	"context"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/native/internal/ranks"
)

// subject is what ranks count: the active shard, or what the overlay adds to a base
// and takes from it. The base may be nil.
type rankKey struct {
	late bool
	base *native.Shard
}

func (c *storeCache) index(of rankKey) *rankIndex {
	x, ok := c.indexes.Load(of)
	if !ok {
		made := &rankIndex{rankKey: of, scope: span.All(), recorder: &c.shard.recorder, slot: c.kind.NewSlot(), lock: make(chan struct{}, 1)}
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

// seekWork is about how many entries are read in the time that a scan takes to begin.
const seekWork = 1024

// rankIndex is the ranks of a subject. They are built once counts have read as many
// entries as the table has, and a count brings them up to date from the table's history.
type rankIndex struct {
	rankKey
	scope    span.Range // entries whose hulls lie outside are left out
	recorder *recorder
	slot     native.Slot
	heat     atomic.Int64  // entries that counts have read since the last build
	lock     chan struct{} // held to change the slot
}

// ranked is the ranks of one version of a table.
type ranked struct {
	ranks.Set
	version int64
}

// countEach returns the subject's count for each window, or nil if ranks can't tell.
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

// at returns sets that add up to the subject as v shows it, or nil.
func (x *rankIndex) at(ctx context.Context, v *View) ([]ranks.Set, error) {
	t := v.tableFor(x.late)
	if r, _ := x.slot.Get().(*ranked); r != nil && r.version >= t.Version {
		return x.back(ctx, r, t.Version)
	}
	select {
	case x.lock <- struct{}{}:
		defer func() { <-x.lock }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	r, _ := x.slot.Get().(*ranked)
	if r == nil || r.version < t.Version {
		var err error
		if r, err = x.advance(ctx, v, r); r == nil {
			return nil, err
		}
		x.slot.Set(r)
	}
	return x.back(ctx, r, t.Version)
}

// back undoes, for an older view, the commits that it doesn't show.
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

// advance returns the ranks of v, made from older ones if it can, or nil if they
// aren't worth building.
func (x *rankIndex) advance(ctx context.Context, v *View, old *ranked) (r *ranked, err error) {
	t := v.tableFor(x.late)
	// Removals add to a set, so one that has had many is built anew.
	if old != nil && int64(old.Size()) <= 4*ranks.Size(t.Count+seekWork) && x.slot.Fits(int64(old.Size())) {
		if d, err := x.replay(ctx, old.version, t.Version); err != nil {
			return nil, err
		} else if d != nil {
			return &ranked{old.With(d.added.Run(), d.removed.Run()), t.Version}, nil
		}
	}
	if x.slot.Clear(); x.heat.Add(seekWork) < t.Count || !x.slot.Fits(ranks.Size(t.Count)) {
		return nil, nil
	}
	x.heat.Store(0)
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

// difference collects the extents that moves add to a subject and remove from it.
type difference struct {
	added, removed *ranks.Builder
	inBase         func(shardstore.Key) (*shardstore.Record, error) // nil without a base
}

func (x *rankIndex) newDifference(ctx context.Context) *difference {
	d := &difference{added: ranks.NewBuilder(0), removed: ranks.NewBuilder(0)}
	if x.base != nil {
		d.inBase = x.base.Getter(ctx, shardstore.NeedTimes)
	}
	return d
}

func (d *difference) add(m move) error {
	d.replace(m.key.Start, m.from.extent, m.to.extent)
	if d.inBase == nil || m.from.hull == m.to.hull {
		return nil
	}
	old, err := d.inBase(m.key)
	if old != nil { // as in a scan, a late change hides it as far as its hull goes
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
