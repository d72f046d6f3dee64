package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// keeper brings this node's copies in line with the adverts. Every node works
// out its own share, so there is no leader.
type keeper struct {
	*Cluster
	have    map[string]bool // the verified copies, by shard id
	told    map[string]bool // those that etcd lists
	failing map[string]bool // those that couldn't be fetched, and have been logged
}

// duty is what this node is to do about one shard.
type duty struct {
	owner, dataset string
	piece          *piece
	// others is the nodes that should have the copies instead. It is nil if this one should.
	others []string
}

func (c *Cluster) keepCopies(ctx context.Context) error {
	k := keeper{Cluster: c, failing: map[string]bool{}}
	audit := time.NewTicker(3 * c.opts.Lease)
	defer audit.Stop()
	for {
		began := c.opts.Now()
		changed, err := k.pass(ctx)
		if err != nil && ctx.Err() == nil {
			c.log.Debug("the copies aren't as they should be yet", "error", err)
		}
		// The rest keeps this to a tenth of the time in a large, busy cluster.
		pause(ctx, max(lookEvery, min(9*c.opts.Now().Sub(began), c.opts.Lease)))
		var retry <-chan time.Time
		if err != nil {
			changed, retry = nil, time.After(time.Second)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-changed:
		case <-audit.C:
			k.have = nil
		case <-retry:
		}
	}
}

// pass does what the present state asks for, and returns what tells of a newer one.
func (k *keeper) pass(ctx context.Context) (changed <-chan struct{}, err error) {
	if k.have == nil {
		if err := k.audit(ctx); err != nil {
			return nil, err
		}
	}
	if err := k.catchUp(ctx); err != nil {
		return nil, err
	}
	_, changed = k.known.position()
	k.told = k.known.copiesAt(k.id)
	duties, dropped := k.duties(), false
	for id := range k.told {
		if !k.have[id] {
			_, failure := k.commit(ctx, nil, clientv3.OpDelete(k.key(k.id, keyCopy, id)))
			err = cmp.Or(err, failure)
			delete(k.told, id)
		}
	}
	for id := range k.have {
		gone, failure := k.release(ctx, id, duties[id])
		err, dropped = cmp.Or(err, failure), dropped || gone
	}
	if dropped {
		err = cmp.Or(err, k.copies.Rescan(ctx))
	}
	// A long pass would act on an old state.
	until := k.opts.Now().Add(k.opts.Lease)
	for id, d := range duties {
		if !k.have[id] && k.opts.Now().After(until) {
			return changed, errors.New("there is more to fetch")
		}
		err = cmp.Or(err, k.acquire(ctx, d))
	}
	return changed, err
}

// audit finds the copies that are whole, and deletes all else.
func (k *keeper) audit(ctx context.Context) error {
	files, err := os.ReadDir(k.path("copies"))
	if err = cmp.Or(err, k.copies.Rescan(ctx)); err != nil {
		return err
	}
	have := map[string]bool{}
	for _, f := range files {
		if !f.IsDir() {
			continue
		}
		if _, fault := k.inspect(ctx, f.Name()); fault == nil {
			have[f.Name()] = true
		} else if err = cmp.Or(ctx.Err(), k.discard(ctx, f.Name())); err != nil {
			return err
		} else if copyable(f.Name()) {
			k.log.Warn("a copy is damaged, and is dropped", "shard", f.Name(), "error", fault)
		}
	}
	k.have = have
	return nil
}

