package cluster

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/timesplice/timesplice/router"
)

// publication is this node's advert of one dataset. The dataset must not change in a way
// that makes the advert untrue.
type publication struct {
	dataset string

	mu       sync.Mutex                  // held during a change to the dataset or to the advert
	sent     atomic.Pointer[sentAdverts] // reads load it without mu
	revision int64                       // of the advert in etcd, as far as is known
	serial   int64                       // of the last advert sent
	version  string                      // of the [router.Dataset.Offer] that the advert equals, or empty
	// missed collects the changes that are made while an offer is read, since the offer may lack them.
	missed *[]router.Change
}

// sentAdverts is the adverts that etcd has, or may still receive.
type sentAdverts struct {
	// possible is ordered from old to new. It has several adverts after a write whose outcome is unknown.
	possible  []*advert
	replaced  chan struct{}             // closed when another sentAdverts takes over
	shortfall atomic.Pointer[shortfall] // caches the last result of [sentAdverts.lacking]
}

// savedPublication is a publication's file in the directory "promised".
type savedPublication struct {
	Dataset  string   `json:"dataset"`
	Possible [][]byte `json:"possible"`
}

func newPublication(dataset string, possible ...*advert) *publication {
	p := &publication{dataset: dataset}
	p.setPossible(possible...)
	return p
}

func (p *publication) possible() []*advert { return p.sent.Load().possible }

func (p *publication) setPossible(possible ...*advert) {
	if old := p.sent.Swap(&sentAdverts{possible: possible, replaced: make(chan struct{})}); old != nil {
		close(old.replaced)
	}
}

func (p *publication) newest() *advert { return p.possible()[len(p.possible())-1] }

func (c *Cluster) publication(dataset string) *publication {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.publications[dataset] == nil {
		c.publications[dataset] = newPublication(dataset, advertOf(router.LocalShards{}))
	}
	return c.publications[dataset]
}

func (c *Cluster) loadPublications() error {
	files, err := os.ReadDir(c.path("promised"))
	for _, f := range files {
		if filepath.Ext(f.Name()) != ".json" {
			continue
		}
		path := filepath.Join(c.path("promised"), f.Name())
		var saved savedPublication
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
		c.publications[saved.Dataset] = newPublication(saved.Dataset, possible...)
	}
	return err
}

// savePublication writes the possible adverts to disk, so that a restarted node keeps to them.
func (c *Cluster) savePublication(dataset string, possible []*advert) error {
	saved := savedPublication{Dataset: dataset}
	for _, a := range possible {
		saved.Possible = append(saved.Possible, a.encoded)
	}
	return writeJSON(filepath.Join(c.path("promised"), fileOf(dataset)), saved)
}

// Permit first replaces any advert that the change would make untrue, and refuses the
// change if it can't. The advert stays locked until done is called.
func (c *Cluster) Permit(ctx context.Context, change router.Change) (done func(), err error) {
	if err := c.awaitJoined(ctx); err != nil {
		return nil, err
	}
	p := c.publication(change.Dataset)
	p.mu.Lock()
	var reason string
	for _, a := range p.possible() {
		if stale, uncovered := a.conflicts(change); len(stale) > 0 {
			reason = "it affects a sealed shard, whose copies on other nodes must first be marked stale in etcd"
		} else if len(uncovered) > 0 && reason == "" {
			reason = "it is in a time range where this node has no shard yet, which must first be registered in etcd"
		}
	}
	if reason != "" {
		p.version = "" // the advert will differ from the offer
		c.pending.add(change.Dataset)
		if err := c.publish(ctx, p, p.newest().after(change)); err != nil {
			p.mu.Unlock()
			return nil, fmt.Errorf("dataset %q can't accept this change now: %s, but %w", change.Dataset, reason, err)
		}
	}
	if p.missed != nil {
		*p.missed = append(*p.missed, change)
	}
	return p.mu.Unlock, nil
}

func (c *Cluster) awaitJoined(ctx context.Context) error {
	if !isClosed(c.started) {
		return errStarting
	}
	if err := c.excluded(); err != nil || isClosed(c.joined) {
		return err
	}
	if err := c.etcdDown(); err != nil {
		return fmt.Errorf("this node accepts no changes until it has joined its cluster, and %w", err)
	}
	select {
	case <-c.joined:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(c.opts.Lease + etcdTimeout):
		return unavailable("this node accepts no changes until it has joined its cluster: " + joinCondition)
	}
}

// publish writes next to etcd, and on success makes it the only possible advert. The caller holds p.mu.
func (c *Cluster) publish(ctx context.Context, p *publication, next *advert) error {
	if err := c.etcdDown(); err != nil {
		return err
	}
	if len(next.encoded) > maxAdvertBytes {
		return unavailable("the list of its %d shards on this node is too large for etcd: merge them with `timesplice rebalance`", len(next.Pieces))
	}
	possible := append(slices.DeleteFunc(slices.Clone(p.possible()), func(a *advert) bool { return bytes.Equal(a.encoded, next.encoded) }), next)
	if err := c.savePublication(p.dataset, possible); err != nil {
		return err
	}
	p.setPossible(possible...)

	// The clock keeps the serial growing even if both etcd and the saved state have been lost.
	p.serial = max(p.serial, c.state.advert(c.id, p.dataset).serial, time.Now().UnixMicro()) + 1
	key, value := c.key(c.id, keyHeld, p.dataset), storedAdvert{advert: next, serial: p.serial}.value()
	for range 3 {
		// The comparison stops an earlier write that timed out from overwriting this one.
		reply, err := c.commit(ctx, []clientv3.Cmp{unchanged(key, p.revision)}, clientv3.OpPut(key, value), clientv3.OpGet(key, clientv3.WithKeysOnly()))
		if err != nil {
			return err
		}
		if reply.Succeeded {
			p.revision = reply.Header.Revision
			p.setPossible(next)
			return c.savePublication(p.dataset, p.possible())
		}
		p.revision = 0
		for _, kv := range reply.Responses[0].GetResponseRange().Kvs {
			p.revision = kv.ModRevision
		}
	}
	return unavailable("etcd refuses the list of this node's shards, because the node has been removed or another node has the same id: check `timesplice nodes`")
}
