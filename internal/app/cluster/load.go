package cluster

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// loadTimeout limits the read of all keys, which follows a quick check that etcd is up.
const loadTimeout = time.Minute

// load reads all keys, checks that this node may serve, and restores the keys of other
// nodes that etcd has lost.
func (c *Cluster) load(ctx context.Context) (revision int64, err error) {
	if _, err := withTimeout(ctx, etcdTimeout, c.readChanged); errors.Is(err, context.DeadlineExceeded) {
		return 0, cmp.Or(c.connectError(ctx), err)
	} else if err != nil {
		return 0, err
	}
	// A round is repeated only if another node has restored a key meanwhile.
	for restored := false; !restored; {
		all, err := withTimeout(ctx, loadTimeout, func(ctx context.Context) (*clientv3.GetResponse, error) {
			return c.etcd.Get(ctx, c.opts.Prefix, clientv3.WithPrefix())
		})
		if err != nil {
			return 0, err
		}
		events, revisions := make([]event, len(all.Kvs)), make(map[string]int64, len(all.Kvs))
		for i, kv := range all.Kvs {
			events[i], revisions[string(kv.Key)] = c.eventOf(kv, false), kv.ModRevision
		}
		revision = all.Header.Revision
		c.state.apply(events, revision, true)
		if err := c.checkDuplicate(); err != nil {
			return 0, err
		}
		if restored, err = c.restore(ctx, revisions); err != nil {
			return 0, err
		}
	}
	return revision, nil
}

// checkDuplicate excludes this node while another running node has its id.
func (c *Cluster) checkDuplicate() error {
	var duplicateErr error
	if self := c.state.member(c.id); self.live && self.presence.URL != c.opts.Advertise {
		duplicateErr = unavailable("a node with the same id, %s, is running at %s: if this data directory is a copy of that node's, stop this node and delete %s", c.id, self.presence.URL, c.path(""))
	}
	c.mu.Lock()
	c.duplicateErr = duplicateErr
	c.mu.Unlock()
	return c.excluded()
}

// restore writes the keys of other nodes that this node remembers and etcd has lost.
// Without them, a new node would overlook a node that is down, and give incomplete
// answers. It reports false if one of the keys has changed since revisions were read.
func (c *Cluster) restore(ctx context.Context, revisions map[string]int64) (restored bool, err error) {
	restored = true
	put := func(key, value string) {
		if err != nil {
			return
		}
		var reply *clientv3.TxnResponse
		reply, err = c.txn(ctx, []clientv3.Cmp{unchanged(key, revisions[key])}, clientv3.OpPut(key, value))
		restored = restored && err == nil && reply.Succeeded
	}
	for id, n := range c.state.nodes() {
		if id == c.id {
			continue
		}
		if n.removed && !n.recorded {
			put(c.key(id, keyRemoved), "")
		}
		for dataset, ad := range c.state.advertsOf(id) {
			if ad.revision > 0 {
				continue
			}
			if !n.removed { // the node may have changed or added shards since this advert
				pieces := slices.DeleteFunc(slices.Clone(ad.Pieces), func(p piece) bool { return p.ID == id })
				pieces = append(pieces, anyShard(id))
				for i := range pieces {
					pieces[i].Current = false
				}
				ad.advert = ad.withPieces(ad.Origin, pieces)
			}
			put(c.key(id, keyHeld, dataset), ad.value())
		}
		if n.url != "" && n.revision == 0 { // written last, because this key makes the node a member
			put(c.key(id, keyURL), n.url)
		}
	}
	return restored, err
}
