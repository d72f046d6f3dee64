package cluster

import (
	"cmp"
	"context"
	"maps"
	"slices"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
)

// Status lists the nodes. If etcd is down, the list is the last one known.
func (c *Cluster) Status(ctx context.Context) wire.Cluster {
	status := wire.Cluster{Self: c.id, Nodes: []wire.Node{}}
	if err := c.catchUp(ctx); err != nil {
		status.Fault = cmp.Or(c.excluded(), err).Error()
	}
	nodes := c.state.nodes()
	for _, id := range slices.Sorted(maps.Keys(nodes)) {
		n := nodes[id]
		listed := wire.Node{ID: id, URL: cmp.Or(n.url, n.presence.URL), Copies: len(c.state.copiesAt(id))}
		for _, ad := range c.state.advertsOf(id) {
			for _, p := range ad.served(n.removed) {
				listed.Shards++
				if ad.Replicas < 2 || p.State != router.StateSealed && !p.Copyable {
					continue
				}
				live := slices.DeleteFunc(append(c.state.holdersOf(p.ID), id), func(holder string) bool { return !nodes[holder].live })
				if !p.Current || ad.revision == 0 || len(live) < ad.Replicas {
					listed.Lacking++
				}
			}
		}
		switch {
		case n.removed && listed.Shards == 0, n.url == "" && !n.live:
			continue
		case n.removed:
			listed.State, listed.Copies = wire.NodeRemoved, 0
		case status.Fault != "":
			listed.State = wire.NodeUnknown
		case n.live:
			listed.State = wire.NodeLive
		default:
			listed.State = wire.NodeDown
		}
		status.Nodes = append(status.Nodes, listed)
	}
	return status
}

// Remove permanently removes a node that is down. Its shards that have a current copy stay
// in their datasets, unless withCopies is set. All its other data leaves them. Calling
// Remove again finishes a removal that has failed.
func (c *Cluster) Remove(ctx context.Context, id string, withCopies bool) (wire.Removal, error) {
	removal := wire.Removal{Lost: []wire.LostShard{}}
	if err := c.catchUp(ctx); err != nil {
		return removal, err
	}
	if c.state.member(id).url == "" {
		return removal, classed.Errorf(router.ErrNotFound, "there is no node %q: `timesplice nodes` lists the ids", id)
	}
	reply, err := c.commit(ctx, []clientv3.Cmp{unchanged(c.key(id, keyLive), 0)}, clientv3.OpPut(c.key(id, keyRemoved), ""))
	if err != nil {
		return removal, err
	}
	if !reply.Succeeded {
		return removal, classed.Errorf(router.ErrConflict, "node %s is live: stop it first, and if it was killed, wait until it is listed as down", id)
	}
	if _, err := withTimeout(ctx, etcdTimeout, func(ctx context.Context) (*clientv3.DeleteResponse, error) {
		return c.etcd.Delete(ctx, c.key(id, keyCopy, ""), clientv3.WithPrefix())
	}); err != nil {
		return removal, etcdError(err)
	}
	if err := c.catchUp(ctx); err != nil {
		return removal, err
	}
	// The node may have held the last copies of shards of a node that was removed earlier.
	nodes := c.state.nodes()
	for _, other := range slices.Sorted(maps.Keys(nodes)) {
		if nodes[other].removed {
			if err := c.prune(ctx, other, withCopies && other == id, &removal); err != nil {
				return removal, err
			}
		}
	}
	return removal, c.catchUp(ctx)
}

// prune drops from a removed node's adverts the pieces without a current copy, or all pieces.
func (c *Cluster) prune(ctx context.Context, node string, all bool, removal *wire.Removal) error {
	adverts := c.state.advertsOf(node)
	for _, dataset := range slices.Sorted(maps.Keys(adverts)) {
		ad := adverts[dataset]
		var kept []piece
		for _, p := range ad.Pieces {
			if !all && p.Current && ad.revision > 0 && len(c.state.holdersOf(p.ID)) > 0 {
				kept = append(kept, p)
			} else {
				removal.Lost = append(removal.Lost, wire.LostShard{Node: node, Dataset: dataset, Name: p.Name, Range: p.Range.Span()})
			}
		}
		removal.Kept += len(kept)
		if len(kept) == len(ad.Pieces) {
			continue
		}
		key := c.key(node, keyHeld, dataset)
		ad.advert, ad.serial = ad.withPieces(ad.Origin, kept), ad.serial+1
		if reply, err := c.commit(ctx, []clientv3.Cmp{unchanged(key, ad.revision)}, clientv3.OpPut(key, ad.value())); err != nil {
			return err
		} else if !reply.Succeeded {
			return classed.Errorf(router.ErrConflict, "another removal of node %s is under way: try again", node)
		}
	}
	return nil
}
