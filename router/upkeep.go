package router

import (
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

// upkeep is the state of a dataset's background work. Size is checked after
// each write, and what goes by the clock at each tick.
type upkeep struct {
	running bool
	news    bool // something has changed since the sizes were last acted on
	ticked  bool // the clock is to be looked at

	lastWrite time.Time
	// The first and the last late change that no compaction has seen.
	firstLate, lastLate time.Time
	lateSeen            bool      // compaction has seen the overlay as it is
	restUntil           time.Time // keeps compaction to a tenth of the time

	agedSince time.Time // when a rollover by age was first put off for a backfill

	stuck bool // the last chore gave a notice and sealed nothing
}

// chore is a piece of background work.
type chore struct {
	name string
	do   func(*rewrite) error
}

const (
	compaction    = "compaction"
	rollover      = "rollover"
	rolloverByAge = "rollover by age"
)

// wrote notes a write. It needs writeMu.
func (u *upkeep) wrote(now time.Time, late bool) {
	u.news, u.lastWrite = true, now
	if late {
		if u.lateSeen || u.firstLate.IsZero() {
			u.firstLate = now
		}
		u.lastLate, u.lateSeen = now, false
	}
}

// awaitsBackfill reports whether a rollover by age that is due should wait, as records
// are coming in random order: the rest of them would all be late changes.
func (u *upkeep) awaitsBackfill(v *view, clock time.Time, pause time.Duration) bool {
	if u.agedSince.IsZero() {
		u.agedSince = clock
	}
	if v.head.OutOfOrder() && clock.Sub(u.lastWrite) < pause && clock.Sub(u.agedSince) < 60*pause {
		return true
	}
	u.agedSince = time.Time{}
	return false
}

// tick starts the work that has come due with time.
func (d *Dataset) tick() {
	// An active store that is being copied in ends with no event that we watch.
	if time.Now().UnixNano() < d.retryHomeUntil.Load() {
		d.reconcile()
	}
	d.writeMu.Lock()
	defer d.writeMu.Unlock()
	d.upkeep.ticked = true
	d.considerUpkeep()
	v := d.current.Load()
	d.idlePeriod.Store(&idlePeriod{v, d.nextDue(v)})
}

// considerUpkeep starts the work that is due. It needs writeMu.
func (d *Dataset) considerUpkeep() {
	if d.upkeep.running {
		return
	}
	if chores := d.due(); len(chores) > 0 {
		d.upkeep.running = true
		d.router.tasks.Go(func() { d.keepUp(chores) })
	}
}

// due takes the work that the dataset needs. It needs writeMu.
func (d *Dataset) due() (chores []chore) {
	u, v := &d.upkeep, d.current.Load()
	news, ticked := u.news, u.ticked
	u.news, u.ticked = false, false
	if d.ctx.Err() != nil || v.err != nil || v.home == nil {
		return nil
	}
	opts := &d.router.opts
	late, _ := v.head.Overlay()
	fold := news && !u.lateSeen && v.overlayIsLarge(opts.ShardRecords)
	if news && v.head.Info().Records > int64(d.limit(v)) {
		chores = append(chores, chore{rollover, (*rewrite).roll})
	}
	if news && v.head.Wasteful() {
		chores = append(chores, chore{compaction, func(w *rewrite) error {
			if !w.from.head.Wasteful() {
				return nil
			}
			return w.run(nil, w.from.activeStart())
		}})
	}
	if ticked {
		clock := opts.Now()
		now, quiet := span.FromTime(clock), clock.Sub(u.lastWrite) >= opts.CompactAfter
		if v.earliestAgeCut() <= now && v.aged(d.ctx, v.ageCut(d.ctx, v.activeStart()), now, quiet) && !u.awaitsBackfill(v, clock, opts.CompactAfter) {
			chores = append(chores, chore{rolloverByAge, func(w *rewrite) error { return w.rollByAge(quiet) }})
		}
		if v.expiry(now) != span.Min {
			chores = append(chores, chore{"retention", (*rewrite).dropExpired})
		}
		// A trickle of late changes that never pauses mustn't put it off for ever.
		calm := clock.Sub(u.lastLate) >= opts.CompactAfter || clock.Sub(u.firstLate) >= 60*opts.CompactAfter
		if v.settings.Compaction && calm && !clock.Before(u.restUntil) {
			fold = fold || late > 0 && !u.lateSeen
			if clock.Sub(v.now) >= opts.CompactAfter && len(v.tinyRuns(int64(opts.ShardRecords))) > 0 {
				chores = append(chores, chore{compaction, (*rewrite).mergeTiny})
			}
		}
	}
	if fold {
		u.lateSeen = true
		chores = append(chores, chore{compaction, func(w *rewrite) error { return w.fold(w.from.activeStart()) }})
	}
	return chores
}

func (d *Dataset) keepUp(chores []chore) {
	for len(chores) > 0 {
		for _, c := range chores {
			if pause := d.attempt(c); pause > 0 {
				select {
				case <-time.After(pause):
				case <-d.ctx.Done():
				}
			}
		}
		d.writeMu.Lock()
		chores = d.due()
		d.upkeep.running = len(chores) > 0
		d.writeMu.Unlock()
	}
}

// attempt does a chore, and returns how long to rest if it led nowhere: an
// active shard that can't be cut mustn't be planned afresh after every write.
func (d *Dataset) attempt(c chore) time.Duration {
	w, err := d.beginRewrite(d.ctx)
	if err == nil {
		defer w.end()
		if err = w.awaitTurn(); err == nil {
			defer func() { <-d.router.choreTurns }()
		}
	}
	began := time.Now()
	if err == nil {
		err = c.do(w)
	}
	took := time.Since(began)
	d.writeMu.Lock()
	defer d.writeMu.Unlock()
	u := &d.upkeep
	if c.name == compaction {
		u.restUntil = d.router.opts.Now().Add(9 * took)
	}
	switch {
	case d.ctx.Err() != nil:
		return 0
	case err != nil:
		d.log.Error(c.name+" failed, and will be tried again", "error", err)
		d.chores.failures.Add(1)
		u.news, u.lateSeen = true, false
		return max(4*took, d.router.opts.CompactAfter)
	}
	sealed := len(w.outcome.Shards) > 0
	if sealed || !u.stuck {
		for _, notice := range w.outcome.Notices {
			d.log.Warn(notice)
		}
	}
	if u.stuck = !sealed && len(w.outcome.Notices) > 0; u.stuck {
		return 4 * took
	}
	if sealed {
		switch c.name {
		case rollover, rolloverByAge:
			d.chores.rollovers.Add(1)
		case compaction:
			d.chores.compactions.Add(1)
		}
		d.log.Info(c.name+" done", "shards", len(w.outcome.Shards), "largest", w.outcome.Largest, "took", took)
	}
	return 0
}

// awaitTurn takes a place in choreTurns, and moves w on to the current view. While it
// waits, the journal limits the writers, but w holds no view: one that a write has
// outdated keeps its store open, and rewrites that have a turn need the room.
func (w *rewrite) awaitTurn() error {
	d := w.d
	w.from.release()
	w.from = nil
	select {
	case d.router.choreTurns <- struct{}{}:
	case <-w.ctx.Done():
		return w.ctx.Err()
	}
	v, err := d.lockForWrite()
	if err != nil {
		<-d.router.choreTurns
		return err
	}
	defer d.writeMu.Unlock()
	v.retain()
	w.from = v
	waited := d.beginRound(max(d.journal.allowance-d.journal.Len(), 1))
	_ = waited.Close() // v shows its writes
	return nil
}
