package active

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/durable"
)

const (
	// openFiles is the descriptors of an open database, besides one for each table and log that it had.
	openFiles = 8
	// mappedBytes is the address space that an open database needs, with room for the heap to grow.
	mappedBytes = 2*valueLogBytes + 12*memTableBytes

	// leastOpen databases may be open whatever the budget, as a join needs two.
	leastOpen = 2
	// reserve is how many more may be open for work that can't go on without them.
	// Else rewrites, which need two each, could all hold one and wait for the other.
	reserve = 2
	// patience is how long a read or a write waits for room in the pool.
	patience = 5 * time.Second
)

// Pool bounds the memory, descriptors and address space of the databases of its
// stores. It closes those that are idle, and the least recently used when it needs
// room. A nil Pool keeps every database open.
type Pool struct {
	memory, files int64
	busy          error
	queues        [2]chan struct{} // each holds a token for the first in line; the second is for the reserve
	opened        chan struct{}    // wakes the sweeper
	stop          context.CancelFunc
	sweeper       sync.WaitGroup

	mu       sync.Mutex
	open     map[*Store]load
	borrowed int // from the reserve
}

// load is what an open database takes, and when it was last used.
type load struct {
	memory, files int64
	used          time.Time
	keep          time.Duration // how long it stays open without a use
}

// NewPool returns a pool for that many bytes and a third of the process's
// descriptors. With no bytes, a database closes after each use. A read or a write
// that finds no room in time fails with an error that wraps busy.
func NewPool(memory int64, busy error) *Pool {
	ctx, stop := context.WithCancel(context.Background())
	p := &Pool{
		memory: memory, files: descriptorLimit() / 3, busy: busy, stop: stop, open: map[*Store]load{},
		queues: [2]chan struct{}{make(chan struct{}, 1), make(chan struct{}, 1)}, opened: make(chan struct{}, 1),
	}
	p.sweeper.Go(func() { p.sweep(ctx) })
	return p
}

// Close ends the pool's background work. Its stores must be closed separately.
func (p *Pool) Close() {
	p.stop()
	p.sweeper.Wait()
}

// Create is [Create] for a store of the pool.
func (p *Pool) Create(disk durable.Disk, dir string, start span.Time) (*Store, error) {
	s := newStoreAt(p, disk, dir)
	if err := s.create(start); err != nil {
		return nil, err
	}
	return s, nil
}

// Open is [Open] for a store of the pool.
func (p *Pool) Open(disk durable.Disk, dir string) (*Store, error) {
	s := newStoreAt(p, disk, dir)
	if err := s.start(); err != nil {
		return nil, err
	}
	return s, nil
}

// enter waits until the database of s may open. A store that is urgent, or that lies
// beside an open one as in a rewrite, may borrow from the reserve.
func (p *Pool) enter(ctx context.Context, s *Store, urgent bool, deadline time.Time) error {
	if p == nil {
		return nil
	}
	queue := p.queues[0]
	if urgent = urgent || p.hasSibling(s); urgent {
		queue = p.queues[1]
	}
	waiting, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	select {
	case queue <- struct{}{}:
		defer func() { <-queue }()
	case <-waiting.Done():
	}
	for waiting.Err() == nil {
		if p.admit(s, false) {
			return nil
		}
		if p.closeOne(func(load) bool { return true }) {
			continue
		}
		if urgent && p.admit(s, true) {
			return nil
		}
		time.Sleep(2 * time.Millisecond) // only the first in line polls
	}
	return cmp.Or(ctx.Err(), fmt.Errorf("%w: too many datasets are being read or written at once; try again, or raise --memory and ulimit -n", p.busy))
}

func (p *Pool) hasSibling(s *Store) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	for other := range p.open {
		if filepath.Dir(other.path) == filepath.Dir(s.path) {
			return true
		}
	}
	return false
}

func (p *Pool) admit(s *Store, borrow bool) bool {
	roomy := spareAddressSpace() >= 2*mappedBytes
	p.mu.Lock()
	defer p.mu.Unlock()
	l := s.load()
	switch {
	case len(p.open) < leastOpen || roomy && p.fits(l):
		p.borrowed = 0
	case borrow && p.borrowed < reserve:
		p.borrowed++
	default:
		return false
	}
	p.open[s] = l
	select {
	case p.opened <- struct{}{}:
	default:
	}
	return true
}

// fits reports whether the budget has room for more. It needs mu.
func (p *Pool) fits(more load) bool {
	for _, l := range p.open {
		more.memory, more.files = more.memory+l.memory, more.files+l.files
	}
	return more.memory <= p.memory && more.files <= p.files
}

// update notes a use of s. A database that has grown takes its room from idle ones.
func (p *Pool) update(s *Store, l load) (overfull bool) {
	if p == nil {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	before := p.open[s]
	p.open[s] = l
	return (l.memory > before.memory || l.files > before.files) && p.overfull()
}

// overfull needs mu.
func (p *Pool) overfull() bool { return len(p.open) > leastOpen && !p.fits(load{}) }

// trim closes databases until the rest fit the budget, or are in use.
func (p *Pool) trim() {
	for p.closeOne(func(load) bool { return p.overfull() }) {
	}
}

func (p *Pool) leave(s *Store) {
	if p == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.open, s)
	p.borrowed = max(0, p.borrowed-1)
}

// closeOne closes the least recently used database that is wanted and can be
// closed, if there is one. It calls wanted under mu.
func (p *Pool) closeOne(wanted func(load) bool) bool {
	p.mu.Lock()
	stores := slices.DeleteFunc(slices.Collect(maps.Keys(p.open)), func(s *Store) bool { return !wanted(p.open[s]) })
	slices.SortFunc(stores, func(a, b *Store) int { return p.open[a].used.Compare(p.open[b].used) })
	p.mu.Unlock()
	return slices.ContainsFunc(stores, (*Store).trySuspend)
}

// sweep closes idle databases, and bounds the mapped pages of the others. It sleeps while none is open.
func (p *Pool) sweep(ctx context.Context) {
	for mapped := int64(0); ; {
		var tick <-chan time.Time
		opened := p.opened
		p.mu.Lock()
		if len(p.open) > 0 {
			tick, opened = time.After(100*time.Millisecond), nil
		}
		p.mu.Unlock()
		select {
		case <-ctx.Done():
			return
		case <-opened:
		case <-tick:
			for p.closeOne(func(l load) bool { return time.Since(l.used) > l.keep || p.overfull() }) {
			}
			mapped = p.boundPages(mapped)
		}
	}
}

// CheckAddressSpace fails if the process's limit on virtual memory leaves no room to
// open a store. Past that limit, Badger or the Go runtime would end the process.
func CheckAddressSpace() error {
	if spare := spareAddressSpace(); spare < mappedBytes {
		return fmt.Errorf("an active shard needs %d MiB of virtual memory, and the process's limit leaves %d MiB; raise ulimit -v", mappedBytes>>20, spare>>20)
	}
	return nil
}
