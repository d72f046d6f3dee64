package cluster

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// loadTimeout is for reading all keys, once etcd has shown that it answers.
const loadTimeout = time.Minute

// load reads all keys, sees whether this node may take part, and puts back what
// etcd has lost of the others.
func (c *Cluster) load(ctx context.Context) (revision int64, err error) {
	if _, err := within(ctx, etcdTimeout, c.readChanged); errors.Is(err, context.DeadlineExceeded) {
		return 0, cmp.Or(c.whyUnconnected(ctx), err)
	} else if err != nil {
		return 0, err
	}
	// Each round that fails is one in which another node has put something back.
	for restored := false; !restored; {
		all, err := within(ctx, loadTimeout, func(ctx context.Context) (*clientv3.GetResponse, error) {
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
		c.known.apply(events, revision, true)
		if err := c.checkClone(); err != nil {
			return 0, err
		}
		if restored, err = c.restore(ctx, revisions); err != nil {
			return 0, err
		}
	}
	return revision, nil
}

// checkClone bars this node while another is live under its id, and returns its standing.
func (c *Cluster) checkClone() error {
	var barred error
	if self := c.known.member(c.id); self.live && self.presence.URL != c.opts.Advertise {
		barred = unavailable("node %s is already live at %s: if this data directory is a copy of that node's, delete %s", c.id, self.presence.URL, c.path(""))
	}
	c.mu.Lock()
	c.barred = barred
	c.mu.Unlock()
	return c.standing()
}

// restore writes the keys of other nodes that this one remembers and etcd doesn't.
// Without them, a node that joins would answer as if one that is down had never been.
// It reports false if one of them is no longer at the revision that was read.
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
	for id, n := range c.known.everyone() {
		if id == c.id {
			continue
		}
		if n.removed && !n.recorded {
			put(c.key(id, keyRemoved), "")
		}
		for dataset, h := range c.known.advertsOf(id) {
			if h.revision > 0 {
				continue
			}
			if !n.removed { // so it may have marked or added shards since we last heard
				pieces := slices.DeleteFunc(slices.Clone(h.Pieces), func(p piece) bool { return p.ID == id })
				pieces = append(pieces, anyShard(id))
				for i := range pieces {
					pieces[i].Current = false
				}
				h.advert = h.with(h.Origin, pieces)
			}
			put(c.key(id, keyHeld, dataset), h.value())
		}
		if n.url != "" && n.revision == 0 { // last, since it makes a member
			put(c.key(id, keyURL), n.url)
		}
	}
	return restored, err
}
