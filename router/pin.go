package router

import (
	"sync"
	"sync/atomic"
)

// pin counts the users of something, and frees it after the last. The zero
// value has one user, the maker, and frees nothing.
type pin struct {
	others atomic.Int64 // users less one
	free   func()
}

// retain adds a user. The caller must be one, or hold something that is.
func (p *pin) retain() { p.others.Add(1) }

// tryRetain adds a user unless the last one has gone.
func (p *pin) tryRetain() bool {
	for n := p.others.Load(); n >= 0; n = p.others.Load() {
		if p.others.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

func (p *pin) release() {
	if p.others.Add(-1) < 0 && p.free != nil {
		p.free()
	}
}

// freeInBackground has the last release start free as one of tasks, so that a
// reader never pays for closing files, and tasks isn't done before it has run.
func (p *pin) freeInBackground(tasks *sync.WaitGroup, free func()) {
	tasks.Add(1)
	p.free = func() {
		go func() {
			defer tasks.Done()
			free()
		}()
	}
}
