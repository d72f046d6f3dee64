package router

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/discover"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/plan"
	"github.com/timesplice/timesplice/router/internal/query"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/router/internal/schema"
	"github.com/timesplice/timesplice/router/internal/write"
)

// Dataset is a directory of shards that reads as one database. It is safe for concurrent use.
type Dataset struct {
	router *Router
	dir    datadir.Dataset
	cancel context.CancelFunc
	loaded chan struct{} // closed after the first scan

	views   *layout.Publisher
	scanner *discover.Scanner
	reader  query.Reader
	schemas *schema.Resolver
	planner *plan.Planner
	writer  *write.Writer

	schemaRequests atomic.Int64 // how often [Dataset.LocalSchemas] has found the schemas
}

func openDataset(r *Router, name string) *Dataset {
	d := &Dataset{router: r, loaded: make(chan struct{})}
	d.dir = datadir.Dataset{Root: r.root, Name: name, Path: r.pathOf(name), Log: r.opts.Logger.With("dataset", name)}
	d.dir.Ctx, d.cancel = context.WithCancel(r.ctx)
	results, localDir := r.results.Scope(), local.NewDir(&d.dir)
	d.views = layout.NewPublisher(&d.dir, results, d.notifyCluster)
	d.scanner = discover.NewScanner(&d.dir, r.scans, localDir, d.views)
	d.schemas = schema.NewResolver(&d.dir, r.opts.RescanEvery, d.scanner.SaveKnownIfIdle)
	caching := read.Caching{Results: results, ForeignTTL: r.opts.RescanEvery, Grain: r.opts.grain, Now: d.dir.Now}
	d.reader = query.Reader{Pin: d.pinForRead, Types: d.types, Caching: caching}
	d.planner = r.plans.NewPlanner(d.views)
	d.writer = write.New(&d.dir, r.writes, write.Parts{Dir: localDir, Views: d.views, Scanner: d.scanner, Planner: d.planner, Results: results, Permit: d.permit()})
	r.root.Tasks.Add(1) // until close
	r.root.Tasks.Go(func() {
		defer close(d.loaded)
		if d.scanner.Scan(); !r.opts.Watch { // in a server, only reads wait for a bucket
			d.scanner.AwaitMounts(d.dir.Ctx)
		}
	})
	return d
}

// close makes every later call fail with why. Reads under way run to their end.
func (d *Dataset) close(why error) {
	defer d.dir.Tasks.Done()
	d.cancel()
	d.writer.Close(why)
	if w := d.router.scans.Watcher; w != nil && d.router.loaded(d.dir.Name) == nil {
		w.Watch(d.dir.Name)
	}
}

// viewWithPeers pins a view for a read of r, after refreshing the live stores that r may affect
// and the rosters that pick returns. Full is as in [layout.Entry.Refresh].
func (d *Dataset) viewWithPeers(ctx context.Context, r span.Range, full bool, pick func(*layout.View) []*layout.Entry) (*layout.View, error) {
	d.scanner.AwaitMounts(ctx)
	d.scanner.Probe(ctx, r)
	unknown, err := d.syncMembers(ctx)
	if err != nil {
		return nil, err
	}
	v, err := d.scanner.PinWithPeers(ctx, full, pick)
	if err != nil {
		return nil, err
	}
	return d.withUnknown(ctx, v, r, unknown)
}

// freshView pins a view that has every write in r that another node has acknowledged.
func (d *Dataset) freshView(ctx context.Context, r span.Range, full bool) (*layout.View, error) {
	return d.viewWithPeers(ctx, r, full, func(v *layout.View) []*layout.Entry { return v.PeersToRefresh(r, full) })
}

// holdingRecords passes a view on, unless its dataset holds metrics.
func (d *Dataset) holdingRecords(v *layout.View, err error) (*layout.View, error) {
	if err == nil && v.Holds == layout.Metrics {
		v.Release()
		return nil, invalid("dataset %q holds metrics, not records: query it with PromQL", d.dir.Name)
	}
	return v, err
}

// types implements [query.Reader.Types].
func (d *Dataset) types(ctx context.Context, v *layout.View) (*query.Types, error) {
	resolved, err := d.schemas.Of(ctx, v)
	return (*query.Types)(resolved), err
}

// pinForRead implements [query.Reader.Pin]. It saves the request for each roster that the read's
// own replies will confirm. If one of those has changed after all, the read is repeated.
func (d *Dataset) pinForRead(ctx context.Context, r span.Range) (*layout.View, func() (*layout.View, error), error) {
	var watched []func() bool
	v, err := d.holdingRecords(d.viewWithPeers(ctx, r, false, func(v *layout.View) []*layout.Entry {
		doubtful := v.PeersToRefresh(r, false)
		watched = v.WatchOthers(doubtful)
		return slices.DeleteFunc(doubtful, func(group *layout.Entry) bool {
			confirmed := v.WatchRoster(group, r)
			if confirmed != nil {
				watched = append(watched, confirmed)
			}
			return confirmed != nil
		})
	}))
	if err != nil || len(v.Rosters) == 0 {
		return v, nil, err
	}
	return v, d.recheck(ctx, r, v, watched), nil
}

func (d *Dataset) recheck(ctx context.Context, r span.Range, v *layout.View, watched []func() bool) func() (*layout.View, error) {
	return func() (*layout.View, error) {
		if !v.AnyStale() && !slices.ContainsFunc(watched, func(confirmed func() bool) bool { return !confirmed() }) {
			return nil, nil
		}
		newer, err := d.holdingRecords(d.viewWithPeers(ctx, r, false, func(v *layout.View) []*layout.Entry { return v.PeersToRefresh(span.All(), false) }))
		if err == nil && maps.Equal(newer.Rosters, v.Rosters) {
			newer.Release()
			return nil, nil
		}
		return newer, err
	}
}
