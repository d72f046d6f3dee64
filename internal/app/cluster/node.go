package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// The parts of a node's URL after [Cluster.route].
const (
	ownRoute    = "/own"
	copiesRoute = "/copies"
	filesRoute  = "/files/"
	knownRoute  = "/known"
)

// suspectTimeout is how long a read waits for a node that has hung, and shows no
// sign of life in etcd. The timed rescan gives it the usual time.
const suspectTimeout = 100 * time.Millisecond

// route returns the URL of a node. It has the id in it, so that another node which
// has taken over the address doesn't answer in its place.
func (c *Cluster) route(id string) string {
	u, err := url.Parse(c.known.member(id).url + "/v1/cluster/nodes/" + id)
	if err != nil {
		return "" // which nothing connects to
	}
	if c.opts.Token != "" {
		u.User = url.UserPassword("node", c.opts.Token)
	}
	return u.String()
}

// node is what another node holds of one dataset.
type node struct {
	nodewire.RemoteShard
	c           *Cluster
	id, dataset string

	mu   sync.Mutex
	url  string
	peer Peer // at url

	// When the node was last asked:
	asked  sighting // what etcd said of it
	silent bool     // it didn't answer
	hung   bool     // and the wait ran out

	unsure atomic.Int64 // counts the times that neither the node nor etcd answered

	// When it last answered:
	foreign []shardstore.Member // its shards of other origins
	advert  int64               // the revision of its advert
	process string              // as the roster names it
}

// sighting is what etcd says of a node and a dataset.
type sighting struct {
	live, removed bool
	url           string
	advert        int64
}

// Node returns what a node holds of a dataset.
func (c *Cluster) Node(name, dataset string) router.Node {
	info := shardstore.Info{ID: name, Origin: name, Range: span.All(), Reach: span.All()}
	return &node{RemoteShard: nodewire.RemoteShard{About: info}, c: c, id: strings.TrimPrefix(name, namePrefix), dataset: dataset}
}

func (n *node) sight() sighting {
	m := n.c.known.member(n.id)
	return sighting{m.live, m.removed, m.url, n.c.known.advert(n.id, n.dataset).revision}
}

func (n *node) Outdated() bool {
	now := n.sight()
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.silent || n.asked != now
}

// Roster returns what the node says that it holds or, if it doesn't answer, what its advert does.
func (n *node) Roster(ctx context.Context, known string) (*shardstore.Roster, error) {
	for {
		before := n.unsure.Load()
		roster, sure, err := n.roster(ctx, known)
		if !sure {
			n.unsure.Add(1)
		}
		// A slow answer must not replace the failure that a later read has found.
		if !sure || roster == nil || n.unsure.Load() == before {
			return roster, err
		}
	}
}

func (n *node) roster(ctx context.Context, known string) (_ *shardstore.Roster, sure bool, _ error) {
	now := n.sight()
	n.mu.Lock()
	suspect := n.hung && known != "" && n.asked == now && (!now.live || n.c.reachable() != nil)
	n.mu.Unlock()
	if suspect {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, suspectTimeout)
		defer cancel()
	}

	silent := fmt.Errorf("%w: node %s has been removed", shardstore.ErrRemote, n.id)
	if !now.removed {
		roster, err := n.ask(ctx, now.url, known)
		switch {
		case errors.Is(ctx.Err(), context.Canceled):
			return nil, true, ctx.Err()
		case err == nil:
			return n.answered(roster, now), true, nil
		case ctx.Err() != nil:
			err = errors.New("it takes too long")
		}
		silent = fmt.Errorf("%w: node %s at %s doesn't answer: %s", shardstore.ErrRemote, n.id, now.url,
			strings.TrimPrefix(err.Error(), shardstore.ErrRemote.Error()+": "))
	}
	n.mu.Lock()
	n.asked, n.silent, n.hung = now, true, ctx.Err() != nil
	n.mu.Unlock()

	// What is left of a removed node no longer changes, once it is all current.
	var noEtcd error
	if !now.removed || slices.ContainsFunc(n.c.known.advert(n.id, n.dataset).Pieces, func(p piece) bool { return !p.Current }) {
		noEtcd = n.c.catchUp(context.WithoutCancel(ctx))
	}
	if now.removed { // so its advert can only have shrunk
		noEtcd = nil
	}
	return n.advertised(known, silent, noEtcd), noEtcd == nil, nil
}

