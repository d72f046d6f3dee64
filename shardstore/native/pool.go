package native

import (
	"container/list"
	"context"
	"sync"
)

// pool keeps the most recently used databases open.
type pool struct {
	// readers admits as many reads as databases may be open. So when one too
	// many is open, one is idle, and no read waits while it holds a database.
	readers chan struct{}

	mu   sync.Mutex
	open list.List // of *database, the most recently used first
}

func newPool(maxOpen int) *pool { return &pool{readers: make(chan struct{}, maxOpen)} }

func (p *pool) read(ctx context.Context, db *database, at address) (data []byte, err error) {
	if err := take(ctx, p.readers); err != nil {
		return nil, err
	}
	defer func() { <-p.readers }()
	p.hold(db)
	defer func() { p.release(db, err != nil) }()
	return db.read(ctx, at)
}

func (p *pool) hold(db *database) {
	p.mu.Lock()
	defer p.mu.Unlock()
	db.users++
	if db.element != nil {
		p.open.MoveToFront(db.element)
		return
	}
	db.element = p.open.PushFront(db)
	for e := p.open.Back(); p.open.Len() > cap(p.readers); e = e.Prev() {
		if idle := e.Value.(*database); idle.users == 0 {
			p.evict(idle)
			return
		}
	}
}

// release closes a database that has failed, so that the next read sees the
// files as they are then.
func (p *pool) release(db *database, failed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	db.users--
	if failed || db.retired {
		p.retire(db)
	}
}

func (p *pool) evict(db *database) {
	p.open.Remove(db.element)
	db.element, db.retired = nil, false
	db.close()
}

// close closes db, or has its last user do so.
func (p *pool) close(db *database) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.retire(db)
}

func (p *pool) closeAll() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for e := p.open.Front(); e != nil; {
		db := e.Value.(*database)
		e = e.Next()
		p.retire(db)
	}
}

func (p *pool) retire(db *database) {
	if db.users > 0 {
		db.retired = true
	} else if db.element != nil {
		p.evict(db)
	}
}
