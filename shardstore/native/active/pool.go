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

	"golang.org/x/sync/semaphore"

	"github.com/timesplice/timesplice/shardstore/native/internal/badgerdir"
)

const (
	// openFiles is how many descriptors an open database needs, besides one per table and log.
	openFiles = 8
	// mappedBytes is the address space that an open database needs, with room for the heap to grow.
	mappedBytes = 2*valueLogBytes + 12*memTableBytes

	// leastOpen databases may be open whatever the budget, as a join needs two.
	leastOpen = 2
	// reserve is how many extra databases may be open for urgent work. It prevents a deadlock: a rewrite
	// needs two databases, so every rewrite could hold its first and wait for its second.
	reserve = 2
	// poolTimeout is how long a read or a write waits for room in the pool.
	poolTimeout = 5 * time.Second
)

// Pool bounds the memory, descriptors and address space of its stores' databases. It
// closes idle databases, and the least recently used one when it needs room. A nil
// Pool keeps every database open.
type Pool struct {
	memory, files      int64
	busy               error
	queue, urgentQueue *semaphore.Weighted // each is held by the store that has waited longest for room
	opened             chan struct{}       // wakes the goroutine that runs sweep
	stop               context.CancelFunc
	sweeper            sync.WaitGroup

	mu       sync.Mutex // is taken after a Store's mu, never before
	open     map[*Store]usage
	borrowed int // how many of the open databases use the reserve
}

// usage is what an open database takes of the budget, and when it was last used.
type usage struct {
	memory, files int64
	lastUse       time.Time
	idleTimeout   time.Duration
}

// NewPool returns a pool with a budget of that many bytes and a third of the process's
// descriptors. With zero bytes, a database closes after each use. A read or a write
// that finds no room in time fails with an error that wraps busy.
func NewPool(memory int64, busy error) *Pool {
	ctx, stop := context.WithCancel(context.Background())
	p := &Pool{
		memory: memory, files: badgerdir.DescriptorLimit() / 3, busy: busy, stop: stop, open: map[*Store]usage{},
		queue: semaphore.NewWeighted(1), urgentQueue: semaphore.NewWeighted(1), opened: make(chan struct{}, 1),
	}
	p.sweeper.Go(func() { p.sweep(ctx) })
	return p
}

// Close ends the pool's background work. Its stores must be closed separately.
func (p *Pool) Close() {
	p.stop()
	p.sweeper.Wait()
}

// stores returns the stores with an open database that wanted accepts, the least
// recently used first. It calls wanted while it holds mu.
func (p *Pool) stores(wanted func(*Store) bool) []*Store {
	p.mu.Lock()
	defer p.mu.Unlock()
	stores := slices.DeleteFunc(slices.Collect(maps.Keys(p.open)), func(s *Store) bool { return !wanted(s) })
	slices.SortFunc(stores, func(a, b *Store) int { return p.open[a].lastUse.Compare(p.open[b].lastUse) })
	return stores
}

func anyStore(*Store) bool { return true }

// enter waits until the database of s may open. It may use the reserve if urgent is
// set, or if a store in the same parent directory is open, as during a rewrite.
func (p *Pool) enter(ctx context.Context, s *Store, urgent bool, deadline time.Time) error {
	if p == nil {
		return nil
	}
	queue, sibling := p.queue, func(other *Store) bool { return filepath.Dir(other.path) == filepath.Dir(s.path) }
	if urgent = urgent || len(p.stores(sibling)) > 0; urgent {
		queue = p.urgentQueue
	}
	waiting, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	if queue.Acquire(waiting, 1) == nil {
		defer queue.Release(1)
	}
	for waiting.Err() == nil {
		if p.admit(s, false) {
			return nil
		}
		if p.closeOne(anyStore) {
			continue
		}
		if urgent && p.admit(s, true) {
			return nil
		}
		time.Sleep(2 * time.Millisecond) // only the first in the queue polls
	}
	return cmp.Or(ctx.Err(), fmt.Errorf("%w: too many datasets are being read or written at once; try again, or raise --memory and ulimit -n", p.busy))
}

