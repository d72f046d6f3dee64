// Package pin counts the users of a resource, and frees the resource after the last one.
package pin

import (
	"context"
	"sync"
	"sync/atomic"
)

// Pin is a reference count. The zero value has one user, its creator, and frees nothing.
type Pin struct {
	Free   func()       // if set, the last Release calls it
	others atomic.Int64 // the number of users less one
	freed  chan struct{}
}

// Retain adds a user. The caller must be a user, or hold something that is.
func (p *Pin) Retain() { p.others.Add(1) }

// TryRetain adds a user, unless the resource has been freed.
func (p *Pin) TryRetain() bool {
	for n := p.others.Load(); n >= 0; n = p.others.Load() {
		if p.others.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

// Release removes a user.
func (p *Pin) Release() {
	if p.others.Add(-1) < 0 && p.Free != nil {
		p.Free()
	}
}

// FreeInBackground makes the last Release run free in a goroutine, so that a reader
// never waits for files to close. The wait group isn't done until free has run.
func (p *Pin) FreeInBackground(tasks *sync.WaitGroup, free func()) {
	tasks.Add(1)
	p.freed = make(chan struct{})
	p.Free = func() {
		go func() {
			defer tasks.Done()
			defer close(p.freed)
			free()
		}()
	}
}

// AwaitFree waits for the goroutine of [Pin.FreeInBackground]. It gives up, and returns false, if
// the resource still has a user when ctx ends.
func (p *Pin) AwaitFree(ctx context.Context) bool {
	select {
	case <-p.freed:
	case <-ctx.Done():
		if p.others.Load() >= 0 {
			return false
		}
		<-p.freed
	}
	return true
}
