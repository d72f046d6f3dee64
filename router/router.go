package router

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gofrs/flock"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/discover"
	"github.com/timesplice/timesplice/router/internal/plan"
	"github.com/timesplice/timesplice/router/internal/write"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/native/active"
	"github.com/timesplice/timesplice/shardstore/objstore"
	"github.com/timesplice/timesplice/watcher"
)

// rootKey is the watcher's key for the data directory. No dataset has this name.
const rootKey = "."

// Router serves the datasets of one data directory. It is safe for concurrent use.
type Router struct {
	opts    Options
	root    *datadir.Root
	lock    *flock.Flock
	results *cache.Cache // nil if there is none
	scans   *discover.Config
	writes  *write.Config
	plans   *plan.Pool
	ready   atomic.Bool

	ctx    context.Context // ends at Close
	cancel context.CancelFunc

	mu       sync.RWMutex        // never held during I/O
	datasets map[string]*Dataset // nil once closed

	creating  sync.Mutex               // held while a change creates or removes a dataset
	tentative map[string]*tentativeDir // by name; guarded by creating
}

// Open locks the data directory for this process. It creates the directory if need be.
func Open(dir string, opts Options) (*Router, error) {
	if err := opts.setDefaults(); err != nil {
		return nil, err
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	lock := flock.New(filepath.Join(dir, ".lock"))
	switch held, err := lock.TryLock(); {
	case durable.ReadOnly(err): // sealed shards can be read where nothing can be written
	case err != nil:
		return nil, err
	case !held:
		return nil, fmt.Errorf("%w: %s", ErrLocked, dir)
	}

	r := &Router{opts: opts, lock: lock, datasets: map[string]*Dataset{}, tentative: map[string]*tentativeDir{}}
	shardMemory := opts.CacheMemory
	if !opts.NoResultCache {
		r.results = cache.New(shardMemory/4, opts.Now)
		shardMemory -= shardMemory / 4
	}
	r.root = &datadir.Root{
		Path: dir, Node: rand.Text(), Disk: opts.disk, Now: opts.Now,
		Native: native.NewKind(0, shardMemory), Stores: active.NewPool(opts.WriteMemory/2, ErrBusy),
		Objects: objstore.NewOpener(filepath.Join(dir, datadir.CacheDir, "objects"), opts.CacheDisk),
	}
	kinds := append([]shardstore.Kind{r.root.Native}, opts.Kinds...)
	for i, kind := range kinds {
		if sharer, ok := kind.(native.Sharer); ok {
			kinds[i] = sharer.Sharing(r.root.Native)
		}
	}
	r.scans = discover.NewConfig(kinds, opts.ReadOnly)
	r.writes = write.Config{
		ShardRecords: opts.ShardRecords, Memory: opts.Memory, CompactAfter: opts.CompactAfter,
		MinAllowance: opts.minAllowance, Patience: opts.writePatience,
	}.Init(opts.WriteMemory / 2)
	r.plans = plan.NewPool(opts.Memory, dir)
	r.ctx, r.cancel = context.WithCancel(context.Background())
	r.ready.Store(!opts.Watch)
	if opts.Watch {
		if err := active.CheckAddressSpace(); err != nil {
			opts.Logger.Error("no dataset can be written, and those that have been written can't be read", "error", err)
		}
		r.watch(watcher.New(opts.RescanEvery, opts.Logger))
	}
	return r, nil
}

// watch starts the goroutines that follow the directory and the clock.
func (r *Router) watch(w *watcher.Watcher) {
	r.scans.Watcher = w
	w.Unchanged = func(name string) bool {
		d := r.loaded(name)
		return d != nil && d.scanner.Unchanged()
	}
	scan := func(key string) {
		if key == rootKey {
			w.Watch(rootKey, r.root.Path)
			if _, err := r.syncDatasets(); err != nil && r.ctx.Err() == nil {
				r.opts.Logger.Error("can't read the data directory", "error", err)
			}
		} else if d := r.loaded(key); d != nil {
			d.scanner.Scan()
		}
	}
	r.root.Tasks.Go(func() { w.Run(r.ctx, scan) })
	r.root.Tasks.Go(func() {
		scan(rootKey)
		r.ready.Store(true)
	})
	r.every(r.opts.RescanEvery, func(d *Dataset, _ span.Time) bool { return d.scanner.NeedsRefresh() }, func(d *Dataset) { d.scanner.Refresh() })
	r.every(r.opts.RescanEvery, func(d *Dataset, _ span.Time) bool { return d.scanner.HasMounts() }, func(d *Dataset) { d.scanner.SyncMounts() })
	r.every(min(r.opts.CompactAfter, time.Second), func(d *Dataset, now span.Time) bool { return d.writer.NeedsTick(now) }, func(d *Dataset) { d.writer.Tick() })
}

// every calls do at that interval for the datasets that need it, until the router closes. A
// slow call delays only its own dataset.
func (r *Router) every(interval time.Duration, needs func(d *Dataset, now span.Time) bool, do func(*Dataset)) {
	r.root.Tasks.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		var busy sync.Map // of datasets
		for {
			select {
			case <-r.ctx.Done():
				return
			case <-ticker.C:
			}
			now := span.FromTime(r.opts.Now())
			for _, d := range r.loadedIf(func(d *Dataset) bool { return needs(d, now) }) {
				if _, running := busy.LoadOrStore(d, true); !running {
					r.root.Tasks.Go(func() {
						defer busy.Delete(d)
						do(d)
					})
				}
			}
		}
	})
}

// Ready reports whether the first scan of a watched directory is done.
func (r *Router) Ready() bool { return r.ready.Load() }

// Rescan brings every dataset up to date with its directory.
func (r *Router) Rescan(ctx context.Context) error {
	datasets, err := r.syncDatasets()
	for _, d := range datasets {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		d.scanner.Scan()
		d.scanner.SyncMounts()
		d.scanner.Refresh()
	}
	return err
}

// Close stops all work and unlocks the directory. It waits for the reads under
// way, so every [Rows] must be closed.
func (r *Router) Close() error {
	r.cancel()
	r.mu.Lock()
	datasets := r.datasets
	r.datasets = nil
	r.mu.Unlock()
	if datasets == nil {
		return nil
	}
	for _, d := range datasets {
		d.close(errClosed)
	}
	r.root.Tasks.Wait()
	r.root.Stores.Close()
	return errors.Join(r.root.Native.Close(), r.root.Objects.Close(), r.lock.Close())
}
