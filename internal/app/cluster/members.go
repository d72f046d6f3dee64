package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// askTimeout limits a request for the nodes and datasets that another node knows.
	askTimeout    = 2 * time.Second
	maxKnownBytes = 64 << 20
)

// join registers this node as a member, and the first time waits until [mayJoin] holds.
// The node's adverts must be published first.
func (c *Cluster) join(ctx context.Context) error {
	if self := c.state.member(c.id); self.revision == 0 || self.url != c.opts.Advertise {
		if _, err := c.commit(ctx, nil, clientv3.OpPut(c.key(c.id, keyURL), c.opts.Advertise)); err != nil {
			return err
		}
	}
	if isClosed(c.joined) {
		return nil
	}
	if err := c.state.await(ctx, func(int64) bool { return mayJoin(c.id, c.state.nodes()) }); err != nil {
		return err
	}
	if err := writeJSON(c.path("node.json"), identity{c.id, true}); err != nil {
		return err
	}
	close(c.joined)
	c.log.Info("joined the cluster")
	return nil
}

// mayJoin reports whether every member is sure to learn of a new node before it answers a
// read. All live members must have seen the node. A member without a lease asks the others,
// so if there is such a member, a live one that has itself joined must have seen the node.
func mayJoin(id string, nodes map[string]member) bool {
	witnessed, absent := false, false
	for _, n := range nodes {
		switch {
		case !n.live:
			absent = absent || n.url != "" && !n.removed
		case n.presence.Seen < nodes[id].revision:
			return false
		case !n.presence.Joining:
			witnessed = true
		}
	}
	return nodes[id].revision > 0 && (witnessed || !absent)
}

// UnknownNodes returns a failing piece that covers all time, unless this node is sure to
// know every member. While its lease is valid, that takes no request.
func (c *Cluster) UnknownNodes(ctx context.Context) []router.LocalPiece {
	c.mu.RLock()
	leased := time.Now().Before(c.leasedUntil)
	c.mu.RUnlock()
	if leased || !isClosed(c.started) { // before Start, Nodes fails the read
		return nil
	}
	if _, err := c.confirmMembers(ctx); err != nil {
		err = fmt.Errorf("%w: this node can't check whether new nodes have joined the cluster: %w", shardstore.ErrRemote, err)
		return []router.LocalPiece{failingPiece("unknown nodes", "unknown nodes", span.All(), err)}
	}
	return nil
}

// AllDatasets returns the names of the datasets that other nodes hold, and an error if there may be more.
func (c *Cluster) AllDatasets(ctx context.Context) ([]string, error) {
	if !isClosed(c.started) {
		return nil, nil // Nodes fails every read
	}
	names, err := c.confirmMembers(ctx)
	if err != nil {
		err = unavailable("this node can't check which datasets the other nodes have: %v", err)
	}
	return append(names, c.state.otherDatasets()...), err
}

func failingPiece(id, name string, r span.Range, why error) router.LocalPiece {
	return router.LocalPiece{Info: shardstore.Info{ID: id, Origin: id, Range: r, Reach: r}, Name: name, Err: why}
}

// confirmMembers checks that the state lists every member. It asks etcd. If etcd is down it
// asks every member instead, and also returns the datasets that they hold.
//
// Asking the members is enough because of [mayJoin]: of the nodes that this node doesn't
// know, the first to join was seen by a member that it does know.
func (c *Cluster) confirmMembers(ctx context.Context) (datasets []string, _ error) {
	etcdErr := c.catchUp(ctx)
	if etcdErr == nil {
		return nil, nil
	}
	if _, err := c.state.otherNodes(); err != nil || !isClosed(c.joined) {
		return nil, fmt.Errorf("it hasn't joined yet or its saved list of nodes is damaged, and %w", etcdErr)
	}
	nodes := c.state.nodes()
	ids := slices.Sorted(maps.Keys(nodes))
	replies, errs := make([]wire.Known, len(ids)), make([]error, len(ids))
	parallel.Each(len(ids), len(ids), func(i int) {
		if n := nodes[ids[i]]; ids[i] != c.id && n.url != "" && !n.removed {
			replies[i], errs[i] = c.askKnown(ctx, ids[i])
		}
	})
	var first error
	for i, id := range ids {
		for _, other := range replies[i].Nodes {
			if nodes[other].url == "" {
				errs[i] = fmt.Errorf("knows of a new node, %.128q", other)
			}
		}
		if errs[i] != nil {
			first = cmp.Or(first, fmt.Errorf("%w, and node %s %w", etcdErr, id, errs[i]))
		}
		datasets = append(datasets, replies[i].Datasets...)
	}
	return datasets, first
}

// askKnown calls [Cluster.Known] on another node. Its errors continue the sentence "node X …".
func (c *Cluster) askKnown(ctx context.Context, id string) (known wire.Known, _ error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	reply, err := c.get(ctx, id, knownRoute)
	if err != nil {
		return known, fmt.Errorf("doesn't answer (%w)", err)
	}
	defer reply.Body.Close()
	switch {
	case reply.StatusCode == http.StatusNotFound:
		return known, errors.New("runs an older release, which can't say which nodes it knows: upgrade it")
	case reply.StatusCode != http.StatusOK:
		return known, fmt.Errorf("answers with status %d", reply.StatusCode)
	case json.NewDecoder(io.LimitReader(reply.Body, maxKnownBytes)).Decode(&known) != nil || !slices.Contains(known.Nodes, id):
		return known, errors.New("sent an invalid list of nodes")
	}
	return known, nil
}

// Known returns the members that this node knows, and the datasets that it holds.
// Other nodes ask for them when they can't reach etcd.
func (c *Cluster) Known(ctx context.Context) (wire.Known, error) {
	known := wire.Known{Nodes: []string{c.id}, Datasets: []string{}}
	if _, err := c.Nodes(ctx); err != nil {
		return known, err
	}
	for id, n := range c.state.nodes() {
		if id != c.id && n.url != "" {
			known.Nodes = append(known.Nodes, id)
		}
	}
	c.mu.RLock()
	defer c.mu.RUnlock()
	for name, p := range c.publications {
		if slices.ContainsFunc(p.possible(), func(a *advert) bool { return len(a.Pieces) > 0 }) {
			known.Datasets = append(known.Datasets, name)
		}
	}
	return known, nil
}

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
