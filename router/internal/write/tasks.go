package write

import (
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
)

// task is a rewrite that runs in the background.
type task struct {
	name string // for the log
	do   func(*Rewrite) error
}

const (
	compaction    = "compaction"
	retention     = "retention"
	rollover      = "rollover"
	rolloverByAge = "rollover by age"
)

// TaskCounts count a dataset's background tasks since it was loaded.
type TaskCounts struct{ Rollovers, Compactions, Failures, Archived, ArchiveFailures atomic.Int64 }

// Idle reports whether no background task is running or waiting.
func (w *Writer) Idle() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !w.maintenance.running && !w.archiveSchedule.running
}

// startTasks starts the tasks that are due, unless some are running. It needs the write lock.
func (w *Writer) startTasks() {
	if w.maintenance.running {
		return
	}
	if tasks := w.dueTasks(); len(tasks) > 0 {
		w.maintenance.running = true
		w.dataset.Tasks.Go(func() { w.runTasks(tasks) })
	}
}

// runTasks continues until no task is due.
func (w *Writer) runTasks(tasks []task) {
	for len(tasks) > 0 {
		for _, t := range tasks {
			if pause := w.runTask(t); pause > 0 {
				select {
				case <-time.After(pause):
				case <-w.dataset.Ctx.Done():
				}
			}
		}
		w.mu.Lock()
		tasks = w.dueTasks()
		w.maintenance.running = len(tasks) > 0
		w.mu.Unlock()
	}
}

// runTask returns how long to pause if the task failed or achieved nothing. Without the pause,
// an active shard that can't be cut would be planned again after every write.
func (w *Writer) runTask(t task) time.Duration {
	var took time.Duration
	outcome, err := w.Rewrite(w.dataset.Ctx, func(r *Rewrite) (err error) {
		took, err = r.inTurn(t.do)
		return err
	})
	w.mu.Lock()
	defer w.mu.Unlock()
	m, log := &w.maintenance, w.dataset.Log
	if t.name == compaction {
		m.restUntil = w.dataset.Now().Add(9 * took)
	}
	switch {
	case w.dataset.Ctx.Err() != nil:
		return 0
	case err != nil:
		log.Error(t.name+" failed, and will be tried again", "error", err)
		w.Counts.Failures.Add(1)
		m.changed, m.lateSeen = true, false
		return max(4*took, w.config.CompactAfter)
	}
	sealed := len(outcome.Shards) > 0
	if sealed || !m.stuck {
		for _, notice := range outcome.Notices {
			log.Warn(notice)
		}
	}
	if m.stuck = !sealed && len(outcome.Notices) > 0; m.stuck {
		return 4 * took
	}
	if sealed {
		switch t.name {
		case rollover, rolloverByAge:
			w.Counts.Rollovers.Add(1)
		case compaction:
			w.Counts.Compactions.Add(1)
		}
		log.Info(t.name+" done", "shards", len(outcome.Shards), "largest", outcome.Largest, "took", took)
	}
	return 0
}

// inTurn calls do after [Rewrite.awaitTurn], and returns how long that took.
func (r *Rewrite) inTurn(do func(*Rewrite) error) (time.Duration, error) {
	if err := r.awaitTurn(); err != nil {
		return 0, err
	}
	defer func() { <-r.w.config.turns }()
	began := time.Now()
	err := do(r)
	return time.Since(began), err
}

// awaitTurn waits until the router has memory for another background rewrite, and then moves r
// to the current view. Meanwhile the journal limits the writers, but r pins no view: an outdated
// view keeps its store open, and the running rewrites need that memory.
func (r *Rewrite) awaitTurn() (err error) {
	w := r.w
	r.from.Release()
	r.from = view{}
	select {
	case w.config.turns <- struct{}{}:
	case <-r.ctx.Done():
		return r.ctx.Err()
	}
	if r.from, err = w.lock(); err != nil {
		<-w.config.turns
		return err
	}
	defer w.mu.Unlock()
	waited := w.beginRound(max(w.journal.allowance-w.journal.Len(), 1))
	_ = waited.Close() // the new view has its writes
	return nil
}

// maintenance decides when background tasks are due. Sizes are checked after each write, and
// times at each tick. The write lock guards it.
type maintenance struct {
	running bool
	changed bool // since the sizes were last checked
	ticked  bool // since the times were last checked

	lastWrite           time.Time
	firstLate, lastLate time.Time   // of the late changes that no fold has seen
	lateSeen            bool        // a fold has seen the overlay as it is
	foldArchivedAt      time.Time   // zero unless that fold has left changes to archived shards
	restUntil           time.Time   // limits compaction to a tenth of the time
	postponedSince      time.Time   // when a rollover by age first waited for a backfill
	wait                *periodWait // nil unless a rollover by size waits for a period to end
	stuck               bool        // the last task gave a notice and sealed nothing
}

func (m *maintenance) noteWrite(now time.Time, late bool) {
	m.changed, m.lastWrite = true, now
	if late {
		if m.lateSeen || m.firstLate.IsZero() {
			m.firstLate = now
		}
		m.lastLate, m.lateSeen = now, false
	}
}

