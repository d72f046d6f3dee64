package router

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"
	"strconv"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// Write stores the records in a dataset, which it makes if need be. It returns
// once all are on disk. If it fails none is stored, though a fault of the disk may
// leave all of them; never a part. A record replaces the one with the same key, and
// a record without an id gets a fresh one. A key that a foreign store holds is
// refused with [ErrConflict]. Writes that outrun a rewrite wait, and at length fail with [ErrBusy].
func (r *Router) Write(ctx context.Context, dataset string, records []shardstore.Record) error {
	changes := make([]active.Change, len(records))
	// Fresh ids count up, so records with one start keep the order of the batch.
	prefix, digits := randomID()+"-", len(strconv.Itoa(len(records)))
	for i := range records {
		c := &changes[i]
		c.Record = records[i].Clone()
		if c.ID == "" {
			c.ID = fmt.Sprintf("%s%0*d", prefix, digits, i+1)
		}
		if err := c.Check(); err != nil {
			return classed.Errorf(ErrInvalid, "record %d: %w", i+1, err)
		}
	}
	return r.change(ctx, dataset, func(d *Dataset) error {
		if v, err := d.view(); err == nil { // else the write finds out what is wrong
			err = v.checkForeignKeys(ctx, inKeyOrder(records))
			if v.release(); err != nil {
				return err
			}
		}
		return d.write(ctx, changes)
	})
}

func (d *Dataset) write(ctx context.Context, changes []active.Change) error {
	if len(changes) == 0 {
		return nil
	}
	return d.makeChanges(ctx, func(*view) ([]active.Change, error) { return changes, nil })
}

// Delete removes the record with that key from this node's origin. It fails
// with [ErrConflict] if only another origin holds the key.
func (d *Dataset) Delete(ctx context.Context, key shardstore.Key) error {
	if err := (&shardstore.Record{ID: key.ID, Start: key.Start, End: key.Start}).Check(); err != nil {
		return classed.Errorf(ErrInvalid, "%w", err)
	}
	if isDir(d.inHome("")) {
		if done, err := d.deleteOwn(ctx, key); done || err != nil {
			return err
		}
	}
	rows, err := d.Records(ctx, Query{Range: span.At(key.Start), Cursor: position{Key: key}.cursor()})
	if err != nil {
		return err
	}
	defer rows.Close()
	for found := rows.Next(); found != nil && found.Key() == key; found = rows.Next() {
		if h := rows.view.home; h == nil || rows.last.origin != h.origin {
			return classed.Errorf(ErrConflict, "record %q belongs to origin %s, and a node changes only its own: delete it in that store, or on the node that wrote it", key.ID, rows.last.origin)
		}
	}
	if rows.Err() != nil {
		return rows.Err()
	}
	return classed.Errorf(ErrNotFound, "there is no record with the id %q and the start %s", key.ID, key.Start)
}

func (d *Dataset) deleteOwn(ctx context.Context, key shardstore.Key) (done bool, err error) {
	err = d.makeChanges(ctx, func(v *view) ([]active.Change, error) {
		old, err := v.previous(ctx, key)
		if err != nil {
			return nil, err
		}
		if done = old.record != nil; !done {
			return nil, v.checkCovered(span.At(key.Start))
		}
		return []active.Change{{Record: shardstore.Record{ID: key.ID, Start: key.Start, End: key.Start}, Deleted: true}}, nil
	})
	return done, err
}

// makeChanges applies what prepare returns for the current view. It may call prepare several times.
func (d *Dataset) makeChanges(ctx context.Context, prepare func(*view) ([]active.Change, error)) error {
	resolved := func(v *view) ([]active.Change, error) {
		changes, err := prepare(v)
		if err != nil {
			return nil, err
		}
		return changes, v.resolve(ctx, changes, v.checkChange)
	}
	for {
		if again, err := d.tryChanges(ctx, resolved); !again {
			return err
		}
	}
}

// tryChanges lets go of writeMu while it asks the cluster for a permit. It reports
// whether the dataset has changed meanwhile so that the permit doesn't do.
func (d *Dataset) tryChanges(ctx context.Context, resolved func(*view) ([]active.Change, error)) (again bool, _ error) {
	v, err := d.lockForChange(ctx)
	if err != nil {
		return false, err
	}
	defer d.writeMu.Unlock()
	changes, err := resolved(v)
	if err != nil || len(changes) == 0 {
		return false, err
	}
	ranges := d.touched(v, changes)
	if len(ranges) == 0 {
		return false, d.apply(ctx, v, changes)
	}

	d.writeMu.Unlock()
	done, err := d.permit(ctx, v.home.origin, ranges, false)
	d.writeMu.Lock()
	if err != nil {
		return false, err
	}
	defer done()
	now := d.current.Load()
	if !now.writable() || now.home.origin != v.home.origin || d.journal.full() {
		return true, nil
	}
	if now != v {
		if changes, err = resolved(now); err != nil || len(changes) == 0 {
			return false, err
		}
		if slices.ContainsFunc(d.touched(now, changes), func(r span.Range) bool { return !covers(ranges, r) }) {
			return true, nil
		}
	}
	return false, d.apply(ctx, now, changes)
}

// writable is false also for a store that was deleted under us, which would take a write and lose it.
func (v *view) writable() bool { return v.err == nil && v.home != nil && v.home.store.Current() }

// lockForWrite takes writeMu and returns the current view, which has a home.
func (d *Dataset) lockForWrite() (*view, error) {
	for tried := false; ; tried = true {
		d.writeMu.Lock()
		if v := d.current.Load(); v.writable() {
			return v, nil
		}
		d.writeMu.Unlock()
		if tried {
			return nil, classed.Errorf(ErrUnavailable, "dataset %q can't be written: its directory is changing", d.name)
		}
		if err := d.needHome(); err != nil {
			return nil, err
		}
	}
}

