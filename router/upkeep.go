package router

import (
	"context"
	"errors"
	"time"
)

// upkeep is the state of a dataset's background work: rolling the active shard
// over, and folding the overlay in, when either outgrows a shard.
type upkeep struct {
	running bool
	news    bool // whether anything has changed since the last attempt began
	stuck   bool // whether that attempt sealed nothing; the running goroutine's alone
}

// due returns the work that the dataset needs, or nil. It needs writeMu.
func (d *Dataset) due() []func(*rewrite) error {
	v, limit := d.current.Load(), int64(d.router.opts.ShardRecords)
	if !d.upkeep.news || d.ctx.Err() != nil || v.err != nil || v.home == nil {
		return nil
	}
	var jobs []func(*rewrite) error
	if v.head.Info().Records > limit {
		jobs = append(jobs, (*rewrite).roll)
	}
	if late, _ := v.head.Overlay(); late > limit {
		jobs = append(jobs, func(w *rewrite) error { return w.fold(w.from.activeStart()) })
	}
	return jobs
}

// considerUpkeep starts the background work if it is due. It needs writeMu.
func (d *Dataset) considerUpkeep() {
	if !d.upkeep.running && d.due() != nil {
		d.upkeep.running = true
		d.router.tasks.Go(d.keepUp)
	}
}

func (d *Dataset) keepUp() {
	for {
		d.writeMu.Lock()
		jobs := d.due()
		d.upkeep.running, d.upkeep.news = jobs != nil, d.upkeep.news && jobs == nil
		d.writeMu.Unlock()
		if jobs == nil {
			return
		}
		for _, job := range jobs {
			if pause := d.attempt(job); pause > 0 {
				select {
				case <-time.After(pause):
				case <-d.ctx.Done():
				}
			}
		}
	}
}

// attempt runs a job, and returns how long to rest if it led nowhere: an active
// shard that can't be cut mustn't be planned afresh after every write.
func (d *Dataset) attempt(job func(*rewrite) error) time.Duration {
	began := time.Now()
	w, err := d.beginRewrite(d.ctx)
	if err == nil {
		defer w.end()
		err = job(w)
	}
	if errors.Is(err, context.Canceled) || d.ctx.Err() != nil {
		return 0
	}
	if err != nil {
		d.log.Error("can't seal; writes go on in the active shard", "error", err)
		d.writeMu.Lock()
		d.upkeep.news = true
		d.writeMu.Unlock()
		return max(4*time.Since(began), 5*time.Second)
	}
	sealed := len(w.outcome.Shards) > 0
	if sealed || !d.upkeep.stuck {
		for _, notice := range w.outcome.Notices {
			d.log.Warn(notice)
		}
	}
	if d.upkeep.stuck = !sealed; sealed {
		d.log.Info("sealed", "shards", len(w.outcome.Shards), "largest", w.outcome.Largest, "took", time.Since(began))
		return 0
	}
	return 4 * time.Since(began)
}
