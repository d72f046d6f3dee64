package router

import (
	"errors"
	"io/fs"
	"maps"
	"math"
	"path/filepath"
	"slices"
	"sync"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// commit catches up with the writes that came during the rewrite, and swaps the
// new shards and the new store in. Writes wait only for the last few to be
// replayed and for the swap.
func (w *rewrite) commit(ranges []span.Range) error {
	replaced := w.replaced(ranges)
	return w.catchUp(replaced, func() error { return w.swap(replaced) })
}

// locked calls finish with the cluster's permit and both locks, unless the dataset
// has been disturbed.
func (w *rewrite) locked(finish func() error) error {
	d := w.d
	done, err := d.permit(w.ctx, w.from.home.origin, w.altered, w.incoming == nil)
	if err != nil {
		return err
	}
	d.scanMu.Lock()
	defer d.scanMu.Unlock()
	d.writeMu.Lock()
	disturbed := w.checkUndisturbed()
	if err = disturbed; err == nil {
		err = finish()
	}
	w.dropJournal()
	d.writeMu.Unlock()
	done()
	if disturbed == nil { // writes needn't wait for the ledger
		d.remember(d.entries)
	}
	return err
}

// swap makes the next home the dataset's. It needs both locks.
func (w *rewrite) swap(replaced []*entry) error {
	d := w.d
	old, next := d.home, w.next
	next.retire = slices.Clone(old.retire)
	for _, e := range replaced {
		next.retire = append(next.retire, e.name)
	}
	s := next.state()
	s.Publish, s.Retire = w.written, next.retire
	err := writeState(d.router.disk, d.inHome(stateName), s)
	if err != nil {
		if onDisk, readErr := readState(d.inHome(stateName)); readErr == nil && onDisk.Store == old.store.name && onDisk.Expired == instant(old.expired) {
			return err
		}
	}

	// From here on the rewrite stands. What fails now, recovery finishes.
	w.outcome.Shards, w.written, w.next = append(w.outcome.Shards, w.written...), nil, nil
	entries := maps.Clone(d.entries)
	if err == nil {
		err = w.install(entries)
	}
	if err != nil {
		next.release()
		d.setHome(nil)
		d.fail(err)
		return err
	}
	for _, e := range replaced {
		e.retired.Store(true)
		delete(entries, e.name)
	}
	if len(w.altered) > 0 {
		d.census = nil
	}
	old.store.obsolete.Store(old.store != next.store)
	if w.late {
		d.upkeep.wrote(d.router.opts.Now(), true)
	}
	d.setHome(next)
	d.setEntries(entries)
	d.publish(func(_, _ *view) (changes []cache.Footprint) {
		for _, r := range w.altered {
			changes = append(changes, cache.Within(r))
		}
		return changes
	})
	return nil
}

// install moves the new shards into place and adds them to entries.
func (w *rewrite) install(entries map[string]*entry) error {
	d, names := w.d, w.outcome.Shards
	if err := d.moveOut(names); err != nil {
		return err
	}
	for i, name := range names {
		path := filepath.Join(d.dir, name)
		stamp, _ := stampOf(path, fs.ModeDir) // without one, the next scan opens it again
		shard, err := d.router.native.Open(d.router.ctx, path)
		if err != nil {
			for _, opened := range names[:i] {
				entries[opened].release()
			}
			return err
		}
		entries[name] = d.newEntry(name, stamp+d.settings.sections, shard)
	}
	return nil
}

// replaced returns the shards that win no time once the rewrite is done.
func (w *rewrite) replaced(ranges []span.Range) []*entry {
	rewritten, stays := coalesce(ranges), map[*entry]bool{}
	for _, p := range storedPieces(w.from) {
		stays[p.entry] = stays[p.entry] || !covers(rewritten, p.Range)
	}
	maps.DeleteFunc(stays, func(_ *entry, stay bool) bool { return stay })
	return slices.Collect(maps.Keys(stays))
}

func storedPieces(v *view) []*piece {
	return slices.DeleteFunc(slices.Clone(v.own), func(p *piece) bool { return p.role != storedShard })
}

// catchUp replays the journal onto the new store. When no write is left to replay, it
// calls then with both locks, so that none comes.
func (w *rewrite) catchUp(replaced []*entry, then func() error) error {
	d := w.d
	future, err := w.futureView(replaced)
	if err != nil {
		return err
	}
	release := sync.OnceFunc(func() { future.release() })
	defer release()
	replay := func(changes []active.Change) error {
		// Looking the keys up again finds the versions that the rewrite brought in.
		if err := future.resolve(w.ctx, changes, nil); err != nil {
			return err
		}
		if err := w.next.store.Replay(changes); err != nil {
			return err
		}
		if slices.ContainsFunc(changes, future.isLate) {
			w.late = true
		}
		before := future
		future = before.afterWrite()
		before.release()
		return nil
	}

	for size := math.MaxInt; size > lastRound; {
		d.writeMu.Lock()
		size = min(d.journal.Len(), d.journal.allowance)
		round := d.beginRound(max(size/2, lastRound))
		d.writeMu.Unlock()
		if err := errors.Join(round.Each(replay), round.Close()); err != nil {
			return err
		}
	}
	return w.locked(func() error {
		if err := d.journal.Each(replay); err != nil {
			return err
		}
		release()
		return then()
	})
}

// futureView shows this node's shards as they will be after the commit.
func (w *rewrite) futureView(replaced []*entry) (*view, error) {
	gone := make(map[*entry]bool, len(replaced))
	for _, e := range replaced {
		gone[e] = true
	}
	entries := slices.DeleteFunc(slices.Clone(w.from.entries), func(e *entry) bool { return gone[e] || !w.next.owns(e) })
	for _, name := range w.written {
		shard, err := w.d.router.native.Open(w.ctx, w.d.inHome(name))
		if err != nil {
			return nil, err
		}
		e := &entry{name: name, info: shard.Info(), shard: shard}
		e.free = func() { _ = shard.Close() } // it was only read
		defer e.release()
		entries = append(entries, e)
	}
	return newView(content{dataset: w.d.name, entries: entries, home: w.next, holds: holdsRecords}), nil
}

// checkUndisturbed fails if this node's shards aren't those that were read.
func (w *rewrite) checkUndisturbed() error {
	now := w.d.current.Load()
	if err := errors.Join(w.ctx.Err(), now.err); err != nil {
		return err
	}
	same := func(a, b *piece) bool { return a.entry == b.entry && a.Range == b.Range }
	if now.home != w.from.home || !now.home.store.Current() || !slices.EqualFunc(storedPieces(now), storedPieces(w.from), same) {
		return classed.Errorf(ErrConflict, "the shards of dataset %q changed on disk while they were being rewritten; nothing was done, so try again", w.d.name)
	}
	return nil
}