// apply stores resolved changes and shows them. It needs writeMu, and v must be current.
func (d *Dataset) apply(ctx context.Context, v *view, changes []active.Change) error {
	var moves []move
	if d.census != nil || !d.results.Empty() {
		moves = v.moves(ctx, changes)
	}
	if err := d.store(v, changes); err != nil {
		return fmt.Errorf("can't write to dataset %q: %w", d.name, err)
	}
	// With dedup, a record may or may not add to those of other origins.
	if d.census != nil && (v.settings.Dedup && len(v.own) < len(v.pieces) || !d.census.add(moves)) {
		d.census = nil
	}
	next, now := v.afterWrite(), d.router.opts.Now()
	d.growth.add(now, next.head.Info().Records-v.head.Info().Records)
	d.upkeep.wrote(now, slices.ContainsFunc(changes, v.isLate))
	d.show(next, writeFootprints(changes, moves))
	d.considerUpkeep()
	return nil
}

// store puts changes on disk, and in the journal of a rewrite that is under way.
func (d *Dataset) store(v *view, changes []active.Change) error {
	err := v.home.store.Apply(changes)
	switch {
	case errors.Is(err, active.ErrUnfinished):
		d.fail(err) // until a reconcile settles it
	case errors.Is(err, active.ErrTooLarge):
		return classed.Errorf(ErrTooLarge, "%w", err)
	case err != nil:
		return err
	}
	if d.journal != nil {
		d.journal.Append(changes)
	}
	return err
}

func (v *view) isLate(c active.Change) bool { return c.Start < v.activeStart() }

// resolve tells each late change how far the versions that it replaces reach,
// and has check, if there is one, approve of it.
func (v *view) resolve(ctx context.Context, changes []active.Change, check func(*active.Change, version) error) error {
	sealedUntil := v.activeStart()
	for i := range changes {
		c := &changes[i]
		c.Until = span.Min
		if c.Start >= sealedUntil {
			continue
		}
		old, err := v.previous(ctx, c.Key())
		if err != nil {
			return err
		}
		c.Until = old.until
		if check != nil {
			if err := check(c, old); err != nil {
				return fmt.Errorf("record %q: %w", c.ID, err)
			}
		}
	}
	return nil
}

// move is the extent of a key before and after a change. Either may be empty.
type move struct{ from, to span.Range }

// moves returns the move of each change, or nil if they can't be told.
func (v *view) moves(ctx context.Context, changes []active.Change) []move {
	moves, batch := make([]move, len(changes)), make(map[shardstore.Key]span.Range, len(changes))
	for i := range changes {
		change, m := &changes[i], &moves[i]
		var again bool
		if m.from, again = batch[change.Key()]; !again {
			old, err := v.previous(ctx, change.Key())
			if err != nil {
				return nil
			}
			m.from = old.extent()
		}
		if !change.Deleted && change.Extent().End > v.expired() {
			m.to = change.Extent()
		}
		batch[change.Key()] = m.to
	}
	return moves
}

// version is what this node's origin holds under a key.
type version struct {
	record *shardstore.Record // nil if nothing
	until  span.Time          // how far it, or a version that it hides, reaches
	late   bool               // whether it comes from the overlay
}

func (old version) extent() span.Range {
	if old.record == nil {
		return span.Range{}
	}
	return old.record.Extent()
}

// ownFrom returns this node's pieces from the first that ends after t. There
// always is one, since the active shard runs to +∞.
func (v *view) ownFrom(t span.Time) []*piece {
	return v.own[sort.Search(len(v.own), func(i int) bool { return v.own[i].End > t }):]
}

func (v *view) previous(ctx context.Context, key shardstore.Key) (version, error) {
	p, old := v.ownFrom(key.Start)[0], version{until: span.Min}
	if p.err != nil {
		return old, p.blame(p.err)
	}
	change, err := v.head.LateChange(key)
	if change != nil && change.Hull().End <= v.expired() { // it came while its shard was being dropped
		change = nil
	}
	if change != nil {
		old.until, old.late = change.Until, true
		if !change.Deleted {
			old.record = &change.Record
		}
	} else if base := v.base(p.entry); base != nil && err == nil {
		if old.record, err = base.Get(ctx, key); old.record != nil {
			old.until = old.extent().End
		}
	}
	if err != nil && ctx.Err() == nil {
		err = p.blame(err)
	}
	return old, err
}

// checkChange refuses a change that touches removed time. A record that reaches
// from expired time into kept time is still there, and so can still be changed.
func (v *view) checkChange(c *active.Change, old version) error {
	touched := old.extent().Hull(c.Extent())
	if old.extent().End > v.expired() && old.record != nil {
		touched.Start = max(touched.Start, v.expired())
	}
	return v.checkCovered(touched)
}

// checkCovered refuses a change to r if a shard that covered some of it has
// been removed: the change couldn't reach that shard, should it come back.
func (v *view) checkCovered(r span.Range) error {
	if i := slices.IndexFunc(v.removed, r.Overlaps); i >= 0 {
		return v.errRemoved(v.removed[i])
	}
	return nil
}

func (v *view) errRemoved(r span.Range) error {
	if r.End <= v.expired() {
		return classed.Errorf(ErrConflict, "the time before %s has expired: start it afresh with import --force, after lengthening the retention", r.End)
	}
	return classed.Errorf(ErrConflict, "the shard for %s was removed: put it back, or start that time afresh with import --force", r)
}
