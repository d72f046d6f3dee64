package cluster

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"sync"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/peer"
)

// The routes under [Cluster.nodeURL].
const (
	ownRoute    = "/own"
	copiesRoute = "/copies"
	filesRoute  = "/files/"
	knownRoute  = "/known"
)

// maxRosterRequests limits the concurrent roster requests to one node. The timed rescan
// asks for the rosters of all datasets, and each request takes a connection.
const maxRosterRequests = 16

// nodeURL returns the base URL for requests to a node. The URL contains the id, so that
// another node which has taken over the address refuses them.
func (c *Cluster) nodeURL(id string) string {
	u, err := url.Parse(c.state.member(id).url + "/v1/cluster/nodes/" + id)
	if err != nil {
		return "" // every request to it fails
	}
	if c.opts.Token != "" {
		u.User = url.UserPassword("node", c.opts.Token)
	}
	return u.String()
}

// get sends a GET request to a node. Its errors omit the URL.
func (c *Cluster) get(ctx context.Context, id, route string) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, c.nodeURL(id)+route, nil)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	reply, err := c.client.Do(req)
	return reply, errors.Unwrap(err)
}

// links holds one pool of connections for each URL, which all datasets share.
type links struct {
	caFile string

	mu    sync.Mutex
	byURL map[string]link
}

// link is a peer whose roster requests are limited.
type link struct {
	group *peer.Group
	slots chan struct{}
}

// dataset returns the shards that the server at a URL has of a dataset.
func (ls *links) dataset(url, name string) (shardstore.Group, error) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	l, ok := ls.byURL[url]
	if !ok {
		group, err := peer.NewGroup("node", url, ls.caFile, "")
		if err != nil {
			return nil, err
		}
		l = link{group, make(chan struct{}, maxRosterRequests)}
		ls.byURL[url] = l
	}
	return link{l.group.Sibling(name), l.slots}, nil
}

func (ls *links) close() {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	for _, l := range ls.byURL {
		_ = l.group.Close() // it only drops idle connections
	}
}

func (l link) Roster(ctx context.Context, known string) (*shardstore.Roster, error) {
	select {
	case l.slots <- struct{}{}:
		defer func() { <-l.slots }()
		return l.group.Roster(ctx, known)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
