package cluster

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/timesplice/timesplice/router"
)

// promise is what this node has told others of one dataset, and must keep to.
type promise struct {
	dataset string

	mu       sync.Mutex           // held during a change to the dataset, and to the advert
	sent     atomic.Pointer[sent] // reads load it without mu
	revision int64                // of the advert in etcd, as far as is known
	serial   int64                // of the last one sent
	version  string               // of the offer that the advert was made from; empty if it has been altered since
	// missed gathers the changes that are made while an offer is being taken, which may lack them.
	missed *[]router.Change
}

// sent is the adverts that etcd may have or yet get.
type sent struct {
	// possible has the newest last. There are several after a write whose outcome isn't known.
	possible  []*advert
	replaced  chan struct{}
	shortfall atomic.Pointer[shortfall] // as last worked out
}

// promised is a promise on disk.
type promised struct {
	Dataset  string   `json:"dataset"`
	Possible [][]byte `json:"possible"`
}

func newPromise(dataset string, possible ...*advert) *promise {
	p := &promise{dataset: dataset}
	p.setPossible(possible...)
	return p
}

func (p *promise) possible() []*advert { return p.sent.Load().possible }

func (p *promise) setPossible(possible ...*advert) {
	if old := p.sent.Swap(&sent{possible: possible, replaced: make(chan struct{})}); old != nil {
		close(old.replaced)
	}
}

func (p *promise) newest() *advert { return p.possible()[len(p.possible())-1] }

func (c *Cluster) promise(dataset string) *promise {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.promises[dataset] == nil {
		c.promises[dataset] = newPromise(dataset, advertOf(router.Holdings{}))
	}
	return c.promises[dataset]
}

func (c *Cluster) recallPromises() error {
	files, err := os.ReadDir(c.path("promised"))
	for _, f := range files {
		if filepath.Ext(f.Name()) != ".json" {
			continue
		}
		path := filepath.Join(c.path("promised"), f.Name())
		var saved promised
		data, err := os.ReadFile(path)
		if err == nil {
			err = json.Unmarshal(data, &saved)
		}
		possible := make([]*advert, len(saved.Possible))
		for i := 0; i < len(possible) && err == nil; i++ {
			possible[i], err = decodeAdvert(saved.Possible[i])
		}
		if err != nil || len(possible) == 0 {
			return fmt.Errorf("%s is damaged: delete it, and start while etcd is up: %w", path, cmp.Or(err, fs.ErrInvalid))
		}
		c.promises[saved.Dataset] = newPromise(saved.Dataset, possible...)
	}
	return err
}

func (c *Cluster) record(dataset string, possible []*advert) error {
	saved := promised{Dataset: dataset}
	for _, a := range possible {
		saved.Possible = append(saved.Possible, a.encoded)
	}
	return writeJSON(filepath.Join(c.path("promised"), fileOf(dataset)), saved)
}

// Permit makes sure that no advert is left which the change would break.
func (c *Cluster) Permit(ctx context.Context, change router.Change) (done func(), err error) {
	if err := c.awaitJoined(ctx); err != nil {
		return nil, err
	}
	p := c.promise(change.Dataset)
	p.mu.Lock()
	var need string
	for _, a := range p.possible() {
		if stale, uncovered := a.broken(change); len(stale) > 0 {
			need = "it changes a sealed shard, whose copies must first be marked stale"
		} else if len(uncovered) > 0 && need == "" {
			need = "it writes to time in which this node has no shard, and the other nodes must first be told"
		}
	}
	if need != "" {
		p.version = "" // the advert is no longer just what was offered
		c.pending.add(change.Dataset)
		if err := c.publish(ctx, p, p.newest().after(change)); err != nil {
			p.mu.Unlock()
			return nil, fmt.Errorf("dataset %q can't take this change now: %s, but %w", change.Dataset, need, err)
		}
	}
	if p.missed != nil {
		*p.missed = append(*p.missed, change)
	}
	return p.mu.Unlock, nil
}

func (c *Cluster) awaitJoined(ctx context.Context) error {
	if !closed(c.started) {
		return errStarting
	}
	if err := c.standing(); err != nil || closed(c.joined) {
		return err
	}
	if err := c.reachable(); err != nil {
		return fmt.Errorf("this node takes no changes until it has joined its cluster, and %w", err)
	}
	select {
	case <-c.joined:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(c.opts.Lease + etcdTimeout):
		return unavailable("this node takes no changes until it has joined its cluster: " + joinNeeds)
	}
}

