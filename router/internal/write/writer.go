// Package write changes the records of a dataset's own origin.
//
// A write goes to the active store: to the active shard, or to the overlay if it is late. It
// then publishes a view.
//
// Rollover, seal, import, rebalance, compaction and retention are all a [Rewrite]. It builds
// new shards and a new active store from a view while writes go on, replays those writes from
// a journal, and commits by replacing one file. One rewrite runs at a time in each dataset.
//
// Archiving runs beside them, and replaces each shard that it has uploaded by a rewrite.
//
// Locks are taken in this order: archiving's turn, the rewrite's turn, the scanner's lock, the write lock.
// Reads take none of them.
package write

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/discover"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/plan"
)

// Config is what the writers of one router share. Package router documents the options.
type Config struct {
	ShardRecords int
	Memory       int64
	CompactAfter time.Duration
	// MinAllowance and Patience replace the journal's constants in tests.
	MinAllowance int
	Patience     time.Duration

	turns chan struct{} // holds a token for each background rewrite that is running
}

// About the memory of a rewrite: for the shard that it writes, and for planning each record.
const rewriteBytes, extentBytes = 16 << 20, 64

// Init sets the defaults, and allows as many background rewrites at once as fit in that memory.
func (c Config) Init(memory int64) *Config {
	c.MinAllowance, c.Patience = cmp.Or(c.MinAllowance, minAllowance), cmp.Or(c.Patience, patience)
	c.turns = make(chan struct{}, max(1, memory/c.taskMemory()))
	return &c
}

// taskMemory returns about the memory of a background rewrite.
func (c *Config) taskMemory() int64 {
	return rewriteBytes + extentBytes*int64(min(c.ShardRecords, 1<<40))
}

// Permit asks a cluster to allow a change to the ranges of an origin. Done must be called when
// the change is published or has failed. It may wait for the network, so no lock is held during it.
type Permit func(ctx context.Context, origin string, ranges []span.Range, expiry bool) (done func(), err error)

// Parts are the other parts of a dataset, which its writer works with.
type Parts struct {
	Dir     *local.Dir
	Views   *layout.Publisher
	Scanner *discover.Scanner
	Planner *plan.Planner
	Results *cache.Scope
	Permit  Permit // nil without a cluster
}

// Writer changes one dataset. It is safe for concurrent use.
type Writer struct {
	Counts TaskCounts

	dataset   *datadir.Dataset
	config    *Config
	parts     Parts
	rewriting chan struct{}              // holds a token during a rewrite
	archiving chan struct{}              // holds a token during archiving
	uploading atomic.Pointer[span.Range] // of the shard that is being archived, if any
	growth    growth
	idle      atomic.Pointer[idlePeriod] // nil until the first tick

	mu              sync.Mutex // the write lock; it guards the active store and the rest
	journal         *journal   // nil unless a rewrite will replay the writes
	maintenance     maintenance
	archiveSchedule archiveSchedule
}

// New returns the writer for a dataset, and connects the scanner to it.
func New(dataset *datadir.Dataset, config *Config, parts Parts) *Writer {
	w := &Writer{dataset: dataset, config: config, parts: parts, rewriting: make(chan struct{}, 1), archiving: make(chan struct{}, 1)}
	parts.Scanner.PauseWrites = func(publish func()) {
		w.mu.Lock()
		defer w.mu.Unlock()
		publish()
		parts.Planner.Discard()
		w.maintenance.changed, w.maintenance.lateSeen = true, false
	}
	return w
}

// Close waits for archiving and a rewrite under way, and closes the scanner. The dataset's context must have ended.
func (w *Writer) Close(why error) {
	w.archiving <- struct{}{}
	w.rewriting <- struct{}{}
	defer func() { <-w.rewriting; <-w.archiving }()
	w.parts.Scanner.Close(why)
}

// holding waits for the semaphore, and holds it while do runs. The
// context of do also ends when the dataset is closed.
func (w *Writer) holding(ctx context.Context, semaphore chan struct{}, do func(context.Context) error) error {
	select {
	case semaphore <- struct{}{}:
		defer func() { <-semaphore }()
	case <-ctx.Done():
		return ctx.Err()
	}
	ctx, release := w.untilClosed(ctx)
	defer release()
	return do(ctx)
}

// untilClosed returns a context that also ends when the dataset is closed.
func (w *Writer) untilClosed(parent context.Context) (_ context.Context, release func()) {
	ctx, cancel := context.WithCancel(parent)
	stop := context.AfterFunc(w.dataset.Ctx, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

// HasOrigin reports whether anything was ever written to the dataset on this node.
func (w *Writer) HasOrigin() bool { return datadir.IsDir(w.parts.Dir.Path) }

func (w *Writer) now() span.Time { return span.FromTime(w.dataset.Now()) }

// current pins the current view. While the write lock is held, its local shards and its active store stay current.
func (w *Writer) current() view { return view{w.parts.Views.PinAsIs()} }

// lock takes the write lock and pins the current view, after creating the active store if need be.
func (w *Writer) lock() (view, error) {
	for tried := false; ; tried = true {
		w.mu.Lock()
		v := w.current()
		if v.writable() {
			return v, nil
		}
		w.unlock(v)
		if tried {
			return view{}, classed.Errorf(classed.ErrUnavailable, "dataset %q can't be written: its directory is changing", w.dataset.Name)
		}
		if err := w.parts.Scanner.EnsureLocal(); err != nil {
			return view{}, err
		}
	}
}

func (w *Writer) unlock(v view) {
	v.Release()
	w.mu.Unlock()
}

func invalid(format string, args ...any) error {
	return classed.Errorf(classed.ErrInvalid, format, args...)
}

func conflict(format string, args ...any) error {
	return classed.Errorf(classed.ErrConflict, format, args...)
}