// awaitsBackfill reports whether a rollover by age should wait because records are coming in
// random order. After the rollover, the rest of them would all be late changes. It waits for at
// most 60 pauses, so that writes which never pause still roll over.
func (m *maintenance) awaitsBackfill(v view, clock time.Time, pause time.Duration) bool {
	if m.postponedSince.IsZero() {
		m.postponedSince = clock
	}
	if v.Active.OutOfOrder() && clock.Sub(m.lastWrite) < pause && clock.Sub(m.postponedSince) < 60*pause {
		return true
	}
	m.postponedSince = time.Time{}
	return false
}

// dueTasks returns the tasks that are due, and counts them as started. It needs the write lock.
func (w *Writer) dueTasks() (tasks []task) {
	m, config, ctx, v := &w.maintenance, w.config, w.dataset.Ctx, w.current()
	defer v.Release()
	changed, ticked := m.changed, m.ticked
	m.changed, m.ticked = false, false
	if ctx.Err() != nil || v.Err != nil || v.Local == nil {
		return nil
	}
	clock := w.dataset.Now()
	now, quiet := span.FromTime(clock), clock.Sub(m.lastWrite) >= config.CompactAfter
	var fold func(*Rewrite) error
	if changed && !m.lateSeen && v.overlayIsLarge(config.ShardRecords) {
		fold = (*Rewrite).Fold
	}
	if limit := w.limit(v); v.Active.Info().Records <= int64(limit) {
		m.wait = nil
	} else if m.wait == nil && changed || m.wait != nil && m.wait.over(ctx, v, limit, now, quiet) {
		m.wait, tasks = nil, append(tasks, task{rollover, func(r *Rewrite) error { return r.rollBySize(quiet) }})
	}
	if changed && v.Active.Wasteful() {
		tasks = append(tasks, task{compaction, (*Rewrite).renewStore})
	}
	if ticked {
		if v.earliestAgeCut() <= now && v.aged(ctx, v.ageCut(ctx, v.activeStart()), now, quiet) && !m.awaitsBackfill(v, clock, config.CompactAfter) {
			tasks = append(tasks, task{rolloverByAge, func(r *Rewrite) error { return r.rollByAge(quiet) }})
		}
		if v.expiry(v.retainedFrom(now)) != span.Min {
			tasks = append(tasks, task{retention, func(r *Rewrite) error { return r.Expire(r.from.retainedFrom(w.now())) }})
		}
		// Late changes that never pause must not postpone compaction for ever.
		calm := clock.Sub(m.lastLate) >= config.CompactAfter || clock.Sub(m.firstLate) >= 60*config.CompactAfter
		if v.Settings.Compaction && calm && !clock.Before(m.restUntil) {
			if !m.foldArchivedAt.IsZero() && !clock.Before(m.foldArchivedAt) {
				fold, m.foldArchivedAt = (*Rewrite).Fold, time.Time{}
			} else if late, _ := v.Active.Overlay(); fold == nil && late > 0 && !m.lateSeen {
				fold = (*Rewrite).foldUnarchived
			}
			if clock.Sub(v.Now) >= config.CompactAfter && len(v.tinyRuns(int64(config.ShardRecords))) > 0 {
				tasks = append(tasks, task{compaction, (*Rewrite).mergeTiny})
			}
		}
	}
	if fold != nil {
		m.lateSeen = true
		tasks = append(tasks, task{compaction, fold})
	}
	return tasks
}

// idlePeriod says that no task is due before a time, as long as the view stays the current one.
type idlePeriod struct {
	view  *layout.View
	until span.Time
}

// NeedsTick reports whether [Writer.Tick] might find work. A timer calls it for every dataset,
// so it takes no lock.
func (w *Writer) NeedsTick(now span.Time) bool {
	idle := w.idle.Load()
	return idle == nil || idle.view != w.parts.Views.Peek() || now >= idle.until
}

// Tick starts the tasks that have come due with time.
func (w *Writer) Tick() {
	if w.parts.Scanner.WantsRetry() {
		w.parts.Scanner.Scan()
	}
	w.mu.Lock()
	v := w.current()
	defer w.unlock(v)
	w.maintenance.ticked = true
	w.startTasks()
	w.startArchiving(v)
	w.idle.Store(&idlePeriod{v.View, min(w.nextDue(v), w.archiveSchedule.due(v))})
}

// nextDue returns a time before which [Writer.dueTasks] will find nothing in v, which it has just checked.
func (w *Writer) nextDue(v view) span.Time {
	if w.maintenance.running || w.parts.Scanner.WantsRetry() {
		return span.Min
	}
	if v.Err != nil || v.Local == nil {
		return span.Max
	}
	late, _ := v.Active.Overlay()
	if v.Settings.Compaction && (late > 0 && !w.maintenance.lateSeen || len(v.tinyRuns(int64(w.config.ShardRecords))) > 0) {
		return span.Min
	}
	next, now := v.earliestAgeCut(), w.now()
	if next <= now {
		// A read that fails finds no cut either, so check again in a minute.
		next = min(v.ageCut(w.dataset.Ctx, v.activeStart()), now+span.Time(time.Minute.Microseconds()))
	}
	if wait := w.maintenance.wait; wait != nil {
		next = min(next, wait.until)
	}
	if at := w.maintenance.foldArchivedAt; v.Settings.Compaction && !at.IsZero() {
		next = min(next, span.FromTime(at))
	}
	if age, oldest := span.Time(v.Settings.Retention.Age), v.Own[0]; age > 0 && oldest.Role != layout.Active {
		next = min(next, oldest.Info.Range.End+age)
	}
	return next
}
