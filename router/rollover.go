package router

import (
	"context"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

// limit returns the most records for the active shard of v. A limit on bytes
// becomes one on records by their present mean size.
func (d *Dataset) limit(v *view) int {
	limit := d.router.opts.ShardRecords
	if info, bytes := v.head.Info(), v.settings.Rollover.Bytes; bytes > 0 && info.Bytes > 0 {
		limit = int(max(1, min(float64(limit), float64(bytes)/float64(info.Bytes)*float64(info.Records))))
	}
	return limit
}

// roll seals full shards off the front of the active shard.
func (w *rewrite) roll() error {
	w.shrinkAllowance(rolloverShare)
	start, limit := w.from.activeStart(), w.d.limit(w.from)
	extents, horizon, err := w.activeExtents()
	if err != nil || len(extents) <= limit {
		return err
	}
	x := splitplan.New(extents).From(start)
	plan := x.Roll(limit, horizon)
	if peak, at := x.Floor(); peak > limit {
		w.notice("the limit of %d records in a shard is raised: %d overlap at %s", limit, peak, at)
	} else if plan.Largest() > limit {
		w.notice("the limit of %d records in a shard is raised: a cut would copy more than it seals, or seal the future", limit)
	}
	if len(plan.Splitters) == 0 {
		return nil
	}
	ranges := split(span.Range{Start: start, End: span.Max}, extents[0].Start, plan.Splitters)
	sealed, rest := ranges[:len(ranges)-1], ranges[len(ranges)-1]
	if limit < w.d.router.opts.ShardRecords {
		w.chosen = sealed
	}
	return w.run(sealed, rest.Start)
}

// firstStart returns the least start in the active shard from t on, or [span.Max].
func (v *view) firstStart(ctx context.Context, t span.Time) span.Time {
	q := shardstore.Overlapping(span.Range{Start: t, End: span.Max})
	q.From.Start = t
	it := v.head.Scan(ctx, q)
	defer it.Close()
	if r := it.Next(); r != nil {
		return r.Start
	}
	return span.Max
}

// ageCut returns where a shard that begins at t ends by age: that long after
// the first record that starts in it. It is [span.Max] if there is no such end.
func (v *view) ageCut(ctx context.Context, t span.Time) span.Time {
	if age := v.settings.Rollover.Age; age > 0 {
		if first := v.firstStart(ctx, t); first != span.Max {
			return first + span.Time(age)
		}
	}
	return span.Max
}

// aged reports whether the time before cut is over. While old records are being
// written, it isn't until they have passed cut: else all would be late changes.
func (v *view) aged(ctx context.Context, cut, now span.Time, quiet bool) bool {
	return cut <= now && (quiet || v.firstStart(ctx, cut) <= now)
}

// rollByAge seals a shard for each stretch of the active shard that is over.
func (w *rewrite) rollByAge(quiet bool) error {
	var regions []region
	start, now := w.from.activeStart(), span.FromTime(w.d.router.opts.Now())
	for cut := w.from.ageCut(w.ctx, start); w.from.aged(w.ctx, cut, now, quiet); cut = w.from.ageCut(w.ctx, start) {
		r := span.Range{Start: start, End: cut}
		regions, w.chosen, start = append(regions, region{Range: r}), append(w.chosen, r), cut
	}
	return w.recut(regions, start)
}