// admit adds s to the open stores if there is room, and reports whether it did.
func (p *Pool) admit(s *Store, borrow bool) bool {
	canMap := badgerdir.SpareAddressSpace() >= 2*mappedBytes
	s.mu.Lock()
	u := s.usage()
	s.mu.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case len(p.open) < leastOpen || canMap && p.fits(u):
		p.borrowed = 0
	case borrow && p.borrowed < reserve:
		p.borrowed++
	default:
		return false
	}
	p.open[s] = u
	select {
	case p.opened <- struct{}{}:
	default:
	}
	return true
}

// fits reports whether the budget has room for the open databases plus more. The caller holds mu.
func (p *Pool) fits(more usage) bool {
	for _, u := range p.open {
		more.memory, more.files = more.memory+u.memory, more.files+u.files
	}
	return more.memory <= p.memory && more.files <= p.files
}

// update records a use of s, and reports whether s has grown and the pool needs a trim.
func (p *Pool) update(s *Store, u usage) (overBudget bool) {
	if p == nil {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	before := p.open[s]
	p.open[s] = u
	return (u.memory > before.memory || u.files > before.files) && p.overBudget()
}

// overBudget reports whether a database should be closed. The caller holds mu.
func (p *Pool) overBudget() bool { return len(p.open) > leastOpen && !p.fits(usage{}) }

// trim closes databases until the rest fit the budget, or are in use.
func (p *Pool) trim() {
	for p.closeOne(func(*Store) bool { return p.overBudget() }) {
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

// closeOne closes the least recently used idle database that wanted accepts, and
// reports whether there was one.
func (p *Pool) closeOne(wanted func(*Store) bool) bool {
	return slices.ContainsFunc(p.stores(wanted), (*Store).trySuspend)
}

// sweep closes idle databases, and limits the resident pages of the others. It sleeps
// while no database is open.
func (p *Pool) sweep(ctx context.Context) {
	expired := func(s *Store) bool { return time.Since(p.open[s].lastUse) > p.open[s].idleTimeout || p.overBudget() }
	for baseline := int64(0); ; {
		var tick <-chan time.Time
		opened := p.opened
		if len(p.stores(anyStore)) > 0 {
			tick, opened = time.After(100*time.Millisecond), nil
		}
		select {
		case <-ctx.Done():
			return
		case <-opened:
		case <-tick:
			for p.closeOne(expired) {
			}
			baseline = p.limitPages(baseline)
		}
	}
}

// limitPages drops the resident pages of the open databases once the process has more
// than half the pool's memory above the baseline, and returns the new baseline. Badger
// maps its tables, so without this a store would take as much memory as it has data.
func (p *Pool) limitPages(baseline int64) int64 {
	if resident := badgerdir.ResidentBytes(); resident-baseline <= p.memory/2 {
		return min(baseline, resident)
	}
	all := true
	for _, s := range p.stores(anyStore) {
		if !s.lifecycle.TryAcquire(1) { // the lock's holder may be waiting for the pool
			all = false
			continue
		}
		if s.db != nil {
			badgerdir.DropPages(s.db, s.dir.Stable)
		}
		s.lifecycle.Release(1)
	}
	if !all {
		return baseline
	}
	return badgerdir.ResidentBytes()
}

// CheckAddressSpace fails if the process's limit on virtual memory leaves no room to
// open a store. Past that limit, Badger or the Go runtime would exit the process.
func CheckAddressSpace() error {
	if spare := badgerdir.SpareAddressSpace(); spare < mappedBytes {
		return fmt.Errorf("an active shard needs %d MiB of virtual memory, and the process's limit leaves %d MiB; raise ulimit -v", mappedBytes>>20, spare>>20)
	}
	return nil
}
