package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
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

// hungTimeout is how long a read waits for a node that timed out last time and isn't
// known to hold a lease. The timed rescan still waits for the usual time.
const hungTimeout = 100 * time.Millisecond

var errStale = errors.New("its copies on other nodes may lack recent changes")

// node is one dataset of another node. It implements [router.Node].
type node struct {
	nodewire.RemoteShard
	c           *Cluster
	id, dataset string

	blindRosters atomic.Int64 // counts the requests that neither the node nor etcd answered

	mu   sync.Mutex
	url  string
	peer shardstore.Group // at url

	// The outcome of the last request for the roster:
	status nodeStatus // at that time
	failed bool
	hung   bool // it failed by timing out

	// From the last roster that the node sent:
	foreign []shardstore.Member // its shards of other origins
	advert  int64               // the revision of its advert at that time
	process string              // [shardstore.Roster.Node]
}

// nodeStatus is what etcd says about a node and its advert of a dataset.
type nodeStatus struct {
	live, removed bool
	url           string
	advert        int64 // a revision
}

// Node returns another node's shards of a dataset.
func (c *Cluster) Node(name, dataset string) router.Node {
	info := shardstore.Info{ID: name, Origin: name, Range: span.All(), Reach: span.All()}
	return &node{RemoteShard: nodewire.RemoteShard{About: info}, c: c, id: strings.TrimPrefix(name, namePrefix), dataset: dataset}
}

func (n *node) currentStatus() nodeStatus {
	m := n.c.state.member(n.id)
	return nodeStatus{m.live, m.removed, m.url, n.c.state.advert(n.id, n.dataset).revision}
}

func (n *node) Outdated() bool {
	status := n.currentStatus()
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.failed || n.status != status
}

// Roster returns the node's own roster or, if the node doesn't answer, one made from its advert.
func (n *node) Roster(ctx context.Context, known string) (*shardstore.Roster, error) {
	for {
		before := n.blindRosters.Load()
		roster, blind, err := n.roster(ctx, known)
		if blind {
			n.blindRosters.Add(1)
		}
		// A slow answer must not replace the failure that a later request has found.
		if blind || roster == nil || n.blindRosters.Load() == before {
			return roster, err
		}
	}
}

// roster makes one attempt. It is blind if neither the node nor etcd answers.
func (n *node) roster(ctx context.Context, known string) (_ *shardstore.Roster, blind bool, _ error) {
	status := n.currentStatus()
	n.mu.Lock()
	stillHung := n.hung && known != "" && n.status == status && (!status.live || n.c.etcdDown() != nil)
	n.mu.Unlock()
	if stillHung {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, hungTimeout)
		defer cancel()
	}

	nodeErr := fmt.Errorf("%w: node %s has been removed from the cluster", shardstore.ErrRemote, n.id)
	if !status.removed {
		roster, err := n.fetchRoster(ctx, status.url, known)
		switch {
		case errors.Is(ctx.Err(), context.Canceled):
			return nil, false, ctx.Err()
		case err == nil:
			n.accept(roster, status)
			return roster, false, nil
		case ctx.Err() != nil:
			err = errors.New("timed out")
		}
		nodeErr = fmt.Errorf("%w: node %s at %s doesn't answer: %s", shardstore.ErrRemote, n.id, status.url,
			strings.TrimPrefix(err.Error(), shardstore.ErrRemote.Error()+": "))
	}
	n.mu.Lock()
	n.status, n.failed, n.hung = status, true, ctx.Err() != nil
	n.mu.Unlock()

	var etcdErr error
	if !status.removed {
		etcdErr = n.c.catchUp(context.WithoutCancel(ctx))
	} else if slices.ContainsFunc(n.c.state.advert(n.id, n.dataset).Pieces, func(p piece) bool { return !p.Current }) {
		// The removal is about to drop those pieces. The advert can only shrink, so an old one is safe.
		_ = n.c.catchUp(context.WithoutCancel(ctx))
	}
	return n.advertised(known, nodeErr, etcdErr), etcdErr != nil, nil
}

