package promserver

import (
	"context"
	"time"

	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// OnNode returns the shard that another timesplice node serves under the client's
// path. It is for package peer: no other module has a descriptor.
func OnNode(d *descriptor.Descriptor, client *descriptor.Client) metrics.Server {
	return node{&prometheus{server: &server{descriptor: d, client: client, now: time.Now}}}
}

// node is a Prometheus that adds no external labels, and holds nothing beyond its range.
type node struct{ *prometheus }

func (n node) Querier(mint, maxt int64) (storage.Querier, error) {
	return &querier{n.server, n, mint, maxt}, nil
}

// Traits has no query sent to the node, which might evaluate it with other settings.
func (n node) Traits(context.Context) (metrics.Traits, error) {
	return metrics.Traits{}, nil
}

func (n node) read(ctx context.Context, q query) (*collector, error) {
	found := newCollector(ctx, q)
	return found, n.readWithout(ctx, q, nil, nil, found)
}

// divide has a stated range taken from series, since labels are listed by the block.
func (n node) divide(q query) (listed, scanned []query) {
	if n.Stated(n.now()) != span.All() {
		return nil, []query{q}
	}
	return []query{q}, nil
}

func (node) doubts(context.Context, string, query, map[string]bool) (bool, error) { return false, nil }
