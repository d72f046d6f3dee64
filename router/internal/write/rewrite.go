package write

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/pin"
	"github.com/timesplice/timesplice/router/internal/discover"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// Outcome tells what an import, a seal or a rebalance did.
type Outcome struct {
	Records   int64    `json:"records"`   // imported
	Unchanged int64    `json:"unchanged"` // of those, how many were there already
	Shards    []string `json:"shards"`    // the directory entries that were written
	Largest   int64    `json:"largest"`   // the records in the largest of them
	Notices   []string `json:"notices"`
}

// NewOutcome returns the outcome of a rewrite that did nothing.
func NewOutcome() Outcome { return Outcome{Shards: []string{}, Notices: []string{}} }

// Rewrite replaces some of this node's shards, and its active store, with new ones built
// from a view. Nothing is visible, or survives a crash, before the commit.
type Rewrite struct {
	w    *Writer
	ctx  context.Context
	from view // empty while the rewrite waits in [Rewrite.awaitTurn]

	incoming iter.Seq[*shardstore.Record] // records of an import, in key order
	names    expr.Names                   // for the new shards and the next state
	namesIDs bool                         // the sources of the incoming records have a name of their own for the id
	progress func(done int64)
	memory   int64         // for planning
	align    calendar.Grid // its unit and its zone, where set, replace the dataset's
	byBytes  bool          // plans need the bytes of each record
	chosen   []span.Range  // the time whose cuts a user has asked for
	altered  []span.Range  // where answers will change; usually nowhere
	spared   span.Range    // the time in which a fold merges no shard with its neighbours

	next    *local.State // until it is committed
	written []string     // the new shards, which are in the local directory until the commit
	late    bool         // whether the replay has made late changes
	outcome Outcome
	// obsolete are the shards and the store that the commit has replaced. Their last readers delete them.
	obsolete []*pin.Pin
}

// Rewrite waits for the dataset's turn, and calls do. What do hasn't committed is discarded.
func (w *Writer) Rewrite(ctx context.Context, do func(*Rewrite) error) (outcome Outcome, err error) {
	err = w.holding(ctx, w.rewriting, func(ctx context.Context) error {
		v, err := w.lock()
		if err != nil {
			return err
		}
		w.beginRound(max(w.config.ShardRecords, w.config.MinAllowance))
		w.mu.Unlock()

		r := &Rewrite{w: w, ctx: ctx, from: v, names: v.names(), memory: w.config.Memory, outcome: NewOutcome()}
		defer r.discard()
		err = do(r)
		outcome = r.outcome
		return err
	})
	return outcome, err
}

func (r *Rewrite) discard() {
	r.forgoCommit()
	if r.next != nil {
		r.next.Abandon(r.from.Local)
	}
	for _, name := range r.written {
		_ = r.w.dataset.Disk.RemoveAll(r.w.parts.Dir.Join(name)) // or else the next start does
	}
	if r.from.View != nil {
		r.from.Release()
	}
}

// forgoCommit stops journaling writes once r will commit nothing more, so that no writer waits for a replay.
func (r *Rewrite) forgoCommit() {
	r.w.mu.Lock()
	defer r.w.mu.Unlock()
	r.w.dropJournal()
}

func (r *Rewrite) notice(format string, args ...any) {
	r.outcome.Notices = append(r.outcome.Notices, fmt.Sprintf(format, args...))
}

// run writes a sealed shard for each of the ascending ranges, starts the active shard at cut,
// and commits. The ranges must cover the time that the active shard gives up.
func (r *Rewrite) run(ranges []span.Range, cut span.Time) error {
	if err := r.fill(ranges, cut, func() (*active.Store, error) { return r.beginState(ranges, cut) }); err != nil {
		return err
	}
	return r.catchUpAndCommit(r.replacedBy(ranges))
}

// beginState makes the next local state, and returns its empty store.
func (r *Rewrite) beginState(ranges []span.Range, cut span.Time) (*active.Store, error) {
	store, err := r.w.parts.Dir.NewStore(cut)
	if err != nil {
		return nil, err
	}
	next := r.from.Local.Next(store)
	next.Generation += uint64(len(ranges))
	next.Names = r.names
	next.Chosen = coalesce(slices.SortedFunc(slices.Values(slices.Concat(next.Chosen, r.chosen)), byStart))
	if len(ranges) > 0 {
		if ranges[0].Start < next.Floor || r.from.activeStart() == span.Min {
			next.Floor = ranges[0].Start
		}
		next.Expired = min(next.Expired, ranges[0].Start)
	}
	r.next = next
	return store.Store, nil
}

// keepStore makes and returns the next local state, for a rewrite that leaves the active store as it is.
func (r *Rewrite) keepStore() *local.State {
	r.from.Local.Store.Pin.Retain()
	r.next = r.from.Local.Next(r.from.Local.Store)
	return r.next
}

// replacedBy returns the shards that have no piece left once the ranges are rewritten.
func (r *Rewrite) replacedBy(ranges []span.Range) []*layout.Entry {
	rewritten, stays := coalesce(ranges), map[*layout.Entry]bool{}
	for _, p := range r.from.sealed() {
		stays[p.Entry] = stays[p.Entry] || !covers(rewritten, p.Range)
	}
	maps.DeleteFunc(stays, func(_ *layout.Entry, stay bool) bool { return stay })
	return slices.Collect(maps.Keys(stays))
}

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

// commit gets the cluster's permit, pauses scans and writes, calls finish unless that is nil, and
// makes r.next the dataset's state.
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
		if finish != nil {
			if err := finish(); err != nil {
				return err
			}
		}
		committed, err := w.parts.Scanner.Commit(discover.Commit{Local: r.next, Written: r.written, Replaced: replaced, Altered: r.altered})
		if committed {
			r.obsolete = append(r.obsolete, &r.from.Local.Store.Pin)
			for _, e := range replaced {
				r.obsolete = append(r.obsolete, &e.Pin)
			}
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
