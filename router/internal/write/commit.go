package write

import (
	"errors"
	"math"
	"slices"
	"sync"

	"github.com/timesplice/timesplice/router/internal/discover"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// catchUpAndCommit replays the journal onto the new store, and commits. Writers wait only for
// the last round and for the commit itself.
func (r *Rewrite) catchUpAndCommit(replaced []*layout.Entry) error {
	w := r.w
	future, err := r.futureView(replaced)
	if err != nil {
		return err
	}
	release := sync.OnceFunc(func() { future.Release() })
	defer release()
	replay := func(changes []active.Change) error {
		// The keys are looked up again, since an import may have added versions of them.
		if err := future.resolve(r.ctx, changes, nil); err != nil {
			return err
		}
		if err := r.next.Store.Replay(changes); err != nil {
			return err
		}
		r.late = r.late || slices.ContainsFunc(changes, future.isLate)
		before := future
		future.View = before.AfterWrite(r.next.Store.View())
		before.Release()
		return nil
	}

	for size := math.MaxInt; size > LastRound; {
		w.mu.Lock()
		size = min(w.journal.Len(), w.journal.allowance)
		round := w.beginRound(max(size/2, LastRound))
		w.mu.Unlock()
		if err := errors.Join(round.Each(replay), round.Close()); err != nil {
			return err
		}
	}
	return r.commit(replaced, func() error {
		defer release()
		return w.journal.Each(replay)
	})
}

// futureView shows this node's shards as they will be after the commit.
func (r *Rewrite) futureView(replaced []*layout.Entry) (view, error) {
	gone := make(map[*layout.Entry]bool, len(replaced))
	for _, e := range replaced {
		gone[e] = true
	}
	entries := slices.DeleteFunc(slices.Clone(r.from.Entries), func(e *layout.Entry) bool { return gone[e] || !r.from.Owns(e) })
	for _, name := range r.written {
		shard, err := r.w.dataset.Native.Open(r.ctx, r.w.parts.Dir.Join(name))
		if err != nil {
			return view{}, err
		}
		e := &layout.Entry{Name: name, Info: shard.Info(), Shard: shard}
		e.Free = func() { _ = shard.Close() } // it was only read
		defer e.Release()
		entries = append(entries, e)
	}
	return view{layout.NewView(layout.Content{Entries: entries, Local: r.next}, r.next.Store.View())}, nil
}

// commit gets the cluster's permit, pauses scans and writes, calls finish, and makes r.next
// the dataset's state.
func (r *Rewrite) commit(replaced []*layout.Entry, finish func() error) (err error) {
	w, done := r.w, func() {}
	if w.parts.Permit != nil && len(r.altered) > 0 {
		if done, err = w.parts.Permit(r.ctx, r.from.Local.Origin, r.altered, r.incoming == nil); err != nil {
			return err
		}
	}
	return w.parts.Scanner.PauseScans(func() error {
		defer done()
		w.mu.Lock()
		defer w.mu.Unlock()
		defer w.dropJournal()
		if err := r.checkUndisturbed(); err != nil {
			return err
		}
		if err := finish(); err != nil {
			return err
		}
		committed, err := w.parts.Scanner.Commit(discover.Commit{Local: r.next, Written: r.written, Replaced: replaced, Altered: r.altered})
		if committed {
			r.outcome.Shards, r.written, r.next = append(r.outcome.Shards, r.written...), nil, nil
			w.maintenance.changed = true
			if r.late {
				w.maintenance.noteWrite(w.dataset.Now(), true)
			}
			if len(r.altered) > 0 {
				w.parts.Planner.Discard()
			}
		}
		return err
	})
}

// checkUndisturbed fails if this node's shards are no longer those that the rewrite has read.
func (r *Rewrite) checkUndisturbed() error {
	now := view{r.w.parts.Views.Peek()}
	if err := errors.Join(r.ctx.Err(), now.Err); err != nil {
		return err
	}
	same := func(a, b *layout.Piece) bool { return a.Entry == b.Entry && a.Range == b.Range }
	if now.Local != r.from.Local || !now.Local.Store.Current() || !slices.EqualFunc(now.sealed(), r.from.sealed(), same) {
		return conflict("the shards of dataset %q changed on disk while they were being rewritten; nothing was done, so try again", r.w.dataset.Name)
	}
	return nil
}
