package peer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/fnv"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/shardstore"
)

const maxRosterBytes = 512 << 20

// Group is one dataset of another node. It is a [shardstore.Shard] and a
// [shardstore.Group], and safe for concurrent use.
type Group struct {
	descriptor *descriptor.Descriptor
	node       *descriptor.Client // for the descriptor's URL
	client     *descriptor.Client // for the dataset's routes
	now        func() time.Time

	sent  atomic.Int64 // numbers the requests
	heard atomic.Pointer[news]
}

// news is the version of the node's roster as a request found it, or none if it
// was refused for being outdated.
type news struct {
	request int64
	version string
}

// hear keeps the news of the latest request.
func (g *Group) hear(n news) {
	for old := g.heard.Load(); (old == nil || old.request < n.request) && !g.heard.CompareAndSwap(old, &n); {
		old = g.heard.Load()
	}
}

// Info has no kind, since the members decide what a group holds. Its range has no
// end, since records reach beyond a stated one.
func (g *Group) Info() shardstore.Info {
	d := g.descriptor
	return shardstore.Info{ID: d.Name, Origin: "@" + d.Name, Range: span.Range{Start: d.Info().Range.Start, End: span.Max}}
}

// Verify has nothing to check: a node that is down still has its shards.
func (g *Group) Verify(context.Context) error { return nil }

// Close drops the idle connections.
func (g *Group) Close() error {
	g.client.Close()
	return nil
}

// stated moves by whole seconds, as the router's ranges do.
func (g *Group) stated() span.Range { return g.descriptor.Stated(g.now().Truncate(time.Second)) }

// Roster implements [shardstore.Group].
func (g *Group) Roster(ctx context.Context, known string) (*shardstore.Roster, error) {
	// With a stated range the version is our own, which the node never matches. So
	// it tells afresh how far records reach, as its version doesn't.
	told, err := g.fetchRoster(ctx, known)
	if err != nil {
		return nil, err
	}
	stated, version := g.stated(), told.Version
	if version == known {
		return nil, nil
	}
	r := &shardstore.Roster{Version: version, Node: told.Node, Origin: told.Origin}
	r.Outdated = func() bool { return g.heard.Load().version != version || g.stated() != stated }
	for i := range told.Pieces {
		if p := &told.Pieces[i]; p.Range.Span().Overlaps(stated) {
			r.Members = append(r.Members, g.member(told.Node, p, stated))
		}
	}
	if told.Notices == nil && version != nodewire.NoDataset {
		told.Notices = []nodewire.Notice{{Range: nodewire.MicrosOf(span.All()), Text: nodewire.OlderRelease}}
	}
	for _, n := range told.Notices {
		if notice := (shardstore.Notice{Range: n.Range.Span(), Text: fmt.Sprintf("%.1000s", n.Text)}); notice.Overlaps(stated) {
			r.Notices = append(r.Notices, notice)
		}
	}
	if stated != span.All() {
		r.Stated, r.Version = stated, clippedVersion(r, stated)
	} else {
		r.Watch = g.watcher(version)
	}
	if r.Version == known {
		return nil, nil
	}
	return r, nil
}

func (g *Group) fetchRoster(ctx context.Context, known string) (told nodewire.Roster, _ error) {
	// There is no pause between attempts: reads that don't stab the node wait for this.
	reply, err := g.call(ctx, descriptor.Request{Query: url.Values{"known": {known}}}, "application/json", maxRosterBytes, 0)
	if err != nil {
		return told, err
	}
	if json.Unmarshal([]byte(reply.body), &told) != nil || told.Version == "" {
		return told, rubbish(errors.New("it is no roster"))
	}
	for i := range told.Pieces {
		if p := &told.Pieces[i]; p.ID == "" || p.Name == "" || p.Origin == "" || p.Range.Span().Empty() {
			return told, rubbish(errors.New("a shard lacks an id, a name, an origin or a range"))
		}
	}
	g.hear(news{reply.request, told.Version})
	return told, nil
}

func (g *Group) watcher(version string) func() func() bool {
	return func() func() bool {
		earlier := g.sent.Load()
		return func() bool {
			last := g.heard.Load()
			return last.request > earlier && last.version == version
		}
	}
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

func (g *Group) member(node string, p *nodewire.Piece, stated span.Range) shardstore.Member {
	info := p.Info()
	info.Range, info.Reach = info.Range.Intersect(stated), info.Reach.Intersect(span.Range{Start: stated.Start, End: span.Max})
	reader := &records{Described: nodewire.Described{About: info}, group: g, stated: stated}
	m := p.Member(reader)
	if m.Parochial {
		reader.node = node
	}
	if p.Metrics {
		info.Reach = info.Reach.Intersect(stated)
		m.Shard = g.series(nodewire.Described{About: info})
	}
	if p.Fault != "" {
		m.Err = descriptor.Fault("it can't be read on its node: %.1000q", p.Fault)
	}
	return m
}
