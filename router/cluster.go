package router

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/write"
	"github.com/timesplice/timesplice/shardstore"
)

// Cluster makes a router one of several nodes that each answer for all.
type Cluster interface {
	// Datasets returns the names of the datasets that other nodes hold.
	Datasets(ctx context.Context) []string
	// Nodes returns the names of the other nodes, sorted. It is called before each
	// read, and its error fails the read.
	Nodes(ctx context.Context) ([]string, error)
	// Node returns one node's shards of a dataset, even if it has none yet.
	Node(name, dataset string) Node
	// Permit is called before each change, and its error refuses the change. Otherwise
	// done is called when the change is visible or has failed.
	Permit(ctx context.Context, c Change) (done func(), err error)
}

// Node is the shards of one dataset on another node. The router neither verifies nor closes it.
type Node interface {
	shardstore.Shard
	shardstore.Group
	// Outdated reports whether the roster is known to have changed since it was last returned.
	Outdated() bool
}

// Change is a write, a delete, an import or an expiry in this node's origin.
type Change struct {
	Dataset, Origin string
	Ranges          []span.Range // where answers may differ after it
	Expiry          bool         // it only removes time
}

// clusterObserver is a [Cluster] that is told whenever [Dataset.Offer] may have changed. The
// call may be made under the dataset's locks, so it must not wait.
type clusterObserver interface{ Changed(dataset string) }

// clusterChecker is a [Cluster] that can tell what an answer may lack. It describes that as
// pieces whose Err says why.
type clusterChecker interface {
	// UnknownNodes returns a piece if there may be nodes that Nodes doesn't list.
	UnknownNodes(ctx context.Context) []LocalPiece
	// Unadvertised returns the time in r that this node holds without the others knowing, so
	// that they wouldn't miss it if this node failed. It first tries to tell them.
	Unadvertised(ctx context.Context, dataset string, r span.Range, shards func(known string) (LocalShards, error)) ([]LocalPiece, error)
	// AllDatasets is Datasets, but fails if there may be more.
	AllDatasets(ctx context.Context) ([]string, error)
}

// Cluster returns the cluster in the router's [Options], or nil.
func (r *Router) Cluster() Cluster { return r.opts.Cluster }

// remoteDatasets returns the datasets that other nodes hold.
func (r *Router) remoteDatasets(ctx context.Context) []string {
	if r.opts.Cluster == nil {
		return nil
	}
	return validNames(r.opts.Cluster.Datasets(ctx))
}

// allRemoteDatasets also returns an error if there may be more.
func (r *Router) allRemoteDatasets(ctx context.Context) ([]string, error) {
	c, ok := r.opts.Cluster.(clusterChecker)
	if !ok {
		return r.remoteDatasets(ctx), nil
	}
	names, err := c.AllDatasets(ctx)
	return validNames(names), err
}

func validNames(datasets []string) []string {
	return slices.DeleteFunc(datasets, func(name string) bool { return CheckName(name) != nil })
}

func (d *Dataset) notifyCluster() {
	if c, ok := d.router.opts.Cluster.(clusterObserver); ok {
		c.Changed(d.dir.Name)
	}
}

// permit returns nil without a cluster.
func (d *Dataset) permit() write.Permit {
	cluster := d.router.opts.Cluster
	if cluster == nil {
		return nil
	}
	return func(ctx context.Context, origin string, ranges []span.Range, expiry bool) (func(), error) {
		return cluster.Permit(ctx, Change{d.dir.Name, origin, ranges, expiry})
	}
}

// syncMembers makes the dataset's views show the nodes that the cluster has now. It returns
// pieces that stand for the nodes which may exist beside those.
func (d *Dataset) syncMembers(ctx context.Context) (unknown []LocalPiece, _ error) {
	cluster := d.router.opts.Cluster
	if cluster == nil {
		return nil, nil
	}
	if c, ok := cluster.(clusterChecker); ok {
		unknown = c.UnknownNodes(ctx) // first, since it may learn of nodes
	}
	return unknown, d.views.SyncNodes(
		func() ([]string, error) { return cluster.Nodes(ctx) },
		func(name string) shardstore.Shard { return cluster.Node(name, d.dir.Name) })
}

// withUnknown takes over v, and returns a view for one read of r. That view fails the unknown
// pieces, and the time that this node hasn't advertised.
func (d *Dataset) withUnknown(ctx context.Context, v *layout.View, r span.Range, unknown []LocalPiece) (*layout.View, error) {
	c, ok := d.router.opts.Cluster.(clusterChecker)
	if !ok {
		return v, nil
	}
	unadvertised, err := c.Unadvertised(ctx, d.dir.Name, r, func(known string) (LocalShards, error) {
		v, err := d.views.PinLocal()
		if err != nil {
			return LocalShards{}, err
		}
		defer v.Release()
		return withPieces(d.localVersion(v), v, known), nil
	})
	if unknown = append(unknown, unadvertised...); err == nil && len(unknown) == 0 {
		return v, nil
	}
	defer v.Release()
	if err != nil {
		return nil, err
	}
	unread := make([]*layout.Entry, len(unknown))
	for i, p := range unknown {
		unread[i] = &layout.Entry{Name: p.Name, Info: p.Info, Err: p.Err}
	}
	return v.WithUnread(unread), nil
}
