package router

import (
	"context"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// Seal folds the late changes into new generations of their shards, and seals
// what the active shard holds. After it, copying the sealed shards copies every
// record, but for a few that are dated in the future: those stay active.
func (d *Dataset) Seal(ctx context.Context) (Outcome, error) {
	if !isDir(d.inHome("")) { // nothing was ever written here
		return inspect(d, span.All(), func(*view) (Outcome, error) { return newOutcome(), nil })
	}
	w, err := d.beginRewrite(ctx)
	if err != nil {
		return Outcome{}, err
	}
	defer w.end()

	start := w.from.activeStart()
	extents, horizon, err := w.activeExtents()
	if err != nil {
		return Outcome{}, err
	}
	cut, due := start, startingBy(extents, horizon)
	if due > 0 {
		cut = max(cut, extents[due-1].Start+1)
	}
	w.noteFuture(len(extents) - max(due, startingBy(extents, start)))
	err = w.fold(cut)
	return w.outcome, err
}

func newOutcome() Outcome { return Outcome{Shards: []string{}, Notices: []string{}} }

func (w *rewrite) noteFuture(n int) {
	if n > 0 {
		w.notice("records dated in the future stay in the active shard, so that the present isn't sealed: %d", n)
	}
}

// activeExtents returns the extents in the active shard, by start, and the
// latest start that may be sealed. That is now, so that a few mistyped dates
// don't turn every write of today into a late one. If more than half a shard
// lies in the future, such dates are the rule, and only that many are spared.
func (w *rewrite) activeExtents() (extents []span.Range, horizon span.Time, err error) {
	err = w.deal([]span.Range{{Start: w.from.activeStart(), End: span.Max}}, hand{need: shardstore.NeedKeys, take: func(_ int, r *shardstore.Record) error {
		extents = append(extents, r.Extent())
		return nil
	}})
	horizon = span.FromTime(w.d.router.opts.Now())
	if last := len(extents) - 1 - w.d.limit(w.from)/2; last >= 0 {
		horizon = max(horizon, extents[last].Start)
	}
	return extents, horizon, err
}

// startingBy counts the extents that start at t or before.
func startingBy(extents []span.Range, t span.Time) int {
	return sort.Search(len(extents), func(i int) bool { return extents[i].Start > t })
}
