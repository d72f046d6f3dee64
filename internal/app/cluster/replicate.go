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

// replicator fetches and drops this node's copies to match the adverts. Every node
// computes its own share, so there is no leader.
type replicator struct {
	*Cluster
	have    map[string]bool // the verified copies, by shard id
	failing map[string]bool // the shards whose failed fetch has been logged
}

// assignment says which nodes should have a copy of one shard.
type assignment struct {
	owner, dataset string
	piece          *piece
	// others is nil if this node should have a copy, and otherwise lists the nodes that should.
	others []string
}

func (c *Cluster) replicate(ctx context.Context) error {
	r := replicator{Cluster: c, failing: map[string]bool{}}
	audit := time.NewTicker(3 * c.opts.Lease) // finds the copies whose files have changed, which are fetched again
	defer audit.Stop()
	for {
		began := time.Now()
		changed, err := r.pass(ctx)
		if err != nil && ctx.Err() == nil {
			c.log.Debug("copying shards between nodes isn't finished", "error", err)
		}
		// Sleeping nine times as long as a pass keeps a large, busy cluster from using a whole core.
		sleep(ctx, max(pollInterval, min(9*time.Since(began), c.opts.Lease)))
		var retry <-chan time.Time
		if err != nil {
			changed, retry = nil, time.After(time.Second)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-changed:
		case <-audit.C:
			r.have = nil
		case <-retry:
		}
	}
}

// pass acts on the current state, and returns a channel that the state's next change closes.
func (r *replicator) pass(ctx context.Context) (changed <-chan struct{}, err error) {
	if r.have == nil {
		if err := r.audit(ctx); err != nil {
			return nil, err
		}
	}
	if err := r.catchUp(ctx); err != nil {
		return nil, err
	}
	_, changed = r.state.position()
	registered := r.state.copiesAt(r.id)
	assignments, dropped := r.assignments(), false
	for id := range registered {
		if !r.have[id] {
			_, failure := r.commit(ctx, nil, clientv3.OpDelete(r.key(r.id, keyCopy, id)))
			err = cmp.Or(err, failure)
			delete(registered, id)
		}
	}
	for id := range r.have {
		gone, failure := r.release(ctx, id, assignments[id])
		err, dropped = cmp.Or(err, failure), dropped || gone
	}
	if dropped {
		err = cmp.Or(err, r.copies.Rescan(ctx))
	}
	// Stop fetching after one lease, or the pass would act on an outdated state.
	until := time.Now().Add(r.opts.Lease)
	for id, a := range assignments {
		if !r.have[id] && time.Now().After(until) {
			return changed, errors.New("more shards remain to be copied")
		}
		if !registered[id] && (r.have[id] || a.others == nil) {
			err = cmp.Or(err, r.acquire(ctx, a))
		}
	}
	return changed, err
}

// audit lists the intact copies in have, and deletes all other directories.
func (r *replicator) audit(ctx context.Context) error {
	files, err := os.ReadDir(r.path("copies"))
	if err = cmp.Or(err, r.copies.Rescan(ctx)); err != nil {
		return err
	}
	have := map[string]bool{}
	for _, f := range files {
		if !f.IsDir() {
			continue
		}
		if _, damage := r.inspect(ctx, f.Name()); damage == nil {
			have[f.Name()] = true
		} else if err = cmp.Or(ctx.Err(), r.discard(ctx, f.Name())); err != nil {
			return err
		} else if safeID(f.Name()) {
			r.log.Warn("deleted a damaged copy of a shard", "shard", f.Name(), "error", damage)
		}
	}
	r.have = have
	return nil
}

// assignments returns, by id, the advertised shards that this node should copy or has copied.
func (r *replicator) assignments() map[string]*assignment {
	nodes := r.state.nodes()
	assignments := map[string]*assignment{}
	for owner, n := range nodes {
		if owner == r.id {
			continue
		}
		var candidates []string
		for id, other := range nodes {
			if id != owner && (id == r.id || other.live && other.url != "") {
				candidates = append(candidates, id)
			}
		}
		for dataset, ad := range r.state.advertsOf(owner) {
			if ad.Replicas < 2 {
				continue
			}
			wanted := ad.Replicas
			if n.live {
				wanted--
			}
			pieces := ad.served(n.removed)
			for i := range pieces {
				p := &pieces[i]
				if !p.Current && !r.have[p.ID] {
					continue
				}
				if chosen(r.id, p.ID, candidates, wanted) {
					assignments[p.ID] = &assignment{owner, dataset, p, nil}
				} else if r.have[p.ID] && assignments[p.ID] == nil {
					others := slices.DeleteFunc(slices.Clone(candidates), func(id string) bool { return !chosen(id, p.ID, candidates, wanted) })
					assignments[p.ID] = &assignment{owner, dataset, p, others}
				}
			}
		}
	}
	return assignments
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

// release drops a copy if its shard is no longer advertised, or if all the nodes that
// should have a copy do have one.
func (r *replicator) release(ctx context.Context, id string, a *assignment) (dropped bool, err error) {
	var othersHaveIt []clientv3.Cmp
	if a != nil {
		if a.others == nil {
			return false, nil
		}
		for _, node := range a.others {
			if !slices.Contains(r.state.holdersOf(id), node) {
				return false, nil
			}
			// Without this condition, two nodes with different member lists could both drop their copies.
			othersHaveIt = append(othersHaveIt, present(r.key(node, keyCopy, id)))
		}
	}
	reply, err := r.commit(ctx, othersHaveIt, clientv3.OpDelete(r.key(r.id, keyCopy, id)))
	if err != nil || !reply.Succeeded {
		return false, err
	}
	delete(r.have, id)
	return true, os.RemoveAll(filepath.Join(r.path("copies"), id))
}

// acquire fetches a copy unless this node has it, and registers the copy in etcd.
func (r *replicator) acquire(ctx context.Context, a *assignment) (err error) {
	id := a.piece.ID
	if !r.have[id] {
		err = r.fetchFromAny(ctx, a)
		if !r.have[id] {
			if err != nil && !r.failing[id] && ctx.Err() == nil {
				r.log.Warn("can't copy a shard, and will try again", "dataset", a.dataset, "shard", id, "error", err)
				r.failing[id] = true
			}
			return err
		}
		delete(r.failing, id)
		r.log.Info("shard copied", "dataset", a.dataset, "shard", id, "owner", a.owner)
	}
	_, err = r.commit(ctx, nil, clientv3.OpPut(r.key(r.id, keyCopy, id), ""))
	return err
}

// fetchFromAny tries the live nodes that have a shard, starting with its owner. It returns
// nil if there are none.
func (r *replicator) fetchFromAny(ctx context.Context, a *assignment) (errs error) {
	for _, source := range append([]string{a.owner}, r.state.holdersOf(a.piece.ID)...) {
		if source == r.id || !r.state.member(source).live {
			continue
		}
		err := r.fetch(ctx, source, a.dataset, a.piece)
		if err == nil {
			r.have[a.piece.ID] = true
			return nil
		}
		errs = errors.Join(errs, fmt.Errorf("from node %s: %w", source, err))
	}
	return errs
}
