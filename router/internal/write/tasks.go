package write

import (
	"sync/atomic"
	"time"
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
type TaskCounts struct{ Rollovers, Compactions, Failures atomic.Int64 }

// Idle reports whether no background task is running or waiting.
func (w *Writer) Idle() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !w.maintenance.running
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
	outcome, err := w.Rewrite(w.dataset.Ctx, func(r *Rewrite) error {
		if err := r.awaitTurn(); err != nil {
			return err
		}
		defer func(began time.Time) {
			took = time.Since(began)
			<-w.config.turns
		}(time.Now())
		return t.do(r)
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
