package native

import (
	"container/list"
	"context"
	"sync"

	"golang.org/x/sync/semaphore"
)

// pool keeps the most recently used databases open.
type pool struct {
	maxOpen int
	// readers admits maxOpen reads at a time. So whenever more databases than that are
	// open, one is idle and can be closed, and no read waits while it holds a database.
	readers *semaphore.Weighted

	mu   sync.Mutex
	open list.List // of *database, the most recently used first
}

func (p *pool) read(ctx context.Context, db *database, at address, buf []byte) (data []byte, err error) {
	if err := p.readers.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer p.readers.Release(1)
	p.hold(db)
	defer func() { p.release(db, err != nil) }()
	return db.read(ctx, at, buf)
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
	for e := p.open.Back(); p.open.Len() > p.maxOpen; e = e.Prev() {
		if idle := e.Value.(*database); idle.users == 0 {
			p.retire(idle)
			return
		}
	}
}

// release ends a read. After a failed read it closes the database, so that the next
// read opens the files again.
func (p *pool) release(db *database, failed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	db.users--
	if failed || db.retired {
		p.retire(db)
	}
}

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

// retire closes db, or marks it to be closed by its last user. The caller holds mu.
func (p *pool) retire(db *database) {
	if db.users > 0 {
		db.retired = true
	} else if db.element != nil {
		p.open.Remove(db.element)
		db.element, db.retired = nil, false
		db.close()
	}
}
