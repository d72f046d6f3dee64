package cluster

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/timesplice/timesplice/catalog"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
)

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
			wake(c.advertiseNow)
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
