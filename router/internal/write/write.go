package write

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/plan"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// Batch is records that have been checked, and have their ids.
type Batch struct {
	changes []active.Change
	given   []shardstore.Record
}

// NewBatch checks the records. A record without an id gets a fresh one.
func NewBatch(records []shardstore.Record) (Batch, error) {
	changes := make([]active.Change, len(records))
	// Fresh ids count up, so records with one start keep the order of the batch.
	prefix, digits := datadir.RandomID()+"-", len(strconv.Itoa(len(records)))
	for i := range records {
		c := &changes[i]
		c.Record = records[i].Clone()
		if c.ID == "" {
			c.ID = fmt.Sprintf("%s%0*d", prefix, digits, i+1)
		}
		if err := c.Check(); err != nil {
			return Batch{}, invalid("record %d: %w", i+1, err)
		}
	}
	return Batch{changes, records}, nil
}

// Write stores the batch, and returns once it is on disk.
func (w *Writer) Write(ctx context.Context, b Batch) error {
	if len(b.changes) == 0 {
		return nil
	}
	if v, err := w.parts.Views.Pin(); err == nil { // change reports a failure to pin
		err = view{v}.checkForeignKeys(ctx, inKeyOrder(b.given))
		if v.Release(); err != nil {
			return err
		}
	}
	return w.change(ctx, func(view) ([]active.Change, error) { return b.changes, nil })
}

// change applies what prepare returns for the current view. It may call prepare several times.
func (w *Writer) change(ctx context.Context, prepare func(view) ([]active.Change, error)) error {
	resolved := func(v view) ([]active.Change, error) {
		changes, err := prepare(v)
		if err != nil {
			return nil, err
		}
		return changes, v.resolve(ctx, changes, v.checkChange)
	}
	if err := w.fetchArchived(resolved); err != nil {
		return err
	}
	for {
		if again, err := w.tryChange(ctx, resolved); !again {
			return err
		}
	}
}

// fetchArchived resolves a change once without the write lock. That caches what the change needs of
// archived shards, so that other writes don't wait for a bucket that is slow or down.
func (w *Writer) fetchArchived(resolved func(view) ([]active.Change, error)) error {
	v := w.current()
	defer v.Release()
	if v.Err == nil && v.Local != nil && v.Local.HasStubs {
		if _, err := resolved(v); errors.Is(err, shardstore.ErrRemote) {
			return err
		}
	}
	return nil
}

// tryChange releases the write lock while it asks for a permit. It returns true if the
// dataset has changed meanwhile so that the permit no longer covers the change.
func (w *Writer) tryChange(ctx context.Context, resolved func(view) ([]active.Change, error)) (again bool, _ error) {
	v, err := w.lockWithRoom(ctx)
	if err != nil {
		return false, err
	}
	changes, err := resolved(v)
	if err != nil || len(changes) == 0 || w.parts.Permit == nil {
		defer w.unlock(v)
		if err == nil && len(changes) > 0 {
			err = w.apply(ctx, v, changes)
		}
		return false, err
	}
	origin, permitted := v.Local.Origin, v.touched(changes)
	w.unlock(v)
	done, err := w.parts.Permit(ctx, origin, permitted, false)
	if err != nil {
		return false, err
	}

	w.mu.Lock()
	now := w.current()
	defer w.unlock(now)
	defer done()
	if !now.writable() || now.Local.Origin != origin || w.journal.full() {
		return true, nil
	}
	if now != v {
		if changes, err = resolved(now); err != nil || len(changes) == 0 {
			return false, err
		}
		if slices.ContainsFunc(now.touched(changes), func(r span.Range) bool { return !covers(permitted, r) }) {
			return true, nil
		}
	}
	return false, w.apply(ctx, now, changes)
}

// apply stores and publishes resolved changes. It needs the write lock, and v must be current.
func (w *Writer) apply(ctx context.Context, v view, changes []active.Change) error {
	var moves []plan.Move
	if w.parts.Planner.Indexed() || !w.parts.Results.Empty() {
		moves = v.moves(ctx, changes)
	}
	if err := w.store(v, changes); err != nil {
		return fmt.Errorf("can't write to dataset %q: %w", w.dataset.Name, err)
	}
	store, now, touched := v.Local.Store.View(), w.dataset.Now(), footprints(changes, moves)
	w.growth.add(now, store.Info().Records-v.Active.Info().Records)
	w.maintenance.noteWrite(now, slices.ContainsFunc(changes, v.isLate))
	if wait := w.maintenance.wait; wait != nil {
		wait.note(changes)
	}
	if v.Settings.Dedup && len(v.Own) < len(v.Pieces) {
		moves = nil // a record may duplicate one of another origin, and so move nothing
	}
	w.parts.Planner.Wrote(moves, func() { w.parts.Views.PublishWrite(store, touched) })
	w.startTasks()
	return nil
}

// store puts changes on disk, and in the journal if there is one.
func (w *Writer) store(v view, changes []active.Change) error {
	err := v.Local.Store.Apply(changes)
	switch {
	case errors.Is(err, active.ErrUnfinished):
		w.parts.Views.Fail(err) // until a scan finishes the batch
	case errors.Is(err, active.ErrTooLarge):
		return classed.Errorf(classed.ErrTooLarge, "%w", err)
	case err != nil:
		return err
	}
	if w.journal != nil {
		w.journal.Append(changes)
	}
	return err // nil, or ErrUnfinished
}

// footprints returns the cached results that the changes affect. Without their moves, each
// change may have replaced a record of any length.
func footprints(changes []active.Change, moves []plan.Move) []cache.Footprint {
	if moves == nil {
		first := slices.MinFunc(changes, func(a, b active.Change) int { return cmp.Compare(a.Start, b.Start) })
		return []cache.Footprint{cache.Within(span.Range{Start: first.Start, End: span.Max})}
	}
	touched := make([]cache.Footprint, len(changes))
	for i := range changes {
		key := changes[i].Key()
		touched[i] = cache.During(moves[i].From.Hull(moves[i].To)).Keys(key, key)
	}
	return touched
}
