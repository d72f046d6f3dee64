package router

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/gofrs/flock"
	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/native/active"
	"github.com/timesplice/timesplice/watcher"
)

// rootKey is the watcher's key for the data directory. No dataset has this name.
const rootKey = "."

// Router serves the datasets of one data directory. It is safe for concurrent use.
type Router struct {
	dir     string
	node    string // tells it from every other router, also from one of a copied directory
	opts    Options
	disk    durable.Disk
	lock    *flock.Flock
	native  *native.Kind
	stores  *active.Pool
	results *cache.Cache     // nil if there is none
	watcher *watcher.Watcher // nil unless watching
	// The suffixes of all side files, and of those that hold content.
	sideFiles, sideContent []string
	ready                  atomic.Bool
	choreTurns             chan struct{} // a place for each rewrite that may run in the background at once

	ctx    context.Context // ends at Close
	cancel context.CancelFunc
	// tasks counts the goroutines and the open datasets, the latter until their
	// last reader is done.
	tasks sync.WaitGroup

	mu       sync.RWMutex
	datasets map[string]*Dataset // nil once closed

	creating  sync.Mutex           // held while a change makes or removes a dataset
	newcomers map[string]*newcomer // by name; guarded by creating
}

// Open takes the data directory, which it creates if need be, for this process.
func Open(dir string, opts Options) (*Router, error) {
	if opts.ShardRecords < 0 || opts.Memory < 0 || opts.CacheMemory < 0 || opts.WriteMemory < 0 || opts.RescanEvery < 0 || opts.CompactAfter < 0 {
		return nil, classed.Errorf(ErrInvalid, "a limit or an interval is negative")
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
	case durable.ReadOnly(err):
		// Sealed shards can be read where nothing can be written.
	case err != nil:
		return nil, err
	case !held:
		return nil, fmt.Errorf("%w: %s", ErrLocked, dir)
	}

	opts.ShardRecords = cmp.Or(opts.ShardRecords, DefaultShardRecords)
	opts.RescanEvery = cmp.Or(opts.RescanEvery, 10*time.Second)
	opts.CompactAfter = cmp.Or(opts.CompactAfter, 5*time.Second)
	opts.Memory = cmp.Or(opts.Memory, DefaultMemory)
	opts.WriteMemory = cmp.Or(opts.WriteMemory, DefaultWriteMemory)
	opts.leastAllowance, opts.writePatience = cmp.Or(opts.leastAllowance, leastAllowance), cmp.Or(opts.writePatience, writePatience)
	if opts.Logger == nil {
		opts.Logger = hclog.NewNullLogger()
	}
	if opts.Now == nil {
		opts.Now = time.Now
	}
	r := &Router{dir: dir, node: rand.Text(), opts: opts, lock: lock, datasets: map[string]*Dataset{}, newcomers: map[string]*newcomer{}}
	r.disk = opts.disk
	r.choreTurns = make(chan struct{}, max(1, opts.WriteMemory/2/(rewriteBytes+extentBytes*int64(min(opts.ShardRecords, 1<<40)))))
	if opts.ReadOnly {
		r.disk = func(string, string) error { return syscall.EROFS }
	}
	shardMemory := cmp.Or(opts.CacheMemory, DefaultCacheMemory)
	if !opts.NoResultCache {
		r.results = cache.New(shardMemory/4, opts.Now)
		shardMemory -= shardMemory / 4
	}
	r.native = native.NewKind(0, shardMemory)
	if r.stores = active.NewPool(opts.WriteMemory/2, ErrBusy); opts.Watch {
		if err := active.CheckAddressSpace(); err != nil {
			opts.Logger.Error("datasets can't be written, nor those read that have been", "error", err)
		}
	}
	r.opts.Kinds = append([]shardstore.Kind{r.native}, opts.Kinds...)
	for _, kind := range opts.Kinds {
		if filer, ok := kind.(shardstore.SideFiler); ok {
			content, other := filer.SideFiles()
			r.sideFiles, r.sideContent = slices.Concat(r.sideFiles, content, other), append(r.sideContent, content...)
		}
	}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	r.ready.Store(!opts.Watch)
	if opts.Watch {
		r.watch(watcher.New(opts.RescanEvery, opts.Logger))
	}
	return r, nil
}

func (r *Router) watch(w *watcher.Watcher) {
	r.watcher, w.Unchanged = w, r.unchanged
	r.tasks.Go(func() { w.Run(r.ctx, r.look) })
	r.tasks.Go(func() { r.every(r.opts.RescanEvery, (*Dataset).needsRefresh, (*Dataset).refresh) })
	r.tasks.Go(func() { r.every(min(r.opts.CompactAfter, time.Second), (*Dataset).needsTick, (*Dataset).tick) })
	r.tasks.Go(func() {
		r.look(rootKey)
		r.ready.Store(true)
	})
}

// every calls do at that interval for the datasets that need it, until the router
// closes. A slow call makes only its own dataset miss turns.
func (r *Router) every(interval time.Duration, needs func(d *Dataset, now span.Time) bool, do func(*Dataset)) {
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
				r.tasks.Go(func() {
					defer busy.Delete(d)
					do(d)
				})
			}
		}
	}
}

func (r *Router) look(key string) {
	if key == rootKey {
		r.watcher.Watch(rootKey, r.dir)
		if _, err := r.discover(); err != nil && r.ctx.Err() == nil {
			r.opts.Logger.Error("can't read the data directory", "error", err)
		}
	} else if d := r.loaded(key); d != nil {
		d.reconcile()
	}
}

// Ready reports whether the first scan of a watched directory is done.
func (r *Router) Ready() bool { return r.ready.Load() }

