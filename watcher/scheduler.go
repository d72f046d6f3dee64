package watcher

import (
	"context"
	"sync"
	"time"
)

const (
	// settle is how long a look waits for more events after the first. Later ones
	// don't add to the wait, or a steady stream would put the look off for good.
	settle = 25 * time.Millisecond
	// maxRest bounds the pause between two looks at a key, which is otherwise as
	// long as the first took, so that a stream of events doesn't keep a core busy.
	maxRest = 250 * time.Millisecond
	// maxLooks is how many looks run at once.
	maxLooks = 16
)

// A scheduler turns prompts into looks. Each key that is waiting or being looked
// at has one goroutine, which is why no key is looked at twice at once.
type scheduler struct {
	ctx   context.Context
	look  func(key string)
	slots chan struct{}
	wg    sync.WaitGroup

	mu  sync.Mutex
	due map[string]bool // for each key with a goroutine: whether a look has yet to begin
}

func newScheduler(ctx context.Context, look func(key string)) *scheduler {
	return &scheduler{ctx: ctx, look: look, slots: make(chan struct{}, maxLooks), due: map[string]bool{}}
}

// prompt sees to it that a look at key begins after now. It doesn't block.
func (s *scheduler) prompt(key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, served := s.due[key]; !served {
		s.wg.Go(func() { s.serve(key) })
	}
	s.due[key] = true
}

// wait returns when the context has ended and so have all looks. No prompt may follow.
func (s *scheduler) wait() { s.wg.Wait() }

func (s *scheduler) serve(key string) {
	for pause := settle; s.acquire(pause); {
		s.mu.Lock()
		s.due[key] = false
		s.mu.Unlock()

		began := time.Now()
		s.look(key)
		<-s.slots
		if s.retire(key) {
			return
		}
		pause = min(max(time.Since(began), settle), maxRest)
	}
}

// acquire pauses and then takes a slot. It reports false if the context has ended.
func (s *scheduler) acquire(pause time.Duration) bool {
	select {
	case <-time.After(pause):
	case <-s.ctx.Done():
		return false
	}
	select {
	case s.slots <- struct{}{}:
	case <-s.ctx.Done():
	}
	return s.ctx.Err() == nil
}

// retire forgets key and reports true, unless another look is due.
func (s *scheduler) retire(key string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.due[key] {
		return false
	}
	delete(s.due, key)
	return true
}
