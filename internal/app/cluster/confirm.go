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
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// askTimeout is how long another node may take to say what it knows.
	askTimeout    = 2 * time.Second
	maxKnownBytes = 64 << 20
)

// UnknownNodes returns a piece of all time that fails, unless this node is sure to know
// every node that has joined. While its lease lasts, it asks nobody.
func (c *Cluster) UnknownNodes(ctx context.Context) []router.HeldPiece {
	c.mu.RLock()
	leased := c.opts.Now().Before(c.leasedUntil)
	c.mu.RUnlock()
	if leased || !closed(c.started) { // in the second case, Nodes fails
		return nil
	}
	if _, err := c.confirm(ctx); err != nil {
		err = fmt.Errorf("%w: nodes may have joined that this node doesn't know: %w", shardstore.ErrRemote, err)
		return []router.HeldPiece{failing("unknown nodes", "unknown nodes", span.All(), err)}
	}
	return nil
}

// AllDatasets returns the names of the datasets that other nodes hold, and an error if there may be more.
func (c *Cluster) AllDatasets(ctx context.Context) ([]string, error) {
	if !closed(c.started) {
		return nil, nil // Nodes fails every read
	}
	names, err := c.confirm(ctx)
	if err != nil {
		err = unavailable("other nodes may hold datasets that this node doesn't know: %v", err)
	}
	return append(names, c.known.otherDatasets()...), err
}

func failing(id, name string, r span.Range, why error) router.HeldPiece {
	return router.HeldPiece{Info: shardstore.Info{ID: id, Origin: id, Range: r, Reach: r}, Name: name, Err: why}
}

// confirm makes sure that the mirror lacks no node that has joined. It asks etcd, or
// else every member, and then returns the datasets that the members say they hold.
//
// Asking the members is enough because of [mayJoin]: the first node to join that this
// one doesn't know was seen by a member that this one does know.
func (c *Cluster) confirm(ctx context.Context) (datasets []string, _ error) {
	noEtcd := c.catchUp(ctx)
	if noEtcd == nil {
		return nil, nil
	}
	if _, err := c.known.otherNodes(); err != nil || !closed(c.joined) {
		return nil, fmt.Errorf("it hasn't joined its cluster or has lost the list of nodes, and %w", noEtcd)
	}
	nodes := c.known.everyone()
	ids := slices.Sorted(maps.Keys(nodes))
	replies, faults := make([]wire.Known, len(ids)), make([]error, len(ids))
	var asking sync.WaitGroup
	for i, id := range ids {
		if n := nodes[id]; id != c.id && n.url != "" && !n.removed {
			asking.Go(func() { replies[i], faults[i] = c.askKnown(ctx, id) })
		}
	}
	asking.Wait()
	var fault error
	for i, id := range ids {
		for _, other := range replies[i].Nodes {
			if nodes[other].url == "" {
				faults[i] = fmt.Errorf("knows of a new node, %.128q", other)
			}
		}
		if faults[i] != nil {
			fault = cmp.Or(fault, fmt.Errorf("%w, and node %s %w", noEtcd, id, faults[i]))
		}
		datasets = append(datasets, replies[i].Datasets...)
	}
	return datasets, fault
}

// askKnown returns what a node knows. Its errors follow the node's name in a sentence.
func (c *Cluster) askKnown(ctx context.Context, id string) (known wire.Known, _ error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, c.route(id)+knownRoute, nil)
	if err != nil {
		return known, errors.New("has no valid URL")
	}
	reply, err := c.client.Do(req)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return known, fmt.Errorf("doesn't answer (%w)", failure.Err)
	} else if err != nil {
		return known, err
	}
	defer reply.Body.Close()
	switch {
	case reply.StatusCode == http.StatusNotFound:
		return known, errors.New("runs an older release, which can't say which nodes it knows: upgrade it")
	case reply.StatusCode != http.StatusOK:
		return known, fmt.Errorf("answers with status %d", reply.StatusCode)
	case json.NewDecoder(io.LimitReader(reply.Body, maxKnownBytes)).Decode(&known) != nil || !slices.Contains(known.Nodes, id):
		return known, errors.New("gives no valid list of nodes")
	}
	return known, nil
}

// Known returns what another node asks for when it can't reach etcd.
func (c *Cluster) Known(ctx context.Context) (wire.Known, error) {
	known := wire.Known{Nodes: []string{c.id}, Datasets: []string{}}
	if _, err := c.Nodes(ctx); err != nil {
		return known, err
	}
	for id, n := range c.known.everyone() {
		if id != c.id && n.url != "" {
			known.Nodes = append(known.Nodes, id)
		}
	}
	c.mu.RLock()
	defer c.mu.RUnlock()
	for name, p := range c.promises {
		if slices.ContainsFunc(p.possible(), func(a *advert) bool { return len(a.Pieces) > 0 }) {
			known.Datasets = append(known.Datasets, name)
		}
	}
	return known, nil
}
