package discover

import (
	"context"
	"errors"
	"sync"

	"github.com/timesplice/timesplice/shardstore"
)

// rescans lets the reads that find a changed file share one rescan.
type rescans struct {
	mu      sync.Mutex
	running bool
	next    chan struct{} // is closed by a rescan that hasn't begun; nil if none is wanted
}

// noteFailure starts a rescan if a read has found that a file has changed.
func (s *Scanner) noteFailure(err error) {
	if errors.Is(err, shardstore.ErrChanged) {
		s.askForRescan()
	}
}

// Rescan waits for a scan and a listing of each bucket that begin after the call.
func (s *Scanner) Rescan(ctx context.Context) {
	select {
	case <-s.askForRescan():
	case <-ctx.Done():
	case <-s.Ctx.Done():
	}
}

func (s *Scanner) askForRescan() (done <-chan struct{}) {
	r := &s.rescans
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next == nil {
		r.next = make(chan struct{})
	}
	if !r.running {
		r.running = true
		s.Tasks.Go(func() {
			for next := r.take(); next != nil; next = r.take() {
				s.Scan()
				s.SyncMounts()
				close(next)
			}
		})
	}
	return r.next
}

func (r *rescans) take() (next chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	next, r.next, r.running = r.next, nil, r.next != nil
	return next
}