func (n *node) fetchRoster(ctx context.Context, url, known string) (_ *shardstore.Roster, err error) {
	n.mu.Lock()
	if n.peer == nil || n.url != url {
		n.url = url
		n.peer, err = n.c.links.dataset(n.c.nodeURL(n.id)+ownRoute, n.dataset)
	}
	group := n.peer
	n.mu.Unlock()
	if err != nil {
		return nil, err
	}
	return group.Roster(ctx, known)
}

// accept records that the node has answered, and makes the copyable members of its roster
// fall back on their copies. The roster is nil if it hasn't changed.
func (n *node) accept(roster *shardstore.Roster, status nodeStatus) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.status, n.failed, n.hung = status, false, false
	if roster == nil {
		return
	}
	n.foreign, n.advert, n.process = nil, status.advert, roster.Node
	for i := range roster.Members {
		m := &roster.Members[i]
		info := m.Shard.Info()
		if info.Origin != roster.Origin {
			n.foreign = append(n.foreign, *m)
		}
		owner, hasRecords := m.Shard.(shardstore.Executor)
		switch {
		case !info.Copyable || !hasRecords:
		case m.Err == nil:
			m.Shard = n.standby(info, owner, nil).shard()
		case len(n.c.state.holdersOf(info.ID)) > 0: // the owner can't read the shard
			m.Shard, m.Err = n.standby(info, nil, m.Err).shard(), nil
		}
	}
}

// advertised builds the roster of a node that doesn't answer from its advert, or returns nil
// if that roster has the known version. With an etcdErr the advert may be out of date, so
// the roster gets a failing member that covers all time.
func (n *node) advertised(known string, nodeErr, etcdErr error) *shardstore.Roster {
	ad := n.c.state.advert(n.id, n.dataset)
	n.mu.Lock()
	var unlisted []shardstore.Member
	removed, process := n.c.state.member(n.id).removed, n.process
	if n.advert == ad.revision && !removed {
		unlisted = n.foreign // a node of the first release may serve such a shard before it advertises it
	}
	n.mu.Unlock()

	pieces := ad.served(removed)
	version := fmt.Sprint("advert ", crc32.ChecksumIEEE(ad.encoded), ad.revision, len(pieces), len(unlisted), removed, etcdErr == nil)
	if version == known {
		return nil
	}
	roster := &shardstore.Roster{Version: version, Origin: ad.Origin, Node: process}
	if !removed { // a removed node's notices are about entries that have left the dataset
		for _, notice := range ad.Notices {
			roster.Notices = append(roster.Notices, shardstore.Notice{Range: notice.Range.Span(), Text: notice.Text})
		}
		if ad.encoded != nil && !ad.ListsUnread {
			roster.Notices = append(roster.Notices, shardstore.Notice{Range: span.All(), Text: nodewire.OlderRelease})
		}
	}
	if etcdErr != nil {
		nodeErr = fmt.Errorf("%w; which time ranges it holds is unknown, because %w", nodeErr, etcdErr)
		p := anyShard(n.id)
		unlisted = append(slices.Clip(unlisted), p.Member(nodewire.RemoteShard{About: p.Info()}))
	}
	listed := make(map[string]bool, len(pieces))
	for _, p := range pieces {
		listed[p.ID] = true
		m := p.Member(n.standby(p.Info(), nil, nodeErr).shard())
		if !p.Current {
			m.Err = nodeErr
			if len(n.c.state.holdersOf(p.ID)) > 0 {
				m.Err = fmt.Errorf("%w; %w", nodeErr, errStale)
			}
		}
		roster.Members = append(roster.Members, m)
	}
	for _, m := range unlisted {
		if !listed[m.Shard.Info().ID] {
			m.Err = cmp.Or(m.Err, nodeErr)
			roster.Members = append(roster.Members, m)
		}
	}
	return roster
}
