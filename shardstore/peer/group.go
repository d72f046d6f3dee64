package peer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/fnv"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
	"github.com/timesplice/timesplice/shardstore/promserver"
)

const maxRosterBytes = 512 << 20

// Group is one dataset of another node. It is a [shardstore.Shard] and a
// [shardstore.Group], and safe for concurrent use.
type Group struct {
	descriptor *descriptor.Descriptor
	node       *descriptor.Client // for the descriptor's URL
	client     *descriptor.Client // for the dataset's routes
	now        func() time.Time

	sent   atomic.Int64 // numbers the requests
	latest atomic.Pointer[observation]
}

// observation is the roster version that a request saw. The version is empty if the
// request showed only that the roster has changed.
type observation struct {
	request int64
	version string
}

// observe records o, unless a later request has already been answered.
func (g *Group) observe(o observation) {
	for old := g.latest.Load(); (old == nil || old.request < o.request) && !g.latest.CompareAndSwap(old, &o); {
		old = g.latest.Load()
	}
}

// Info has no kind, because each member has its own. Its range has no end, because
// records can last beyond the descriptor's end. Its labels are the descriptor's, which the
// router applies to the members.
func (g *Group) Info() shardstore.Info {
	d := g.descriptor
	return shardstore.Info{ID: d.Name, Origin: "@" + d.Name, Range: span.Range{Start: d.Info().Range.Start, End: span.Max}, Labels: &d.Labels}
}

// Verify has nothing to check: a node that is down still has its shards.
func (g *Group) Verify(context.Context) error { return nil }

// Close drops the idle connections.
func (g *Group) Close() error {
	g.client.Close()
	return nil
}

// stated returns the descriptor's range. A relative bound moves in whole seconds, as in the router.
func (g *Group) stated() span.Range { return g.descriptor.Stated(g.now().Truncate(time.Second)) }

// Roster implements [shardstore.Group].
func (g *Group) Roster(ctx context.Context, known string) (*shardstore.Roster, error) {
	// With a stated range, known is a [clippedVersion], which the peer never matches. So the
	// peer always sends its pieces, whose reach can grow without a change to its version.
	remote, err := g.fetchRoster(ctx, url.Values{"known": {known}})
	if err != nil {
		return nil, err
	}
	stated, version := g.stated(), remote.Version
	if version == known {
		return nil, nil
	}
	r := &shardstore.Roster{Version: version, Node: remote.Node, Origin: remote.Origin}
	r.Outdated = func() bool { return g.latest.Load().version != version || g.stated() != stated }
	r.Members = g.members(&remote, stated)
	if remote.Notices == nil && version != nodewire.NoDataset {
		remote.Notices = []nodewire.Notice{{Range: nodewire.MicrosOf(span.All()), Text: nodewire.OlderRelease}}
	}
	for _, n := range remote.Notices {
		if notice := (shardstore.Notice{Range: n.Range.Span(), Text: fmt.Sprintf("%.1000s", n.Text)}); notice.Overlaps(stated) {
			r.Notices = append(r.Notices, notice)
		}
	}
	if stated != span.All() {
		r.Stated, r.Version = stated, clippedVersion(r, stated)
	}
	r.Watch = func() (confirmed func() bool) {
		earlier := g.sent.Load()
		return func() bool {
			last := g.latest.Load()
			return last.request > earlier && last.version == version
		}
	}
	if r.Version == known {
		return nil, nil
	}
	return r, nil
}

func (g *Group) fetchRoster(ctx context.Context, query url.Values) (remote nodewire.Roster, _ error) {
	// Retries don't pause, because even reads that don't need this peer wait for its roster.
	reply, err := g.call(ctx, descriptor.Request{Query: query}, "application/json", bounds{maxBytes: maxRosterBytes}, 0)
	if err != nil {
		return remote, err
	}
	if json.Unmarshal(reply.body, &remote) != nil || remote.Version == "" {
		return remote, invalidReply(errors.New("it isn't a list of shards"))
	}
	for i := range remote.Pieces {
		if p := &remote.Pieces[i]; p.ID == "" || p.Name == "" || p.Origin == "" || p.Range.Span().Empty() {
			return remote, invalidReply(errors.New("a shard lacks an id, a name, an origin or a range"))
		}
	}
	g.observe(observation{reply.request, remote.Version})
	return remote, nil
}

// clippedVersion changes with the stated range, and with how far records reach beyond it.
func clippedVersion(r *shardstore.Roster, stated span.Range) string {
	sum := fnv.New64a()
	fmt.Fprintln(sum, nodewire.MicrosOf(stated))
	for _, m := range r.Members {
		fmt.Fprintln(sum, int64(max(m.Shard.Info().Reach.End, stated.End)))
	}
	return fmt.Sprintf("%s/%x", r.Version, sum.Sum64())
}

// members returns the pieces that overlap the stated range.
func (g *Group) members(from *nodewire.Roster, stated span.Range) (members []shardstore.Member) {
	var pending *pendingSchemas
	if from.Schemas == nil && slices.Contains(from.Features, nodewire.FeatureSchemas) {
		pending = &pendingSchemas{group: g, version: from.Version}
	}
	for i, schema := range from.Schemas.Decode(len(from.Pieces)) {
		p := &from.Pieces[i]
		info := p.Info()
		if !info.Range.Overlaps(stated) {
			continue
		}
		info.Range, info.Reach = info.Range.Intersect(stated), info.Reach.Intersect(span.Range{Start: stated.Start, End: span.Max})
		var m shardstore.Member
		switch info.Schema = schema; {
		case info.Metrics:
			info.Reach = info.Reach.Intersect(stated)
			m = p.Member(g.metricShard(info))
		case pending != nil:
			m = p.Member(pendingShard{g.recordShard(from, info, stated), pieceKey{p.ID, p.Range}, pending})
		default:
			m = p.Member(g.recordShard(from, info, stated))
		}
		if p.Fault != "" {
			m.Err = descriptor.RemoteErrorf("it can't be read on its node: %.1000q", p.Fault)
		}
		members = append(members, m)
	}
	return members
}

func (g *Group) recordShard(from *nodewire.Roster, info shardstore.Info, stated span.Range) *recordShard {
	s := &recordShard{RemoteShard: nodewire.RemoteShard{About: info}, group: g, stated: stated}
	if info.Origin == from.Origin {
		s.writer = from.Node
	}
	switch s.ExecutorReader = shardstore.AsReader(s); {
	case slices.Contains(from.Features, nodewire.FeatureAggregates):
		s.features = nodewire.AggregateFeatures
	case slices.Contains(from.Features, nodewire.FeatureTrees):
		s.features = nodewire.TreeFeatures
	default:
		s.features = nodewire.PlainFeatures
	}
	if !info.GlobalID { // another node at this address may have a different shard with the same id
		s.node = from.Node
	}
	return s
}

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
	client := g.client.Under("metrics/"+url.PathEscape(info.ID)).With(nodewire.LabelsParam, nodewire.LabelsVersion(info.Labels))
	remote := promserver.OnNode(g.descriptor, client)
	// Only stored files have a global id. A server is named by the peer's descriptor for it.
	if info.GlobalID {
		return sampleShard{nodewire.RemoteShard{About: info}, remote}
	}
	return serverShard{nodewire.RemoteShard{About: info}, remote}
}
