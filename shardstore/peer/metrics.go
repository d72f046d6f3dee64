package peer

import (
	"net/url"

	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
	"github.com/timesplice/timesplice/shardstore/promserver"
)

// sampleShard is a member that has only samples. serverShard is a member that can also
// answer PromQL, and may have metadata and exemplars.
type (
	sampleShard struct {
		nodewire.RemoteShard
		metrics.Reader
	}
	serverShard struct {
		nodewire.RemoteShard
		metrics.Server
	}
)

// metricShard returns a member that is read through the Prometheus API which the peer
// serves for that one shard.
func (g *Group) metricShard(info shardstore.Info) shardstore.Shard {
	remote := promserver.OnNode(g.descriptor, g.client.Under("metrics/"+url.PathEscape(info.ID)))
	// Only stored files have a global id. A server is named by the peer's descriptor for it.
	if info.GlobalID {
		return sampleShard{nodewire.RemoteShard{About: info}, remote}
	}
	return serverShard{nodewire.RemoteShard{About: info}, remote}
}
