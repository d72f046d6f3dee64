package router

import (
	"context"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/cache"
)

// Dataset is a directory of shards that reads as one database. It is safe for
// concurrent use.
type Dataset struct {
	router         *Router
	name, dir      string
	log            hclog.Logger
	loaded         chan struct{}   // closed after the first reconcile
	ctx            context.Context // ends when the dataset closes
	cancel         context.CancelFunc
	current        atomic.Pointer[view]
	idlePeriod     atomic.Pointer[idlePeriod] // nil until the first tick
	results        *cache.Scope               // nil without a result cache
	retryHomeUntil atomic.Int64               // Unix nanoseconds
	growth         growth
	chores         choreCounts
	choices        choices

	// The locks are taken in this order. Readers take none.
	rewriting chan struct{} // holds a token during a rewrite
	planning  chan struct{} // likewise during a plan
	meeting   sync.Mutex    // held while the cluster's nodes are taken in
	scanMu    sync.Mutex    // held while the directory is read or changed
	writeMu   sync.Mutex    // held during a write, and to publish a view
	closing   sync.RWMutex  // read-held while a store closes, which it never would if deleted midway

	// Guarded by scanMu.
	entries  map[string]*entry
	badEdits map[string]*entry // to be listed beside what stays in force
	targets  map[string]target // by the name of the descriptor
	links    []string          // the paths of the entries that are symbolic links
	copiedAt time.Time         // when a copy into the directory last made progress
	settings settingsFile
	ledger   ledger
	bare     bareDir

	// Changed under both locks, read under either.
	home   *home // nil until the first write
	closed bool

	// Guarded by writeMu.
	journal *journal // nil unless a rewrite is under way
	nodes   []*entry // of the cluster, by name; changed under meeting too
	upkeep  upkeep
	census  *census // nil until a plan is asked for, and whenever it is outdated
}

func openDataset(r *Router, name string) *Dataset {
	d := &Dataset{
		router:    r,
		name:      name,
		dir:       filepath.Join(r.dir, name),
		log:       r.opts.Logger.With("dataset", name),
		results:   r.results.Scope(),
		loaded:    make(chan struct{}),
		rewriting: make(chan struct{}, 1),
		planning:  make(chan struct{}, 1),
	}
	d.ctx, d.cancel = context.WithCancel(r.ctx)
	d.current.Store(failedView(classed.Errorf(ErrUnavailable, "dataset %q is not loaded", name)))
	r.tasks.Add(1) // until close
	r.tasks.Go(func() {
		defer close(d.loaded)
		d.reconcile()
	})
	return d
}

// close makes every later call fail with why. Reads under way run to their end.
func (d *Dataset) close(why error) {
	defer d.router.tasks.Done()
	d.cancel()
	d.rewriting <- struct{}{}
	defer func() { <-d.rewriting }()
	d.scanMu.Lock()
	defer d.scanMu.Unlock()
	d.writeMu.Lock()
	defer d.writeMu.Unlock()

	d.closed = true
	d.show(failedView(why), everywhere())
	d.setEntries(nil)
	d.setHome(nil)
	if w := d.router.watcher; w != nil && d.router.loaded(d.name) == nil {
		w.Watch(d.name)
	}
}

// setEntries makes entries the content of the directory, and lets go of the rest.
func (d *Dataset) setEntries(entries map[string]*entry) {
	for name, e := range d.entries {
		if entries[name] != e {
			e.release()
		}
	}
	d.entries = entries
}

func (d *Dataset) setHome(h *home) {
	if d.home != nil && d.home != h {
		d.home.release()
	}
	d.home = h
}

// publish lays the dataset out afresh and shows that to readers. It needs both
// locks, and changed must tell where the answers differ from the present view's.
func (d *Dataset) publish(changed func(old, next *view) []cache.Footprint) {
	err := d.settings.fatal()
	if err == nil && d.home != nil {
		err = d.home.store.Settle()
	}
	if err != nil {
		d.fail(err)
		return
	}
	d.upkeep.news = true
	entries := slices.AppendSeq(slices.Collect(maps.Values(d.entries)), maps.Values(d.badEdits))
	in := content{dataset: d.name, entries: entries, self: d.router.node, nodes: d.nodes, home: d.home, settings: d.settings.settings, now: d.now()}
	if old := d.current.Load(); old.err == nil {
		in.holds = old.holds
	}
	next := newView(in)
	d.show(next, changed(d.current.Load(), next))
}

// show makes v the current view, and purges the results that the changes outdate.
func (d *Dataset) show(v *view, changes []cache.Footprint) {
	var old *view
	d.results.Purge(changes, func() { old = d.current.Swap(v) })
	old.release()
	if c, ok := d.router.opts.Cluster.(follower); ok {
		c.Changed(d.name)
	}
}

// fail makes reads and writes fail until the next publish.
func (d *Dataset) fail(err error) {
	d.census = nil
	d.show(failedView(classed.Errorf(ErrUnavailable, "dataset %q: %w", d.name, err)), everywhere())
}

// view pins the current view, which the caller must release.
func (d *Dataset) view() (*view, error) {
	for moved := false; ; {
		switch v := d.current.Load(); {
		case v.err != nil:
			return nil, v.err
		case !v.tryRetain(): // it has been replaced
		case len(v.live) == 0 || moved || !v.moved(d.now()):
			return v, nil
		default:
			d.relayout(v)
			v.release()
			moved = true
		}
	}
}

// recordsView is [Dataset.freshView] for a read of records in r.
func (d *Dataset) recordsView(ctx context.Context, r span.Range) (*view, error) {
	return d.checkedView(r, func() (*view, error) { return d.freshView(ctx, r, false) })
}

// checkedView returns the view that pin gives, if records in r can be read from it.
func (d *Dataset) checkedView(r span.Range, pin func() (*view, error)) (*view, error) {
	if err := checkRange(r); err != nil {
		return nil, err
	}
	v, err := pin()
	if err == nil && v.holds == holdsMetrics {
		v.release()
		return nil, classed.Errorf(ErrInvalid, "dataset %q holds metrics, not records: query it with PromQL", d.name)
	}
	return v, err
}
