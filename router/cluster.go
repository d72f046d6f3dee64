package router

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// Cluster makes a router one of several nodes that each answer for all.
type Cluster interface {
	// Datasets returns the names of the datasets that other nodes hold.
	Datasets(ctx context.Context) []string
	// Nodes returns the names of the other nodes, sorted. It is called before each
	// read, which fails if it does.
	Nodes(ctx context.Context) ([]string, error)
	// Node returns what one of them holds of a dataset, be that nothing yet.
	Node(name, dataset string) Node
	// Permit is asked before each change, and refuses it by failing. Otherwise done
	// is called when the change shows, or has failed.
	Permit(ctx context.Context, c Change) (done func(), err error)
}

// follower is a [Cluster] that is told whenever [Dataset.Offer] may have changed.
// The call is made under the dataset's locks, so it must not wait.
type follower interface{ Changed(dataset string) }

// Node is the shards of one dataset on another node. It is neither verified nor closed.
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
	Expiry          bool         // it only takes time away
}

// Cluster returns the one in the router's [Options], or nil.
func (r *Router) Cluster() Cluster { return r.opts.Cluster }

// Offer is [Dataset.Holdings] for a [Cluster] that keeps copies. It also fills in
// Replicas, Retention and Whole, and its version changes with them.
func (d *Dataset) Offer(known string) (Holdings, error) {
	v, err := d.localView()
	if err != nil {
		return Holdings{}, err
	}
	defer v.release()
	o := Holdings{Node: d.router.node, Replicas: int(v.settings.Replicas), Retention: time.Duration(v.settings.Retention.Age) * time.Microsecond}
	var late int64
	if v.home != nil {
		o.Origin = v.home.origin
		late, _ = v.head.Overlay()
		o.Version = fmt.Sprint(len(v.head.Info().Fields))
	}
	if o.Version += fmt.Sprint(" ", v.fingerprint(), " ", late, o.Replicas, o.Retention); o.Version == known {
		return o, nil
	}
	o.Notices = slices.Clone(v.notices)
	// An active store that can't be opened may hold late changes to any shard.
	blind := slices.ContainsFunc(v.entries, func(e *entry) bool { return e.name == homeDir })
	for _, p := range v.pieces {
		held := v.heldPiece(p)
		if _, live := p.shard.(shardstore.Live); live { // its range may move with the clock
			held.Range = p.envelope()
		}
		held.Whole = !blind && p.role == storedShard && held.Kind == "native" && p.served() && errors.Is(p.err, p.entry.err)
		if held.Whole && late > 0 && v.home.owns(p.entry) {
			for _, err := range v.head.LateChanges(d.ctx, p.Range) {
				if err != nil {
					d.log.Warn("can't read the late changes: copies of the shard count as stale", "name", p.name, "error", err)
				}
				held.Whole = false
				break
			}
		}
		o.Pieces = append(o.Pieces, held)
	}
	return o, nil
}

// elsewhere returns the datasets that other nodes hold.
func (r *Router) elsewhere(ctx context.Context) []string {
	if r.opts.Cluster == nil {
		return nil
	}
	return validNames(r.opts.Cluster.Datasets(ctx))
}

func validNames(datasets []string) []string {
	return slices.DeleteFunc(datasets, func(name string) bool { return CheckName(name) != nil })
}

// meetNodes makes the dataset's views show the nodes that the cluster has now.
func (d *Dataset) meetNodes(ctx context.Context) error {
	cluster := d.router.opts.Cluster
	if cluster == nil {
		return nil
	}
	shown := func(names []string) bool {
		v := d.current.Load()
		return v.err != nil || slices.EqualFunc(v.nodes, names, func(e *entry, name string) bool { return e.name == name })
	}
	if names, err := cluster.Nodes(ctx); err != nil || shown(names) {
		return err
	}
	d.meeting.Lock()
	defer d.meeting.Unlock()
	names, err := cluster.Nodes(ctx) // again, so that no older list follows a newer
	if err != nil || shown(names) {
		return err
	}
	nodes := make([]*entry, len(names))
	for i, name := range names {
		if at := slices.IndexFunc(d.nodes, func(e *entry) bool { return e.name == name }); at >= 0 {
			nodes[i] = d.nodes[at]
		} else {
			node := cluster.Node(name, d.name)
			nodes[i] = &entry{name: name, info: node.Info(), shard: node}
		}
	}
	d.writeMu.Lock()
	d.nodes, d.census = nodes, nil
	d.writeMu.Unlock()
	d.relayout(nil)
	return nil
}

// isNode reports whether e is another node of the cluster.
func (e *entry) isNode() bool {
	_, ok := e.shard.(Node)
	return ok
}

// outdated reports whether e is a node whose roster is known to have changed.
func (e *entry) outdated() bool {
	node, ok := e.shard.(Node)
	return ok && node.Outdated()
}

// permit asks the cluster, if there is one, before a change. That may wait for etcd, so
// the caller holds neither scanMu nor writeMu, which reads may need. It takes them afterwards.
func (d *Dataset) permit(ctx context.Context, origin string, ranges []span.Range, expiry bool) (done func(), err error) {
	if d.router.opts.Cluster == nil || len(ranges) == 0 {
		return func() {}, nil
	}
	return d.router.opts.Cluster.Permit(ctx, Change{d.name, origin, ranges, expiry})
}

// touched returns where resolved changes may alter answers, if a cluster is to know.
func (d *Dataset) touched(v *view, changes []active.Change) []span.Range {
	if d.router.opts.Cluster == nil {
		return nil
	}
	// The versions that changes to the active shard replace haven't been looked up.
	var ranges []span.Range
	recent := span.Range{Start: span.Max, End: span.Max}
	for i := range changes {
		if v.isLate(changes[i]) {
			ranges = append(ranges, changes[i].Hull())
		} else {
			recent.Start = min(recent.Start, changes[i].Start)
		}
	}
	if !recent.Empty() {
		ranges = append(ranges, recent)
	}
	slices.SortFunc(ranges, byStart)
	return coalesce(ranges)
}
