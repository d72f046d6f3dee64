package watcher

import (
	"context"
	"sync"
	"time"
)

const (
	// debounce is how long a scan waits for more events after the first. Later events don't extend
	// the wait, or a steady stream would postpone the scan forever.
	debounce = 25 * time.Millisecond
	// A key pauses after each scan for pauseFactor times as long as the scan took, so that a stream of
	// events doesn't keep a core busy. maxPause limits that, so that a change still shows within a second.
	pauseFactor = 3
	maxPause    = 400 * time.Millisecond
	// maxScans is how many scans run at once.
	maxScans = 16
)

// A scheduler turns triggers into scans. Each key that is waiting, being scanned or pausing has one
// goroutine, so a key never has two scans at once.
type scheduler struct {
	ctx   context.Context
	scan  func(key string)
	slots chan struct{}
	wg    sync.WaitGroup

	mu  sync.Mutex
	due map[string]bool // for each key with a goroutine: whether another scan is needed
}

func newScheduler(ctx context.Context, scan func(key string)) *scheduler {
	return &scheduler{ctx: ctx, scan: scan, slots: make(chan struct{}, maxScans), due: map[string]bool{}}
}

// trigger ensures that a scan of key begins after this call. It doesn't block.
func (s *scheduler) trigger(key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, served := s.due[key]; !served {
		s.wg.Go(func() { s.serve(key) })
	}
	s.due[key] = true
}

// wait returns once the context and all scans have ended. No trigger may follow.
func (s *scheduler) wait() { s.wg.Wait() }

func (s *scheduler) serve(key string) {
	var took, tookBefore time.Duration
	for s.sleep(debounce); s.acquire(); {
		s.mu.Lock()
		s.due[key] = false
		s.mu.Unlock()

		began := time.Now()
		s.scan(key)
		<-s.slots
		took, tookBefore = time.Since(began), took
		// One slow scan may have opened a large file. If all are slow, they get at most half of the time.
		if s.sleep(max(debounce, min(pauseFactor*took, maxPause), min(took, tookBefore))); s.retire(key) {
			return
		}
	}
}

func (s *scheduler) sleep(pause time.Duration) {
	select {
	case <-time.After(pause):
	case <-s.ctx.Done():
	}
}

// acquire takes a slot. It reports false if the context has ended.
func (s *scheduler) acquire() bool {
	select {
	case s.slots <- struct{}{}:
	case <-s.ctx.Done():
	}
	return s.ctx.Err() == nil
}

// retire forgets key and reports true, unless another scan is due.
func (s *scheduler) retire(key string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.due[key] {
		return false
	}
	delete(s.due, key)
	return true
}
