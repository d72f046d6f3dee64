package write

import (
	"context"
	"io"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
)

// limit returns the most records for the active shard of v. A limit on bytes is converted by
// the records' present mean size.
func (w *Writer) limit(v view) int {
	limit := w.config.ShardRecords
	if info, bytes := v.Active.Info(), v.Settings.Rollover.Bytes; bytes > 0 && info.Bytes > 0 {
		limit = int(max(1, min(float64(limit), float64(bytes)/float64(info.Bytes)*float64(info.Records))))
	}
	return limit
}

// rollBySize seals full shards from the beginning of the active shard. Quiet is as in [view.aged].
func (r *Rewrite) rollBySize(quiet bool) error {
	r.w.shrinkAllowance(rolloverShare)
	start, limit, g := r.from.activeStart(), r.w.limit(r.from), r.grid()
	extents := r.newBuilder(start, min(r.memory, r.w.config.taskMemory()))
	defer extents.Close()
	extents.Grow(int(r.from.Active.Info().Records))
	found, err := r.scanActive(extents.Add)
	if err != nil || extents.Len() <= limit {
		return err
	}
	horizon, now := max(found.lastDue, start), r.w.now()
	if g.Unit != "" && quiet {
		// Cuts lie where a period with a start begins. A point lets the last such period be sealed too.
		if end := g.Next(horizon); end <= now && found.lastDue >= start {
			_ = extents.Add(span.At(end)) // planning returns the same error
		}
		horizon = max(horizon, now)
	}
	cuts, raise, err := extents.Roll(limit, horizon)
	if err != nil {
		return err
	}
	_ = extents.Close() // to free its memory; its file is no longer needed
	ranges := r.split(span.Range{Start: start, End: span.Max}, found.first, cuts.Splitters)
	sealed, rest := ranges[:len(ranges)-1], ranges[len(ranges)-1]
	switch {
	case g.Unit != "":
		r.noteOversized(sealed, cuts.Sizes, limit)
		if len(sealed) == 0 {
			r.awaitPeriod(g.Next(horizon), limit)
		}
	case raise.Raised():
		r.notice("the limit of %d records in a shard is raised: %d overlap at %s", limit, raise.Peak, raise.At)
	case cuts.Largest() > limit:
		r.notice("the limit of %d records in a shard is raised: a cut would copy more than it seals, or seal the future", limit)
	}
	if len(sealed) == 0 {
		return nil
	}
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
	if v.Settings.Rollover.Age > 0 {
		if first := v.firstStart(ctx, t); first != span.Max {
			return v.ageAfter(first)
		}
	}
	return span.Max
}

// ageAfter returns where a shard with that first start ends by age. Periods differ in length, so the
// age is rounded to whole ones: 30 days from the first of a month is the first of the next.
func (v view) ageAfter(first span.Time) span.Time {
	g := v.grid()
	return max(g.Next(first), g.Nearest(g.Floor(first)+span.Time(v.Settings.Rollover.Age)))
}

// earliestAgeCut is a lower bound on the active shard's [view.ageCut] that needs no I/O.
func (v view) earliestAgeCut() span.Time {
	info := v.Active.Info()
	if v.Settings.Rollover.Age <= 0 || info.Records == 0 {
		return span.Max
	}
	return v.ageAfter(max(info.Reach.Start, info.Range.Start))
}

// aged reports whether the time before cut is over. Unless writes are quiet, a record after cut
// must have come too. Otherwise the rest of a backfill would be late changes.
func (v view) aged(ctx context.Context, cut, now span.Time, quiet bool) bool {
	return cut <= now && (quiet || v.firstStart(ctx, cut) <= now)
}
