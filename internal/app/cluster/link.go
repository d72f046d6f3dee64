package cluster

import (
	"context"

	"github.com/timesplice/timesplice/shardstore"
)

// rostersAtOnce is how many lists of shards one node is asked for at a time. The timed
// rescan asks for those of all datasets, and each request takes a connection.
const rostersAtOnce = 16

// link is the connections to another node, which all datasets share.
type link struct {
	dataset func(name string) Peer
	turns   chan struct{} // a place for each request for a roster
}

// linkedPeer is one dataset on a link.
type linkedPeer struct {
	Peer
	turns chan struct{}
}

// connect returns the shards that the server at a URL holds of a dataset.
func (c *Cluster) connect(url, dataset string) (Peer, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	l, ok := c.links[url]
	if !ok {
		datasets, err := c.opts.Connect(url)
		if err != nil {
			return nil, err
		}
		l = link{datasets, make(chan struct{}, rostersAtOnce)}
		c.links[url] = l
	}
	return linkedPeer{l.dataset(dataset), l.turns}, nil
}

func (p linkedPeer) Roster(ctx context.Context, known string) (*shardstore.Roster, error) {
	select {
	case p.turns <- struct{}{}:
		defer func() { <-p.turns }()
		return p.Peer.Roster(ctx, known)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
