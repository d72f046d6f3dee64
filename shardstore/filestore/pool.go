package filestore

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/semaphore"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore/native"
)

const (
	// Derivations of at most smallBytes of text don't wait for the larger ones, so a log is followed
	// while a large file is read.
	smallBytes     = 4 << 20
	largeAtOnce    = 2
	maxSmallAtOnce = 4
	// keepIdle is how long an entry without a shard is kept, if it awaits repair.
	keepIdle = 10 * time.Minute
)

// pool is what all files of a router share.
type pool struct {
	sealed       *native.Kind
	now          func() time.Time
	small, large *semaphore.Weighted
	temp         tempDir
	compareBytes int64

	mu      sync.Mutex
	entries map[string]*entry
	idle    []*entry // the oldest first
}

func newPool(sealed *native.Kind, now func() time.Time) *pool {
	return &pool{
		sealed: sealed, now: now, entries: map[string]*entry{}, compareBytes: compareBytes,
		small: semaphore.NewWeighted(int64(min(runtime.GOMAXPROCS(0), maxSmallAtOnce))), large: semaphore.NewWeighted(largeAtOnce),
	}
}

// admit waits until that many bytes of a file may be read. It returns the memory for sorting, and a context
// that limits the memory for buffered rows, shared strings and pages.
func (p *pool) admit(ctx context.Context, name string, size int64) (_ context.Context, memory int64, release func(), _ error) {
	if isCompressed(name) {
		size *= 8
	}
	slots, share := p.large, max(p.sealed.Memory()/(2*largeAtOnce), 16<<20)
	if size <= smallBytes {
		slots = p.small
	}
	if err := slots.Acquire(ctx, 1); err != nil {
		return nil, 0, nil, err
	}
	limit := max(2*share, 64<<20)
	refusal := "reading it takes over " + humanize.IBytes(uint64(limit)) + " of memory, the limit for one file: raise --memory, or import it"
	return quota.With(ctx, quota.NewFixed(limit, refusal)), min(max(4*size, 2<<20), share), func() { slots.Release(1) }, nil
}

// acquire returns the entry that has that directory. Without a directory it is a new one.
func (p *pool) acquire(dir string) *entry {
	p.mu.Lock()
	defer p.mu.Unlock()
	e := p.entries[dir]
	if e == nil {
		if e = (&entry{dir: dir, busy: semaphore.NewWeighted(1)}); dir != "" {
			p.entries[dir] = e
		}
	} else if e.users == 0 {
		p.idle = slices.DeleteFunc(p.idle, func(idle *entry) bool { return idle == e })
	}
	e.users++
	return e
}

func (p *pool) release(e *entry) {
	for _, unused := range p.takeUnused(e) {
		unused.drop()
	}
}

// takeUnused removes a user of e, and returns the entries that are no longer needed.
func (p *pool) takeUnused(e *entry) (unused []*entry) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.now()
	if e.users--; e.users == 0 && e.awaitsRepair() {
		e.idleSince, p.idle = now, append(p.idle, e)
	} else if e.users == 0 {
		unused = append(unused, e)
	}
	for len(p.idle) > 0 && now.Sub(p.idle[0].idleSince) > keepIdle {
		unused, p.idle = append(unused, p.idle[0]), p.idle[1:]
	}
	for _, e := range unused {
		delete(p.entries, e.dir)
	}
	return unused
}
