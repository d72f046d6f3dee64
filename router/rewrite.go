package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// About what a rewrite takes of memory: for the shard that it writes, and for planning each record.
const rewriteBytes, extentBytes = 16 << 20, 64

// rewrite replaces some of this node's shards, and its active store, with new
// ones built from a view. Reads and writes go on meanwhile; the writes are
// journalled and replayed. Nothing shows, or survives a crash, before the commit.
type rewrite struct {
	d    *Dataset
	ctx  context.Context
	stop func()
	from *view // nil while it waits in [rewrite.awaitTurn]
	// incoming are records to lay over those of the view, in key order.
	incoming iter.Seq[*shardstore.Record]
	progress func(done int64)
	memory   int64 // for planning
	// chosen is the time whose cuts somebody has asked for.
	chosen []span.Range
	// altered is where answers will differ. Mostly they don't.
	altered []span.Range

	next    *home    // not yet the dataset's
	written []string // the new shards, which lie in the home until the commit
	late    bool     // whether the replay has made late changes
	outcome Outcome
}

// beginRewrite waits for its turn. The caller must end the rewrite.
func (d *Dataset) beginRewrite(ctx context.Context) (*rewrite, error) {
	select {
	case d.rewriting <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	v, err := d.lockForWrite()
	if err != nil {
		<-d.rewriting
		return nil, err
	}
	defer d.writeMu.Unlock()
	v.retain()
	d.beginRound(max(d.router.opts.ShardRecords, d.router.opts.leastAllowance))

	ctx, cancel := context.WithCancel(ctx)
	unlink := context.AfterFunc(d.ctx, cancel)
	w := &rewrite{d: d, ctx: ctx, from: v, memory: d.router.opts.Memory, outcome: newOutcome()}
	w.stop = func() {
		unlink()
		cancel()
	}
	return w, nil
}

// end throws away whatever hasn't been committed.
func (w *rewrite) end() {
	w.stop()
	w.forgoCommit()
	if w.next != nil {
		if w.next.store != w.from.home.store {
			w.next.store.obsolete.Store(true)
		}
		w.next.release()
	}
	for _, name := range w.written {
		_ = w.d.router.disk.RemoveAll(w.d.inHome(name)) // or else the next start does
	}
	if w.from != nil {
		w.from.release()
	}
	<-w.d.rewriting
}

// forgoCommit says that w will commit nothing from now on, so that no writer waits for it.
func (w *rewrite) forgoCommit() {
	w.d.writeMu.Lock()
	defer w.d.writeMu.Unlock()
	w.dropJournal()
}

// dropJournal lets writers go on unrecorded. It needs writeMu.
func (w *rewrite) dropJournal() {
	if last := w.d.beginRound(0); last != nil {
		_ = last.Close() // or else the next start deletes its file
	}
}

func (w *rewrite) notice(format string, args ...any) {
	w.outcome.Notices = append(w.outcome.Notices, fmt.Sprintf(format, args...))
}

// run writes a sealed shard for each of the ranges, which ascend, and starts the
// active shard at cut. The ranges must cover what the active shard gives up.
func (w *rewrite) run(ranges []span.Range, cut span.Time) error {
	if err := w.fill(ranges, cut, func() (*active.Store, error) { return w.beginHome(ranges, cut) }); err != nil {
		return err
	}
	return w.commit(ranges)
}

// beginHome makes the next home, and returns its empty store.
func (w *rewrite) beginHome(ranges []span.Range, cut span.Time) (*active.Store, error) {
	s := w.from.home.state()
	s.Store = newStoreName()
	store, err := w.d.router.stores.Create(w.d.router.disk, w.d.inHome(s.Store), cut)
	if err != nil {
		return nil, errors.Join(err, w.d.router.disk.RemoveAll(w.d.inHome(s.Store)))
	}
	w.next = newHome(s, w.d.newStore(s.Store, store))
	w.advance(w.next, ranges)
	return store, nil
}

// advance changes what h knows of its time as writing the ranges does.
func (w *rewrite) advance(h *home, ranges []span.Range) {
	h.generation += uint64(len(ranges))
	h.chosen = coalesce(slices.SortedFunc(slices.Values(slices.Concat(h.chosen, w.chosen)), byStart))
	if len(ranges) > 0 {
		if ranges[0].Start < h.floor || w.from.activeStart() == span.Min {
			h.floor = ranges[0].Start
		}
		h.expired = min(h.expired, ranges[0].Start)
	}
}

func byStart(a, b span.Range) int { return cmp.Compare(a.Start, b.Start) }

// keepLateChanges carries over the late changes that touch sealed time outside
// the ranges, where no new shard has taken them in.
func (w *rewrite) keepLateChanges(store *active.Store, ranges []span.Range) error {
	rewritten, sealed := coalesce(ranges), span.Range{Start: w.from.expired(), End: w.from.activeStart()}
	kept := batcher{flush: store.Retain}
	for c, err := range w.from.head.LateChanges(w.ctx, span.All()) {
		if err == nil && c.Hull().Overlaps(sealed) && !covers(rewritten, c.Hull().Intersect(sealed)) {
			err = kept.add(active.Change{Record: c.Clone(), Deleted: c.Deleted, Until: c.Until})
		}
		if err != nil {
			return err
		}
	}
	return kept.finish()
}

// batcher gathers changes, to store them in few transactions and little memory.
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

// coalesce joins those of the ascending ranges that meet or overlap.
func coalesce(ranges []span.Range) []span.Range {
	var joined []span.Range
	for _, r := range ranges {
		if last := len(joined) - 1; last >= 0 && joined[last].End >= r.Start {
			joined[last].End = max(joined[last].End, r.End)
		} else {
			joined = append(joined, r)
		}
	}
	return joined
}

// covers reports whether r lies within one of the ascending ranges.
func covers(ranges []span.Range, r span.Range) bool {
	i := sort.Search(len(ranges), func(i int) bool { return ranges[i].End > r.Start })
	return i < len(ranges) && ranges[i].Start <= r.Start && r.End <= ranges[i].End
}
