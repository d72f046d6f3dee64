package tsdb

import (
	"container/list"
	"context"
	"sync"
)

// maxIdleBytes limits the memory that the index headers of idle blocks take.
const maxIdleBytes = 256 << 20

// pool keeps the most recently read blocks open. It limits only idle blocks: a query
// holds all its blocks at once, so a limit on blocks in use could deadlock it.
type pool struct {
	maxIdle int

	mu        sync.Mutex
	idle      list.List // of *Block, the most recently read first
	idleBytes int
}

// acquire returns b's files, which stay mapped until they are released.
func (p *pool) acquire(ctx context.Context, b *Block) (*files, error) {
	select {
	case b.loading <- struct{}{}:
		defer func() { <-b.loading }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if f := p.share(b); f != nil {
		return f, nil
	}
	f, err := b.load(ctx)
	if err != nil {
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	b.current, f.users = f, 1
	return f, nil
}

// share adds a user to b's open files. It returns nil if they aren't open or a read of them has failed,
// so that the caller opens them again.
func (p *pool) share(b *Block) *files {
	p.mu.Lock()
	defer p.mu.Unlock()
	if b.current == nil || b.current.failed.Load() {
		p.retire(b)
		return nil
	}
	p.unlist(b)
	b.current.users++
	return b.current
}

func (p *pool) release(b *Block, f *files) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch f.users--; {
	case f.users > 0:
	case f != b.current:
		f.unmap()
	default:
		b.idle, p.idleBytes = p.idle.PushFront(b), p.idleBytes+f.heapBytes
		for p.idle.Len() > p.maxIdle || p.idleBytes > maxIdleBytes && p.idle.Len() > 1 {
			p.retire(p.idle.Back().Value.(*Block))
		}
	}
}

func (p *pool) close(b *Block) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.retire(b)
}

// retire unmaps b, or leaves that to its last reader.
func (p *pool) retire(b *Block) {
	if b.current != nil && b.current.users == 0 {
		b.current.unmap()
	}
	p.unlist(b)
	b.current = nil
}

func (p *pool) unlist(b *Block) {
	if b.idle != nil {
		p.idle.Remove(b.idle)
		b.idle, p.idleBytes = nil, p.idleBytes-b.current.heapBytes
	}
}
