package peer

import (
	"net/url"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
	"github.com/timesplice/timesplice/shardstore/promserver"
)

// block is a member that has samples, and server one that may have metadata and
// exemplars too, for which only servers are asked.
type (
	block struct {
		piece
		metrics.Reader
	}
	server struct {
		piece
		metrics.Server
	}
)

// series returns a member that is read through the Prometheus API which its node
// has for that shard alone.
func (g *Group) series(p piece) shardstore.Shard {
	remote := promserver.OnNode(g.descriptor, g.client.Under("metrics/"+url.PathEscape(p.info.ID)))
	if p.info.Kind == "tsdb" {
		return block{p, remote}
	}
	return server{p, remote}
}