func (n *node) ask(ctx context.Context, url, known string) (*shardstore.Roster, error) {
	n.mu.Lock()
	if n.peer == nil || n.url != url {
		peer, err := n.c.connect(n.c.route(n.id)+ownRoute, n.dataset)
		if err != nil {
			n.mu.Unlock()
			return nil, err
		}
		if n.peer != nil {
			_ = n.peer.Close() // this drops only its idle connections
		}
		n.url, n.peer = url, peer
	}
	peer := n.peer
	n.mu.Unlock()
	return peer.Roster(ctx, known)
}

// answered notes the node's own roster, and has reads of its sealed shards fall back on copies.
func (n *node) answered(roster *shardstore.Roster, now sighting) *shardstore.Roster {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.asked, n.silent, n.hung = now, false, false
	if roster == nil {
		return nil
	}
	n.foreign, n.advert, n.process = nil, now.advert, roster.Node
	for i := range roster.Members {
		m := &roster.Members[i]
		info := m.Shard.Info()
		if info.Origin != roster.Origin {
			n.foreign = append(n.foreign, *m)
		}
		owner, readable := m.Shard.(shardstore.Reader)
		switch {
		case !info.Copyable:
		case m.Err == nil && readable:
			m.Shard = n.standby(info, owner, nil)
		case m.Err != nil && len(n.c.known.holdersOf(info.ID)) > 0: // it is lost there
			m.Shard, m.Err = n.standby(info, nil, m.Err), nil
		}
	}
	return roster
}

// advertised returns the roster of a node that doesn't answer, unless it is the known one.
// With noEtcd the advert may be out of date, and the roster fails all time.
func (n *node) advertised(known string, why, noEtcd error) *shardstore.Roster {
	ad, now := n.c.known.advert(n.id, n.dataset), n.c.opts.Now()
	// A node of the first release serves a dropped-in shard before it advertises it.
	n.mu.Lock()
	var unlisted []shardstore.Member
	removed, process := n.c.known.member(n.id).removed, n.process
	if n.advert == ad.revision && !removed {
		unlisted = n.foreign
	}
	n.mu.Unlock()

	expired := 0
	for i := range ad.Pieces {
		if removed && ad.expired(&ad.Pieces[i], now) {
			expired++
		}
	}
	version := fmt.Sprint("advert ", crc32.ChecksumIEEE(ad.encoded), ad.revision, expired, len(unlisted), removed, noEtcd == nil)
	roster := &shardstore.Roster{Version: version, Origin: ad.Origin, Node: process}
	if roster.Version == known {
		return nil
	}
	if !removed { // or else the entries that they name have left the dataset
		for _, notice := range ad.Notices {
			roster.Notices = append(roster.Notices, shardstore.Notice{Range: notice.Range.Span(), Text: notice.Text})
		}
		if ad.encoded != nil && !ad.ListsUnread {
			roster.Notices = append(roster.Notices, shardstore.Notice{Range: span.All(), Text: nodewire.OlderRelease})
		}
	}
	if noEtcd != nil {
		why = fmt.Errorf("%w; it may hold any time by now, since %w", why, noEtcd)
		if p := anyShard(n.id); !slices.ContainsFunc(ad.Pieces, func(o piece) bool { return o.ID == p.ID }) {
			unlisted = append(slices.Clip(unlisted), p.Member(nodewire.RemoteShard{About: p.Info()}))
		}
	}
	listed := make(map[string]bool, len(ad.Pieces))
	for i := range ad.Pieces {
		p := &ad.Pieces[i]
		listed[p.ID] = true
		if removed && ad.expired(p, now) {
			continue
		}
		m := p.Member(n.standby(p.Info(), nil, why))
		if !p.Current {
			m.Err = why
			if len(n.c.known.holdersOf(p.ID)) > 0 {
				m.Err = fmt.Errorf("%w; %w", why, errStale)
			}
		}
		roster.Members = append(roster.Members, m)
	}
	for _, m := range unlisted {
		if !listed[m.Shard.Info().ID] {
			m.Err = cmp.Or(m.Err, why)
			roster.Members = append(roster.Members, m)
		}
	}
	return roster
}
