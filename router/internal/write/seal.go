package write

import (
	"cmp"
	"context"
	"io"
	"slices"
	"sort"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/pin"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

// readersPatience is how long a seal waits for the reads that still use the files that it has replaced.
const readersPatience = 250 * time.Millisecond

// Seal folds in the late changes, and seals the active shard except for a few future records. When
// it returns, no file holds a record that was deleted before, unless a notice says so.
func (w *Writer) Seal(ctx context.Context) (Outcome, error) {
	var done *Rewrite
	if _, err := w.Rewrite(ctx, func(r *Rewrite) error { done = r; return r.Seal() }); err != nil {
		return Outcome{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, readersPatience)
	defer cancel()
	if slices.ContainsFunc(done.obsolete, func(p *pin.Pin) bool { return !p.AwaitFree(ctx) }) {
		done.notice("the files that were replaced, with any deleted records in them, stay until the reads under way have ended")
	}
	done.noteSuperseded()
	done.noteArchived()
	return done.outcome, nil
}

// Seal is the rewrite of [Writer.Seal].
func (r *Rewrite) Seal() error {
	start := r.from.activeStart()
	extents, horizon, err := r.activeExtents()
	if err != nil {
		return err
	}
	startingBy := func(t span.Time) int {
		return sort.Search(len(extents), func(i int) bool { return extents[i].Start > t })
	}
	cut, due := start, startingBy(horizon)
	if due > 0 {
		cut = max(cut, extents[due-1].Start+1)
		if len(r.from.sealed()) == 0 { // crossing records may have outlasted the shards that they started in
			cut = max(cut, start+1)
		}
	}
	r.noteFuture(len(extents) - max(due, startingBy(start)))
	if err = r.foldIf(anyChange, cut); err == nil && r.obsolete == nil && r.from.Active.Written() {
		err = r.run(nil, start) // only a new store is free of deleted records
	}
	return err
}

func (r *Rewrite) noteFuture(n int) {
	if n > 0 {
		r.notice("records dated in the future stay in the active shard, so that the present isn't sealed: %d", n)
	}
}

// activeExtents returns the extents in the active shard, by start, and the latest start that
// may be sealed. That is now, so that a few mistyped dates don't make every later write a late
// one. If more than half a shard is in the future, only that many records stay unsealed.
func (r *Rewrite) activeExtents() (extents []span.Range, horizon span.Time, err error) {
	own, err := r.ownRows([]span.Range{{Start: r.from.activeStart(), End: span.Max}}, shardstore.NeedKeys)
	if err != nil {
		return nil, 0, err
	}
	defer own.Close()
	for record := own.Next(); record != nil; record = own.Next() {
		extents = append(extents, record.Extent())
	}
	horizon = r.w.now()
	if last := len(extents) - 1 - r.w.limit(r.from)/2; last >= 0 {
		horizon = max(horizon, extents[last].Start)
	}
	return extents, horizon, cmp.Or(own.Err(), r.ctx.Err())
}

// limit returns the most records for the active shard of v. A limit on bytes is converted by
// the records' present mean size.
func (w *Writer) limit(v view) int {
	limit := w.config.ShardRecords
	if info, bytes := v.Active.Info(), v.Settings.Rollover.Bytes; bytes > 0 && info.Bytes > 0 {
		limit = int(max(1, min(float64(limit), float64(bytes)/float64(info.Bytes)*float64(info.Records))))
	}
	return limit
}

// rollBySize seals full shards from the beginning of the active shard.
func (r *Rewrite) rollBySize() error {
	r.w.shrinkAllowance(rolloverShare)
	start, limit := r.from.activeStart(), r.w.limit(r.from)
	extents, horizon, err := r.activeExtents()
	if err != nil || len(extents) <= limit {
		return err
	}
	x := splitplan.New(extents).From(start)
	cuts := x.Roll(limit, horizon)
	if peak, at := x.Floor(); peak > limit {
		r.notice("the limit of %d records in a shard is raised: %d overlap at %s", limit, peak, at)
	} else if cuts.Largest() > limit {
		r.notice("the limit of %d records in a shard is raised: a cut would copy more than it seals, or seal the future", limit)
	}
	if len(cuts.Splitters) == 0 {
		return nil
	}
	ranges := split(span.Range{Start: start, End: span.Max}, extents[0].Start, cuts.Splitters)
	sealed, rest := ranges[:len(ranges)-1], ranges[len(ranges)-1]
	if limit < r.w.config.ShardRecords {
		r.chosen = sealed
	}
	return r.run(sealed, rest.Start)
}

// rollByAge seals a shard for each period of the active shard that is over. Quiet is as in [view.aged].
func (r *Rewrite) rollByAge(quiet bool) error {
	var regions []region
	start, now := r.from.activeStart(), r.w.now()
	for cut := r.from.ageCut(r.ctx, start); r.from.aged(r.ctx, cut, now, quiet); cut = r.from.ageCut(r.ctx, start) {
		period := span.Range{Start: start, End: cut}
		regions, r.chosen, start = append(regions, region{Range: period}), append(r.chosen, period), cut
	}
	return r.recut(regions, start)
}

// firstStart returns the least start in the active shard from t on, or [span.Max].
func (v view) firstStart(ctx context.Context, t span.Time) span.Time {
	first := span.Max
	_ = read.ForEachIn(ctx, shardstore.Adapt(v.Active), shardstore.Window{From: t, StartsBefore: span.Max, EndsAfter: t}, func(r *shardstore.Record) error {
		first = r.Start
		return io.EOF
	}) // after a failure, a later tick tries again
	return first
}

// ageCut returns where a shard that begins at t ends by age, counted from the first record
// that starts in it. It returns [span.Max] if there is no such end.
func (v view) ageCut(ctx context.Context, t span.Time) span.Time {
	if age := v.Settings.Rollover.Age; age > 0 {
		if first := v.firstStart(ctx, t); first != span.Max {
			return first + span.Time(age)
		}
	}
	return span.Max
}

// earliestAgeCut is a lower bound on the active shard's [view.ageCut] that needs no I/O.
func (v view) earliestAgeCut() span.Time {
	info, age := v.Active.Info(), span.Time(v.Settings.Rollover.Age)
	if age <= 0 || info.Records == 0 {
		return span.Max
	}
	return max(info.Reach.Start, info.Range.Start) + age
}

// aged reports whether the time before cut is over. Unless writes are quiet, a record after cut
// must have come too. Otherwise the rest of a backfill would be late changes.
func (v view) aged(ctx context.Context, cut, now span.Time, quiet bool) bool {
	return cut <= now && (quiet || v.firstStart(ctx, cut) <= now)
}