// publish makes next the only advert. It needs p.mu.
func (c *Cluster) publish(ctx context.Context, p *promise, next *advert) error {
	if err := c.reachable(); err != nil {
		return err
	}
	if len(next.encoded) > maxAdvertBytes {
		return unavailable("its %d shards on this node are too many for one value in etcd: rebalance it into fewer", len(next.Pieces))
	}
	possible := append(slices.DeleteFunc(slices.Clone(p.possible()), func(a *advert) bool { return bytes.Equal(a.encoded, next.encoded) }), next)
	if err := c.record(p.dataset, possible); err != nil {
		return err
	}
	p.setPossible(possible...)

	// The clock carries the serial over a restart that neither etcd nor the mirror has outlived.
	p.serial = max(p.serial, c.known.advert(c.id, p.dataset).serial, c.opts.Now().UnixMicro()) + 1
	key, value := c.key(c.id, keyHeld, p.dataset), edition{advert: next, serial: p.serial}.value()
	for range 3 {
		// The comparison keeps a write that was given up on from landing after this one.
		reply, err := c.commit(ctx, []clientv3.Cmp{unchanged(key, p.revision)}, clientv3.OpPut(key, value), clientv3.OpGet(key, clientv3.WithKeysOnly()))
		if err != nil {
			return err
		}
		if reply.Succeeded {
			p.revision = reply.Header.Revision
			p.setPossible(next)
			return c.record(p.dataset, p.possible())
		}
		p.revision = 0
		for _, kv := range reply.Responses[0].GetResponseRange().Kvs {
			p.revision = kv.ModRevision
		}
	}
	return unavailable("etcd refuses the list of this node's shards: this node has been removed, or another has its id")
}

// advertise keeps the adverts in line with the datasets, and joins once they are.
func (c *Cluster) advertise(ctx context.Context) error {
	told := map[string]bool{} // in this session; etcd may have lost what was there before
	failing := map[string]bool{}
	var joining sync.WaitGroup // apart, since it waits for other nodes
	defer joining.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	join := sync.OnceFunc(func() {
		joining.Go(func() {
			if err := c.join(ctx); err != nil {
				stop(err)
			}
		})
	})
	for listed := false; ; {
		if !listed {
			names, err := c.localDatasets()
			for _, name := range names {
				c.pending.add(name)
			}
			listed = err == nil
		}
		all := listed
		for _, name := range c.pending.take() {
			err := c.readvertise(ctx, c.promise(name), !told[name])
			if err != nil && !failing[name] && ctx.Err() == nil {
				c.log.Warn("can't advertise a dataset, and will try again", "dataset", name, "error", err)
			}
			if failing[name] = err != nil; failing[name] {
				all = false
				c.pending.add(name)
			} else {
				told[name] = true
			}
		}
		if all {
			join()
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-c.lookNow:
			continue
		case <-time.After(lookEvery):
		}
		if listed {
			select {
			case <-ctx.Done():
				return context.Cause(ctx)
			case <-c.pending.added:
			}
		}
	}
}

// localDatasets returns the datasets that are here, or have been.
func (c *Cluster) localDatasets() ([]string, error) {
	c.mu.RLock()
	names := slices.Collect(maps.Keys(c.promises))
	c.mu.RUnlock()
	files, err := os.ReadDir(c.dataDir)
	for _, f := range files {
		if router.CheckName(f.Name()) == nil {
			names = append(names, f.Name())
		}
	}
	slices.Sort(names)
	return slices.Compact(names), err
}

// readvertise replaces a dataset's advert if it is out of date, or if forced to.
func (c *Cluster) readvertise(ctx context.Context, p *promise, force bool) error {
	// The offer is taken without the lock: that may wait for a write, which would
	// be waiting for the lock.
	var missed []router.Change
	p.mu.Lock()
	p.missed = &missed
	if force {
		p.version = ""
	}
	known := p.version
	p.mu.Unlock()

	var fresh *advert
	offer, err := c.offer(ctx, p.dataset, known)
	if err == nil && offer.Version != known {
		fresh = advertOf(offer)
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	p.missed = nil
	next := fresh
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case err != nil && len(p.newest().Pieces) == 0:
		next = anything(c.id)
	case err != nil: // nothing changes in a dataset that can't be read
		next = p.newest()
	case fresh == nil:
		return nil
	}
	for _, change := range missed {
		next = next.after(change)
	}
	same := len(p.possible()) == 1 && bytes.Equal(next.encoded, p.newest().encoded)
	if !same || force && (len(next.Pieces) > 0 || c.known.advert(c.id, p.dataset).encoded != nil) {
		if err := c.publish(ctx, p, next); err != nil {
			p.version = ""
			return err
		}
	}
	p.version = ""
	if next == fresh {
		p.version = offer.Version
	} else {
		c.pending.add(p.dataset) // the advert isn't just what was offered
	}
	return nil
}

// offer returns what this node holds of a dataset, which may be gone.
func (c *Cluster) offer(ctx context.Context, dataset, known string) (router.Holdings, error) {
	gone := router.Holdings{Version: "gone"}
	path := filepath.Join(c.dataDir, dataset)
	_, linkErr := os.Lstat(path) // a link that leads nowhere is a dataset that can't be read
	if info, err := os.Stat(path); errors.Is(linkErr, fs.ErrNotExist) || err == nil && !info.IsDir() {
		return gone, nil
	}
	d, err := c.router.Dataset(ctx, dataset)
	if err != nil {
		return gone, err
	}
	return d.Offer(known)
}
