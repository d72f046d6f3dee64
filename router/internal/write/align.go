package write

import (
	"cmp"
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// grid returns the cuts that the dataset's settings allow. Without an alignment, that is every instant.
func (v view) grid() calendar.Grid { return v.Settings.Rollover.Grid() }

// grid returns the cuts that the rewrite may choose.
func (r *Rewrite) grid() calendar.Grid {
	set := r.from.grid()
	return calendar.Grid{Unit: cmp.Or(r.align.Unit, set.Unit), Zone: cmp.Or(r.align.Zone, set.Zone)}
}

// floor returns the last allowed cut up to t. Early in the year 1 there is none, and it returns t.
func (r *Rewrite) floor(t span.Time) span.Time {
	if bound := r.grid().Floor(t); bound.Bounded() {
		return bound
	}
	return t
}

// ceil returns the first allowed cut from t on. Late in the year 9999 there is none, and it returns t.
func (r *Rewrite) ceil(t span.Time) span.Time {
	if bound := r.grid().Ceil(t); bound.Bounded() {
		return bound
	}
	return t
}

// rewritten returns the time that the shards for a slot cover. The slot before all shards begins with its
// first late change, which needn't be at an allowed cut.
func (r *Rewrite) rewritten(s slot) span.Range {
	if s.piece != nil && s.piece.Role == layout.Early {
		s.Start = r.floor(s.Start)
	}
	return s.Range
}

// noteOversized gives a notice of the largest of the shards, if it exceeds the limit.
func (r *Rewrite) noteOversized(shards []span.Range, sizes []int, limit int) {
	if len(shards) == 0 {
		return
	}
	if most := slices.Max(sizes[:len(shards)]); most > limit {
		r.notice("the shard for %s holds %d records, over the limit of %d: rollover.align cuts only between %ss",
			shards[slices.Index(sizes, most)], most, limit, r.grid().Unit)
	}
}

// awaitPeriod postpones the next rollover by size, until a period ends at that bound.
func (r *Rewrite) awaitPeriod(until span.Time, limit int) {
	wait := &periodWait{grid: r.grid(), start: r.from.activeStart(), records: r.from.Active.Info().Records, until: until}
	r.notice("the active shard is over the limit of %d records, and keeps growing: rollover.align cuts only between %ss", limit, wait.grid.Unit)
	r.w.mu.Lock()
	defer r.w.mu.Unlock()
	r.w.maintenance.wait = wait
}

// periodWait is the state of an aligned rollover that has found no cut in a full active shard. The
// next attempt waits until it might find one, since each reads the whole shard.
type periodWait struct {
	grid    calendar.Grid
	start   span.Time // of the active shard
	records int64     // in the active shard
	until   span.Time // the first bound that the attempt couldn't cut at
	later   int       // how many records have been written since, from that bound on
}

func (p *periodWait) note(changes []active.Change) {
	for i := range changes {
		if changes[i].Start >= p.until {
			p.later++
		}
	}
}

// over reports whether to try again. Quiet is as in [view.aged]. Records may also fill earlier
// periods, and trying whenever their number has doubled keeps the cost linear.
func (p *periodWait) over(ctx context.Context, v view, limit int, now span.Time, quiet bool) bool {
	return p.grid != v.grid() || p.start != v.activeStart() ||
		v.Active.Info().Records >= 2*p.records ||
		p.later > limit/2 || // enough to seal future time
		(quiet || v.Active.Starts().End > p.until) && v.aged(ctx, p.until, now, quiet)
}
