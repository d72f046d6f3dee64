package write

import (
	"context"
	"time"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// A rewrite replays the writes that come while it runs, in rounds. Each round's journal has an
// allowance of changes, beyond which writers wait for the next round. Each allowance is at most
// half of the last. So a rewrite ends however fast clients write, and leaves an active shard of
// bounded size.
const (
	// minAllowance is that of the first round, unless a shard holds more records.
	minAllowance = 250_000
	// rolloverShare divides the allowance for a rollover. Records that come meanwhile are written
	// twice. With the whole allowance that would be every record, and the next rollover would be due at once.
	rolloverShare = 8
	// LastRound is how many changes are few enough to replay while all writers wait.
	LastRound = 2000
	// patience is how long a write waits for a round to end.
	patience = 30 * time.Second
)

// journal is the writes of one round. The write lock guards it until the round ends.
type journal struct {
	*active.Journal
	allowance int
	ended     chan struct{}
}

func (j *journal) full() bool { return j != nil && j.Len() >= j.allowance }

// beginRound starts a new journal, or none if the allowance is zero. It returns the previous
// journal, if any, which the caller must close. It needs the write lock.
func (w *Writer) beginRound(allowance int) (previous *journal) {
	if previous, w.journal = w.journal, nil; previous != nil {
		close(previous.ended)
	}
	if allowance > 0 {
		w.journal = &journal{active.NewJournal(w.parts.Dir.Path), allowance, make(chan struct{})}
	}
	return previous
}

// dropJournal lets writers continue unrecorded. It needs the write lock.
func (w *Writer) dropJournal() {
	if last := w.beginRound(0); last != nil {
		_ = last.Close() // or else the next start deletes its file
	}
}

// shrinkAllowance divides the first round's allowance, but leaves room for a few batches.
func (w *Writer) shrinkAllowance(by int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.journal.allowance = max(w.journal.allowance/by, w.config.MinAllowance/4, 1)
}

// lockWithRoom is [Writer.lock], once the journal has room.
func (w *Writer) lockWithRoom(ctx context.Context) (view, error) {
	var timeout <-chan time.Time
	for {
		v, err := w.lock()
		if err != nil || !w.journal.full() {
			return v, err
		}
		ended := w.journal.ended
		w.unlock(v)
		if timeout == nil {
			timeout = time.After(w.config.Patience)
		}
		select {
		case <-ended:
		case <-ctx.Done():
			return view{}, ctx.Err()
		case <-timeout:
			return view{}, classed.Errorf(classed.ErrBusy, "dataset %q is being rewritten, and has taken as many writes meanwhile as it can catch up with: nothing was written, so try again", w.dataset.Name)
		}
	}
}
