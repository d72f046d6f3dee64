package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"
)

// run starts one etcd session after another until ctx ends. It calls tried whenever a
// session has loaded the cluster's state, or has failed.
func (c *Cluster) run(ctx context.Context, tried func()) {
	for {
		err := c.session(ctx, tried)
		c.setSessionErr(err, ctx.Err() == nil)
		tried()
		delay := pollInterval
		if c.excluded() != nil { // retrying soon won't help
			delay += c.opts.Lease / 2
		}
		if !sleep(ctx, delay) {
			return
		}
	}
}

// sleep waits for the duration, and reports whether ctx is still alive.
func sleep(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(duration):
	}
	return ctx.Err() == nil
}

// setSessionErr records why the session failed, or nil when one has started.
func (c *Cluster) setSessionErr(err error, log bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case !log:
	case err != nil && c.sessionErr == nil:
		c.log.Warn("etcd can't be reached: reads without partial=true fail unless every node answers", "error", err)
	case err == nil && c.sessionErr != nil:
		c.log.Info("etcd can be reached again")
	}
	c.sessionErr = err
}

// etcdDown returns an error if there is no session with etcd.
func (c *Cluster) etcdDown() error {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.sessionErr != nil {
		return etcdError(c.sessionErr)
	}
	return nil
}

// session runs all the work that needs etcd, until a part of it fails.
func (c *Cluster) session(parent context.Context, loaded func()) error {
	// Without this, an etcd member that is cut off from its leader would leave the watch silent.
	group, ctx := errgroup.WithContext(clientv3.WithRequireLeader(parent))
	revision, err := c.load(ctx)
	if err != nil {
		return err
	}
	lease, err := withTimeout(ctx, etcdTimeout, func(ctx context.Context) (*clientv3.LeaseGrantResponse, error) {
		return c.etcd.Grant(ctx, int64((c.opts.Lease+time.Second-1)/time.Second))
	})
	if err != nil {
		return err
	}
	c.setSessionErr(nil, true)
	loaded()
	group.Go(func() error { return c.watch(ctx, revision) })
	group.Go(func() error { return c.heartbeat(ctx, lease.ID) })
	join := sync.OnceFunc(func() { group.Go(func() error { return c.join(ctx) }) })
	group.Go(func() error { return c.advertise(ctx, join) })
	group.Go(func() error { return c.replicate(ctx) })
	err = group.Wait()
	if parent.Err() != nil {
		leaving, cancel := context.WithTimeout(context.WithoutCancel(parent), time.Second)
		defer cancel()
		_, _ = c.etcd.Revoke(leaving, lease.ID) // on failure, the lease expires by itself
	}
	return err
}

func (c *Cluster) eventOf(kv *mvccpb.KeyValue, deleted bool) event {
	return event{strings.TrimPrefix(string(kv.Key), c.opts.Prefix), kv.Value, kv.ModRevision, deleted}
}

// watch applies the changes in etcd to the state.
func (c *Cluster) watch(ctx context.Context, revision int64) error {
	for reply := range c.etcd.Watch(ctx, c.opts.Prefix, clientv3.WithPrefix(), clientv3.WithRev(revision+1)) {
		if err := reply.Err(); err != nil {
			return err
		}
		events := make([]event, len(reply.Events))
		for i, e := range reply.Events {
			// The revision in the reply's header may be ahead of its events.
			events[i], revision = c.eventOf(e.Kv, e.Type == clientv3.EventTypeDelete), e.Kv.ModRevision
		}
		c.state.apply(events, revision, false)
	}
	return cmp.Or(ctx.Err(), errors.New("etcd closed the stream of changes"))
}

// catchUp returns once the state includes every change that etcd had when it was called.
func (c *Cluster) catchUp(ctx context.Context) error {
	if err := c.etcdDown(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	before, _ := c.state.position()
	reply, err := c.readChanged(ctx)
	switch {
	case err != nil:
	case reply.Header.Revision < before:
		err = errors.New("its data is older than what this node has seen, as after a restore from a snapshot")
	case len(reply.Kvs) > 0:
		err = c.state.await(ctx, func(revision int64) bool { return revision >= reply.Kvs[0].ModRevision })
	}
	if err != nil {
		return etcdError(err)
	}
	return nil
}

// heartbeat renews the lease, and keeps this node's live key up to date. That key tells
// joining nodes that this node has seen them.
func (c *Cluster) heartbeat(ctx context.Context, lease clientv3.LeaseID) error {
	beat := time.NewTicker(min(c.opts.Lease/4, time.Second))
	defer beat.Stop()
	for announced, due := (presence{}), true; ; {
		_, changed := c.state.position()
		now := presence{URL: c.opts.Advertise, Joining: !isClosed(c.joined)}
		for _, n := range c.state.nodes() {
			now.Seen = max(now.Seen, n.revision)
		}
		if now != announced {
			if err := c.announce(ctx, now, lease); err != nil {
				return err
			}
			announced = now
		}
		if due {
			if err := cmp.Or(c.excluded(), c.renew(ctx, lease)); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-changed:
			due = false
		case <-beat.C:
			due = true
		}
	}
}

// announce writes the live key.
func (c *Cluster) announce(ctx context.Context, now presence, lease clientv3.LeaseID) error {
	value, _ := json.Marshal(now) // plain values always encode
	key := c.key(c.id, keyLive)
	// The comparison stops a delayed write from an earlier session. That write would move the
	// key to the old lease, and the key would expire while this node still relied on the new one.
	same := []clientv3.Cmp{unchanged(key, c.state.member(c.id).liveAt)}
	if reply, err := c.commit(ctx, same, clientv3.OpPut(key, string(value), clientv3.WithLease(lease))); err != nil {
		return err
	} else if !reply.Succeeded {
		return errors.New("this node's registration in etcd was changed by another request")
	}
	return c.catchUp(ctx) // nodes that joined before the key existed didn't wait for this node
}

func (c *Cluster) renew(ctx context.Context, lease clientv3.LeaseID) error {
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	asked := time.Now()
	known, _ := c.state.position()
	reply, err := c.etcd.KeepAliveOnce(ctx, lease)
	if err != nil {
		return fmt.Errorf("renewing the lease: %w", cmp.Or(ctx.Err(), err))
	}
	// A lease survives a restore from a snapshot, after which the watch waits silently for a
	// revision that is far ahead. catchUp tells that from an etcd member that merely lags.
	if reply.Revision < known {
		if err := c.catchUp(ctx); err != nil {
			return err
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.leasedUntil = asked.Add(time.Duration(reply.TTL) * time.Second)
	return nil
}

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
		reply, err = c.commit(ctx, []clientv3.Cmp{unchanged(key, revisions[key])}, clientv3.OpPut(key, value))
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
