package cluster

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/timesplice/timesplice/catalog"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
)

// pending is the set of datasets whose adverts may be out of date.
type pending struct {
	mu    sync.Mutex
	names map[string]bool
}

func (p *pending) add(dataset string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.names[dataset] = true
}

// take empties the set, and returns what it held, sorted.
func (p *pending) take() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer clear(p.names)
	return slices.Sorted(maps.Keys(p.names))
}

// Changed schedules a comparison of the dataset with its advert. The router calls it.
func (c *Cluster) Changed(dataset string) { c.pending.add(dataset) }

// advertise keeps the adverts up to date with the datasets. It calls join whenever all
// have been published.
func (c *Cluster) advertise(ctx context.Context, join func()) error {
	published := map[string]bool{} // in this session, since etcd may have lost earlier adverts
	failing := map[string]bool{}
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
			err := c.readvertise(ctx, c.publication(name), !published[name])
			if err != nil && !failing[name] && ctx.Err() == nil {
				c.log.Warn("can't write a dataset's list of shards to etcd, and will try again", "dataset", name, "error", err)
			}
			if failing[name] = err != nil; failing[name] {
				all = false
				c.pending.add(name)
			} else {
				published[name] = true
			}
		}
		if all {
			join()
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-c.advertiseNow:
		case <-time.After(pollInterval):
		}
	}
}

// localDatasets returns the datasets that exist on this node, or have had an advert.
func (c *Cluster) localDatasets() ([]string, error) {
	c.mu.RLock()
	names := slices.Collect(maps.Keys(c.publications))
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

// readvertise replaces a dataset's advert if it is out of date, or if force is set.
func (c *Cluster) readvertise(ctx context.Context, p *publication, force bool) error {
	// Reading the offer under p.mu could deadlock: it may wait for a write that waits for p.mu.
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
		next = unknownAdvert(c.id)
	case err != nil: // a dataset that can't be opened can't change
		next = p.newest()
	case fresh == nil:
		return nil
	}
	for _, change := range missed {
		next = next.after(change)
	}
	p.version = ""
	same := len(p.possible()) == 1 && bytes.Equal(next.encoded, p.newest().encoded)
	if !same || force && (len(next.Pieces) > 0 || c.state.advert(c.id, p.dataset).encoded != nil) {
		if err := c.publish(ctx, p, next); err != nil {
			return err
		}
	}
	if next == fresh {
		p.version = offer.Version
	} else {
		c.pending.add(p.dataset) // the advert differs from the offer, so compare them again
	}
	return nil
}

// offer returns this node's local shards of a dataset. A deleted dataset has none.
func (c *Cluster) offer(ctx context.Context, dataset, known string) (router.LocalShards, error) {
	gone := router.LocalShards{Version: "gone"}
	path := filepath.Join(c.dataDir, dataset)
	_, linkErr := os.Lstat(path) // a dangling link counts as an unreadable dataset, not a deleted one
	if info, err := os.Stat(path); errors.Is(linkErr, fs.ErrNotExist) || err == nil && !info.IsDir() {
		return gone, nil
	}
	d, err := c.router.Dataset(ctx, dataset)
	if err != nil {
		return gone, err
	}
	return d.Offer(known)
}

// shortfall is the time that one version of the local shards covers and the adverts don't.
type shortfall struct {
	version string
	pieces  []router.LocalPiece // each cut to the range that isn't advertised
}

// Unadvertised returns, as failing pieces, the time in r that local shards cover and an
// advert doesn't. Shards that are copied into the directory and foreign stores that grow
// bypass [Cluster.Permit], so a read waits here until they are advertised.
func (c *Cluster) Unadvertised(ctx context.Context, dataset string, r span.Range, localShards func(known string) (router.LocalShards, error)) ([]router.LocalPiece, error) {
	if !isClosed(c.started) {
		return nil, errStarting
	}
	var timeout <-chan time.Time
	for p := c.publication(dataset); ; {
		sent := p.sent.Load()
		lacking, err := sent.lacking(r, localShards)
		if err != nil || len(lacking) == 0 {
			return nil, cmp.Or(err, ctx.Err())
		}
		why := c.etcdDown()
		if why == nil {
			if timeout == nil {
				timeout = time.After(etcdTimeout)
			}
			c.pending.add(dataset)
			select {
			case c.advertiseNow <- struct{}{}:
			default: // it is already signalled
			}
			select {
			case <-sent.replaced:
				continue
			case <-ctx.Done():
				return nil, ctx.Err()
			case <-timeout:
				why = unavailable("etcd hasn't accepted this node's list of shards: see this node's log")
			}
		}
		why = fmt.Errorf("it covers a new time range, which is served only once it is registered in etcd for the other nodes, but %w", why)
		for i, p := range lacking {
			lacking[i] = failingPiece(p.ID+" (new)", p.Name, p.Range, why)
		}
		return lacking, nil
	}
}

// lacking returns the part of the shortfall that overlaps r.
func (s *sentAdverts) lacking(r span.Range, localShards func(known string) (router.LocalShards, error)) (pieces []router.LocalPiece, _ error) {
	short := cmp.Or(s.shortfall.Load(), &shortfall{})
	h, err := localShards(short.version)
	if err != nil {
		return nil, err
	}
	if h.Version != short.version {
		short = &shortfall{version: h.Version}
		for _, a := range s.possible {
			short.pieces = append(short.pieces, a.lacks(h)...)
		}
		s.shortfall.Store(short)
	}
	for _, p := range short.pieces {
		if p.Range.Overlaps(r) {
			pieces = append(pieces, p)
		}
	}
	return pieces, nil
}

// lacks returns the pieces of h, cut to the ranges that the advert doesn't cover. While this
// node is down, another node would silently omit those ranges from its answers.
func (a *advert) lacks(h router.LocalShards) (lacking []router.LocalPiece) {
	// A rewrite of the node's own origin changes shard ids but not answers, so ids are ignored there.
	type source struct{ origin, id string }
	describe := func(origin, id string, r, reach span.Range) (source, span.Range) {
		if origin == h.Origin {
			return source{origin, ""}, r
		}
		return source{origin, id}, r.Hull(reach)
	}
	ranges := map[source][]span.Range{}
	for i := range a.Pieces {
		p := &a.Pieces[i]
		from, r := describe(p.Origin, p.ID, p.Range.Span(), p.Reach.Span())
		ranges[from] = append(ranges[from], r)
	}
	listed := map[source]*catalog.Catalog{}
	for _, p := range h.Pieces {
		// Writes to the active store pass through Permit, unless the whole store was copied in.
		if p.Err != nil || p.Name == activeName && (a.Origin == h.Origin || p.Records == 0) {
			continue
		}
		from, r := describe(p.Origin, p.ID, p.Range, p.Reach)
		if listed[from] == nil {
			listed[from] = catalog.New(ranges[from])
		}
		for _, p.Range = range listed[from].Gaps(r) {
			lacking = append(lacking, p)
		}
	}
	return lacking
}
