package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"
)

// run has one session with etcd follow another, until ctx ends. It calls tried
// when a session has learnt the state of the cluster, or has failed.
func (c *Cluster) run(ctx context.Context, tried func()) {
	for {
		err := c.session(ctx, tried)
		c.setDown(err, ctx.Err() == nil)
		tried()
		rest := lookEvery
		if c.standing() != nil { // which won't change soon
			rest += c.opts.Lease / 2
		}
		if !pause(ctx, rest) {
			return
		}
	}
}

// pause waits that long, and reports whether ctx still lasts.
func pause(ctx context.Context, length time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
	return ctx.Err() == nil
}

// setDown notes why etcd can't be reached, or that it can, and logs a change if told to.
func (c *Cluster) setDown(err error, tell bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case !tell:
	case err != nil && c.down == nil:
		c.log.Warn("etcd can't be reached: strict reads now need every node to answer", "error", err)
	case err == nil && c.down != nil:
		c.log.Info("etcd can be reached again")
	}
	c.down = err
}

// reachable returns why etcd isn't worth asking now, if it isn't.
func (c *Cluster) reachable() error {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.down != nil {
		return etcdFault(c.down)
	}
	return nil
}

// session does all the work that needs etcd, until some of it fails.
func (c *Cluster) session(parent context.Context, loaded func()) error {
	// A member of etcd that is cut off from the rest would leave the watch silent.
	group, ctx := errgroup.WithContext(clientv3.WithRequireLeader(parent))
	revision, err := c.load(ctx)
	if err != nil {
		return err
	}
	lease, err := within(ctx, etcdTimeout, func(ctx context.Context) (*clientv3.LeaseGrantResponse, error) {
		return c.etcd.Grant(ctx, int64((c.opts.Lease+time.Second-1)/time.Second))
	})
	if err != nil {
		return err
	}
	c.setDown(nil, true)
	loaded()
	group.Go(func() error { return c.follow(ctx, revision) })
	group.Go(func() error { return c.stayLive(ctx, lease.ID) })
	group.Go(func() error { return c.advertise(ctx) })
	group.Go(func() error { return c.keepCopies(ctx) })
	err = group.Wait()
	if parent.Err() != nil {
		leaving, cancel := context.WithTimeout(context.WithoutCancel(parent), time.Second)
		defer cancel()
		_, _ = c.etcd.Revoke(leaving, lease.ID) // or else it expires
	}
	return err
}

func (c *Cluster) eventOf(kv *mvccpb.KeyValue, deleted bool) event {
	return event{strings.TrimPrefix(string(kv.Key), c.opts.Prefix), kv.Value, kv.ModRevision, deleted}
}

// follow keeps the mirror up to date.
func (c *Cluster) follow(ctx context.Context, revision int64) error {
	for reply := range c.etcd.Watch(ctx, c.opts.Prefix, clientv3.WithPrefix(), clientv3.WithRev(revision+1)) {
		if err := reply.Err(); err != nil {
			return err
		}
		events := make([]event, len(reply.Events))
		for i, e := range reply.Events {
			// The reply's own revision may be ahead of the events that it has.
			events[i], revision = c.eventOf(e.Kv, e.Type == clientv3.EventTypeDelete), e.Kv.ModRevision
		}
		c.known.apply(events, revision, false)
	}
	return cmp.Or(ctx.Err(), errors.New("the watch has ended"))
}

// catchUp returns once the mirror has all that etcd had when it was called.
func (c *Cluster) catchUp(ctx context.Context) error {
	if err := c.reachable(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	before, _ := c.known.position()
	reply, err := c.readChanged(ctx)
	switch {
	case err != nil:
	case reply.Header.Revision < before:
		err = errors.New("it has gone back to an earlier state")
	case len(reply.Kvs) > 0:
		err = c.known.await(ctx, func(revision int64) bool { return revision >= reply.Kvs[0].ModRevision })
	}
	if err != nil {
		return etcdFault(err)
	}
	return nil
}

// stayLive renews the lease, and tells joining nodes that they have been seen.
func (c *Cluster) stayLive(ctx context.Context, lease clientv3.LeaseID) error {
	beat := time.NewTicker(min(c.opts.Lease/4, time.Second))
	defer beat.Stop()
	for told, due := (presence{}), true; ; {
		_, changed := c.known.position()
		now := presence{URL: c.opts.Advertise, Joining: !closed(c.joined)}
		for _, n := range c.known.everyone() {
			now.Seen = max(now.Seen, n.revision)
		}
		if now != told {
			if err := c.announce(ctx, now, lease); err != nil {
				return err
			}
			told = now
		}
		if due {
			if err := cmp.Or(c.standing(), c.renew(ctx, lease)); err != nil {
				return err
			}
		}
		var joined <-chan struct{}
		if told.Joining {
			joined = c.joined
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-changed:
			due = false
		case <-joined:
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
	// The comparison keeps a delayed write of an earlier session from moving the key to
	// that session's lease, which would end while this node still counted on its own.
	same := []clientv3.Cmp{unchanged(key, c.known.member(c.id).liveAt)}
	if reply, err := c.commit(ctx, same, clientv3.OpPut(key, string(value), clientv3.WithLease(lease))); err != nil {
		return err
	} else if !reply.Succeeded {
		return errors.New("this node's key in etcd has just changed")
	}
	return c.catchUp(ctx) // whoever joined before the key was there hasn't waited for us
}

func (c *Cluster) renew(ctx context.Context, lease clientv3.LeaseID) error {
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	asked := c.opts.Now()
	known, _ := c.known.position()
	reply, err := c.etcd.KeepAliveOnce(ctx, lease)
	if err != nil {
		return fmt.Errorf("renewing the lease: %w", cmp.Or(ctx.Err(), err))
	}
	// A lease outlives a restore from a snapshot, and the watch then waits in silence
	// for the revision where it was. Or the member that answered just lags.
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

// join makes this node a member, and the first time waits until [mayJoin]
// holds. Its adverts must be there already.
func (c *Cluster) join(ctx context.Context) error {
	if self := c.known.member(c.id); self.revision == 0 || self.url != c.opts.Advertise {
		if _, err := c.commit(ctx, nil, clientv3.OpPut(c.key(c.id, keyURL), c.opts.Advertise)); err != nil {
			return err
		}
	}
	if closed(c.joined) {
		return nil
	}
	err := c.known.await(ctx, func(int64) bool { return mayJoin(c.id, c.known.everyone()) })
	if err == nil {
		err = writeJSON(c.path("node.json"), identity{c.id, true})
	}
	if err == nil {
		close(c.joined)
		c.log.Info("joined the cluster")
	}
	return err
}

// mayJoin reports whether no member can overlook a node any more. The live ones must
// have seen it. The others ask all members before they answer, so one that has joined
// must be among those that have seen it.
func mayJoin(id string, nodes map[string]member) bool {
	witnessed, absent := false, false
	for _, n := range nodes {
		switch {
		case !n.live:
			absent = absent || n.url != "" && !n.removed
		case n.presence.Seen < nodes[id].revision:
			return false
		case !n.presence.Joining:
			witnessed = true
		}
	}
	return nodes[id].revision > 0 && (witnessed || !absent)
}
