package peer

import (
	"net/url"

	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
	"github.com/timesplice/timesplice/shardstore/promserver"
)

// block is a member that has samples, and server one that may have metadata and
// exemplars too, for which only servers are asked.
type (
	block struct {
		nodewire.Described
		metrics.Reader
	}
	server struct {
		nodewire.Described
		metrics.Server
	}
)

// series returns a member that is read through the Prometheus API which its node
// has for that shard alone.
func (g *Group) series(p nodewire.Described) shardstore.Shard {
	remote := promserver.OnNode(g.descriptor, g.client.Under("metrics/"+url.PathEscape(p.About.ID)))
	if p.About.Kind == "tsdb" {
		return block{p, remote}
	}
	return server{p, remote}
}
