package router

import (
	"context"
	"time"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// A rewrite replays the writes that come while it runs, in rounds. Each round's journal
// has an allowance, past which writers wait for the next round, and each allowance is
// at most half of the last. So a rewrite ends however fast clients write, and leaves an
// active shard of bounded size.
const (
	// leastAllowance is the first round's, unless a shard holds more records than this.
	leastAllowance = 250_000
	// rolloverShare divides it for a rollover. What writers get in meanwhile is written twice,
	// and with the whole allowance that would be every record: the next rollover would be due at once.
	rolloverShare = 8
	// lastRound is how many changes are few enough to replay while all writers wait.
	lastRound = 2000
	// writePatience is how long a write waits for a round to end.
	writePatience = 30 * time.Second
)

// journal is the writes of one round. Until the round ends it is guarded by writeMu.
type journal struct {
	*active.Journal
	allowance int
	ended     chan struct{}
}

func (j *journal) full() bool { return j != nil && j.Len() >= j.allowance }

// beginRound gives the dataset a new journal, and returns the one before, if any, which
// the caller must close. An allowance of zero leaves no journal. It needs writeMu.
func (d *Dataset) beginRound(allowance int) (before *journal) {
	if before, d.journal = d.journal, nil; before != nil {
		close(before.ended)
	}
	if allowance > 0 {
		d.journal = &journal{active.NewJournal(d.inHome("")), allowance, make(chan struct{})}
	}
	return before
}

// shrinkAllowance divides the first round's allowance, but leaves room for a few batches.
func (w *rewrite) shrinkAllowance(by int) {
	w.d.writeMu.Lock()
	defer w.d.writeMu.Unlock()
	j := w.d.journal
	j.allowance = max(j.allowance/by, w.d.router.opts.leastAllowance/4, 1)
}

// lockForChange is [Dataset.lockForWrite], once the journal has room.
func (d *Dataset) lockForChange(ctx context.Context) (*view, error) {
	var timeout <-chan time.Time
	for {
		v, err := d.lockForWrite()
		if err != nil {
			return nil, err
		}
		j := d.journal
		if !j.full() {
			return v, nil
		}
		d.writeMu.Unlock()
		if timeout == nil {
			timeout = time.After(d.router.opts.writePatience)
		}
		select {
		case <-j.ended:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-timeout:
			return nil, classed.Errorf(ErrBusy, "dataset %q is being rewritten, and has taken as many writes meanwhile as it can catch up with: nothing was written, so try again", d.name)
		}
	}
}
