package promserver

import (
	"context"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// prometheus is a Prometheus, or another server with its API.
type prometheus struct {
	*server
	// Both are nil until the server has answered.
	config    atomic.Pointer[config]
	discovery atomic.Pointer[discovery]

	filtersLabels atomic.Bool // its label API is known to respect time and matchers

	labels  atomic.Pointer[configLabels]
	checked checkedReplies
	sample  atomic.Pointer[query] // a small read from which discovery infers external labels
}

// configLabels are a shard's labels under one configuration.
type configLabels struct {
	config *config
	shardstore.Labels
}

// Info has the external labels that the server was last seen to have. The router calls it
// after each read, so it allocates only if they may have changed.
func (p *prometheus) Info() shardstore.Info {
	info, c, own := p.server.Info(), p.config.Load(), p.labels.Load()
	if own == nil || own.config != c {
		own = &configLabels{c, p.descriptor.Labels}
		if own.Unknown = c == nil || !c.known() && !c.inferred; !own.Unknown {
			own.External, own.Hidden = c.external.Map(), c.hidden && own.Added == nil // "labels: {}" states that there are none
		}
		p.labels.Store(own)
	}
	info.Labels = &own.Labels
	return info
}

func (p *prometheus) Querier(mint, maxt int64) (storage.Querier, error) {
	return &querier{p.server, guarded{p}, mint, maxt}, nil
}

func (p *prometheus) Traits(ctx context.Context) (metrics.Traits, error) {
	if p.discovery.Load() == nil {
		if _, err := p.Discover(ctx); err != nil {
			return metrics.Traits{}, err
		}
	}
	return p.discovery.Load().traits, nil
}

// splitLabelQuery uses the label API unless a block that q touches may extend beyond the
// descriptor's range: Prometheus lists the labels of whole blocks.
func (p *prometheus) splitLabelQuery(_ string, q query) (listed, scanned []query) {
	touched := span.All()
	if s := p.discovery.Load(); s != nil {
		if s.blockMillis > 0 {
			touched = metrics.Range(max(q.mint, earliest)-s.blockMillis, min(q.maxt, latest)+s.blockMillis)
		}
		touched = touched.Intersect(s.dataRange)
	}
	if stated := p.Stated(p.now()); touched.Intersect(stated) == touched {
		return []query{q}, nil
	}
	return nil, []query{q}
}

// unreliableList detects an old release, which ignores time and matchers and lists all its labels. It
// sends matchers that no series can match, and checks that the reply is empty.
func (p *prometheus) unreliableList(ctx context.Context, label string, q query, found map[string]bool) (bool, error) {
	if len(found) == 0 || p.filtersLabels.Load() || len(q.matchers) == 0 && q.mint <= earliest && q.maxt >= latest {
		return false, nil
	}
	q.matchers = nil
	none := q.with(labels.MatchEqual, model.MetricNameLabel, "none").with(labels.MatchNotEqual, model.MetricNameLabel, "none")
	listsAll := false
	if err := list(ctx, p.server, labelsPath(p, label), none, func(string) error { listsAll = true; return nil }); err != nil {
		return false, err
	}
	p.filtersLabels.Store(!listsAll)
	return listsAll, nil
}

// escape uses the U__ encoding of Prometheus 3. Prometheus 2 reads that as a valid name that
// no series has, and so correctly returns nothing.
func (*server) escape(name string) string {
	if model.LegacyValidation.IsValidLabelName(name) {
		return name
	}
	// The library doesn't escape a colon, which is valid in a metric name. The dot forces it
	// to use the encoding.
	escaped := strings.TrimPrefix(model.EscapeName("."+name, model.ValueEncodingEscaping), "U___2e_")
	return "U__" + strings.ReplaceAll(escaped, ":", "_3a_")
}

// OnNode returns the metrics shard that another timesplice node serves at the client's
// URL. It is for package peer; code outside this module can't construct its arguments.
func OnNode(d *descriptor.Descriptor, client *descriptor.Client) metrics.Server {
	return node{&server{descriptor: d, client: client, now: time.Now}}
}

// node is a peer's shard. It acts as a Prometheus without external labels, and holds no
// samples outside its range.
type node struct{ *server }

func (n node) Querier(mint, maxt int64) (storage.Querier, error) {
	return &querier{n.server, n, mint, maxt}, nil
}

func (n node) read(ctx context.Context, q query) (*buffer, error) {
	found := newBuffer(ctx, q)
	return found, n.readWithout(ctx, q, nil, nil, found)
}

// splitLabelQuery scans series if the descriptor states a range, since labels are listed per block.
func (n node) splitLabelQuery(_ string, q query) (listed, scanned []query) {
	if n.Stated(n.now()) != span.All() {
		return nil, []query{q}
	}
	return []query{q}, nil
}

func (node) unreliableList(context.Context, string, query, map[string]bool) (bool, error) {
	return false, nil
}