// Rescan brings every dataset up to date with its directory.
func (r *Router) Rescan(ctx context.Context) error {
	datasets, err := r.discover()
	for _, d := range datasets {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		d.reconcile()
		d.refresh()
	}
	return err
}

// discover loads the datasets that are new and closes those that are gone.
func (r *Router) discover() ([]*Dataset, error) {
	names, err := r.datasetsWith(r.elsewhere(r.ctx))
	if err != nil {
		return nil, err
	}
	// Those that are gone come first, since a new one may be one of them renamed.
	for _, d := range r.allLoaded() {
		if _, listed := slices.BinarySearch(names, d.name); (!listed || r.opts.Cluster != nil) && !exists(d.dir) {
			r.forget(d.name)
		}
	}
	var datasets []*Dataset
	for _, name := range names {
		if d, err := r.Dataset(r.ctx, name); err == nil {
			datasets = append(datasets, d)
		}
	}
	return datasets, nil
}

// Datasets returns the names of the datasets, sorted. In a cluster, it fails if
// other nodes may hold more.
func (r *Router) Datasets() ([]string, error) {
	elsewhere, unsure := r.allElsewhere(r.ctx)
	names, err := r.datasetsWith(elsewhere)
	return names, cmp.Or(err, unsure)
}

func (r *Router) datasetsWith(elsewhere []string) ([]string, error) {
	entries, err := os.ReadDir(r.dir)
	names := []string{}
	for _, e := range entries {
		if CheckName(e.Name()) == nil && (e.IsDir() || isDataset(filepath.Join(r.dir, e.Name()))) {
			names = append(names, e.Name())
		}
	}
	names = append(names, elsewhere...)
	slices.Sort(names)
	return slices.Compact(names), err
}

func (r *Router) loaded(name string) *Dataset {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.datasets[name]
}

func (r *Router) allLoaded() []*Dataset { return r.loadedIf(func(*Dataset) bool { return true }) }

func (r *Router) loadedIf(wanted func(*Dataset) bool) (datasets []*Dataset) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, d := range r.datasets {
		if wanted(d) {
			datasets = append(datasets, d)
		}
	}
	return datasets
}

// Dataset returns the dataset of that name, once its directory has been read.
func (r *Router) Dataset(ctx context.Context, name string) (*Dataset, error) {
	d := r.loaded(name)
	if d == nil {
		var err error
		if d, err = r.load(name); errors.Is(err, ErrNotFound) {
			if elsewhere, unsure := r.allElsewhere(ctx); slices.Contains(elsewhere, name) {
				d, err = r.makeDir(name)
			} else if unsure != nil {
				err = unsure
			}
		}
		if err != nil {
			return nil, err
		}
	}
	select {
	case <-d.loaded:
		return d, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (r *Router) load(name string) (*Dataset, error) {
	if err := CheckName(name); err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.datasets == nil:
		return nil, classed.Errorf(ErrUnavailable, "the router is closed")
	case r.datasets[name] != nil:
	case !isDataset(filepath.Join(r.dir, name)):
		return nil, errNoDataset(name)
	default:
		r.datasets[name] = openDataset(r, name)
	}
	return r.datasets[name], nil
}

// makeDir gives a dataset its directory, and begins to load it.
func (r *Router) makeDir(name string) (*Dataset, error) {
	r.forget(name)
	dir := filepath.Join(r.dir, name)
	if err := r.disk.Mkdir(dir); err != nil && !isDir(dir) {
		return nil, fmt.Errorf("can't make dataset %q: %w", name, err)
	}
	if err := r.disk.SyncDir(r.dir); err != nil {
		return nil, err
	}
	return r.load(name)
}

// forget closes a dataset whose directory is gone.
func (r *Router) forget(name string) {
	r.mu.Lock()
	d := r.datasets[name]
	if d == nil || isDataset(d.dir) {
		r.mu.Unlock()
		return
	}
	delete(r.datasets, name)
	r.mu.Unlock()
	d.log.Info("dataset removed")
	d.close(errNoDataset(name))
}

// Close stops all work and releases the directory. It waits for the reads under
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
		d.close(classed.Errorf(ErrUnavailable, "the router is closed"))
	}
	r.tasks.Wait()
	r.stores.Close()
	return errors.Join(r.native.Close(), r.lock.Close())
}

// CheckName returns why a dataset can't have this name, if it can't.
func CheckName(dataset string) error {
	switch {
	case dataset == "" || len(dataset) > 255:
		return classed.Errorf(ErrInvalid, "a dataset's name has 1 to 255 bytes")
	case strings.ContainsAny(dataset, `/\`) || strings.ContainsFunc(dataset, unicode.IsControl) ||
		!utf8.ValidString(dataset) || !filepath.IsLocal(dataset):
		return classed.Errorf(ErrInvalid, "%q can't name a dataset: it must be a plain directory name", dataset)
	case ignored(dataset):
		return classed.Errorf(ErrInvalid, "%q can't name a dataset: names that start with . or _, or end in .tmp, are ignored", dataset)
	}
	return nil
}

// ignored reports whether a directory entry is neither a dataset nor a shard.
func ignored(name string) bool {
	return name[0] == '.' || name[0] == '_' || strings.HasSuffix(name, ".tmp") || strings.Contains(name, ".tmp-")
}

// exists doesn't follow a link, and is true in case of doubt.
func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// isDataset takes a link that leads nowhere, as to a disk that isn't mounted, for a
// dataset that can't be read. Other nodes would take a missing one for empty.
func isDataset(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir() || err != nil && exists(path)
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

func errNoDataset(name string) error {
	return classed.Errorf(ErrNotFound, "there is no dataset %q", name)
}