// duties returns the shards of which this node should have a copy, or has one that
// is still of use, by id.
func (k *keeper) duties() map[string]*duty {
	nodes, now := k.known.everyone(), k.opts.Now()
	duties := map[string]*duty{}
	for owner, n := range nodes {
		if owner == k.id {
			continue
		}
		var candidates []string
		for id, other := range nodes {
			if id != owner && (id == k.id || other.live && other.url != "") {
				candidates = append(candidates, id)
			}
		}
		for dataset, ad := range k.known.advertsOf(owner) {
			if ad.Replicas < 2 {
				continue
			}
			wanted := ad.Replicas
			if n.live {
				wanted--
			}
			for i := range ad.Pieces {
				p := &ad.Pieces[i]
				if !p.Current && !k.have[p.ID] || n.removed && ad.expired(p, now) {
					continue
				}
				if chosen(k.id, p.ID, candidates, wanted) {
					duties[p.ID] = &duty{owner, dataset, p, nil}
				} else if k.have[p.ID] && duties[p.ID] == nil {
					others := slices.DeleteFunc(slices.Clone(candidates), func(id string) bool { return !chosen(id, p.ID, candidates, wanted) })
					duties[p.ID] = &duty{owner, dataset, p, others}
				}
			}
		}
	}
	return duties
}

// chosen reports whether node is among the n candidates that score highest for a
// shard. This is rendezvous hashing: a node that comes or goes moves only the
// copies that it gets or had.
func chosen(node, shard string, candidates []string, n int) bool {
	seed := xxhash.Sum64String(shard)
	score := func(node string) uint64 {
		x := (seed ^ xxhash.Sum64String(node)) * 0x9e3779b97f4a7c15
		return (x ^ x>>32) * 0x9e3779b97f4a7c15
	}
	own := score(node)
	for i := 0; i < len(candidates) && n > 0; i++ {
		if score(candidates[i]) > own {
			n--
		}
	}
	return n > 0
}

// release drops a copy if its shard is no longer advertised, or if the nodes that
// should have it do.
func (k *keeper) release(ctx context.Context, id string, d *duty) (dropped bool, err error) {
	var othersHaveIt []clientv3.Cmp
	if d != nil {
		holders := k.known.holdersOf(id)
		if d.others == nil || slices.ContainsFunc(d.others, func(node string) bool { return !slices.Contains(holders, node) }) {
			return false, nil
		}
		// Or two nodes that see different members might each leave it to the other.
		for _, node := range d.others {
			othersHaveIt = append(othersHaveIt, present(k.key(node, keyCopy, id)))
		}
	}
	reply, err := k.commit(ctx, othersHaveIt, clientv3.OpDelete(k.key(k.id, keyCopy, id)))
	if err != nil || !reply.Succeeded {
		return false, err
	}
	delete(k.have, id)
	return true, os.RemoveAll(filepath.Join(k.path("copies"), id))
}

// acquire fetches a copy that this node should have, and tells of one that it has.
func (k *keeper) acquire(ctx context.Context, d *duty) (err error) {
	id := d.piece.ID
	switch {
	case k.have[id] && k.told[id], !k.have[id] && d.others != nil:
		return nil
	case !k.have[id]:
		err = k.fetchFromAny(ctx, d)
		if !k.have[id] {
			if err != nil && !k.failing[id] && ctx.Err() == nil {
				k.log.Warn("can't copy a shard, and will try again", "dataset", d.dataset, "shard", id, "error", err)
				k.failing[id] = true
			}
			return err
		}
		delete(k.failing, id)
		k.log.Info("shard copied", "dataset", d.dataset, "shard", id, "owner", d.owner)
	}
	_, err = k.commit(ctx, nil, clientv3.OpPut(k.key(k.id, keyCopy, id), ""))
	return err
}

// fetchFromAny tries the live nodes that have a shard, its owner first. It is no
// fault if there is none.
func (k *keeper) fetchFromAny(ctx context.Context, d *duty) (faults error) {
	for _, source := range append([]string{d.owner}, k.known.holdersOf(d.piece.ID)...) {
		if source == k.id || !k.known.member(source).live {
			continue
		}
		err := k.fetch(ctx, source, d.dataset, d.piece)
		if err == nil {
			k.have[d.piece.ID] = true
			return nil
		}
		faults = errors.Join(faults, fmt.Errorf("from node %s: %w", source, err))
	}
	return faults
}
