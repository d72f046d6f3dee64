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

// shortfall is the time that one version of a node's holdings has, and its adverts lack.
type shortfall struct {
	version string
	pieces  []router.HeldPiece // with the range that is lacking
}

// Unadvertised returns, as pieces that fail, the time in r that this node holds and an
// advert of it lacks. Shards that are dropped in and foreign stores that grow ask for
// no permit, so a read waits here until they are advertised.
func (c *Cluster) Unadvertised(ctx context.Context, dataset string, r span.Range, holdings func(known string) (router.Holdings, error)) ([]router.HeldPiece, error) {
	if !closed(c.started) {
		return nil, errStarting
	}
	var timeout <-chan time.Time
	for p := c.promise(dataset); ; {
		sent := p.sent.Load()
		lacking, err := sent.lacking(r, holdings)
		if err != nil || len(lacking) == 0 {
			return nil, cmp.Or(err, ctx.Err())
		}
		why := c.reachable()
		if why == nil {
			if timeout == nil {
				timeout = time.After(etcdTimeout)
			}
			c.pending.add(dataset)
			select {
			case c.lookNow <- struct{}{}:
			default: // it has been asked already
			}
			select {
			case <-sent.replaced:
				continue
			case <-ctx.Done():
				return nil, ctx.Err()
			case <-timeout:
				why = unavailable("etcd hasn't taken the new list of shards: this node's log says why")
			}
		}
		why = fmt.Errorf("it covers new time, which is served only once the other nodes know of it, and %w", why)
		for i, p := range lacking {
			lacking[i] = failing(p.ID+" (new)", p.Name, p.Range, why)
		}
		return lacking, nil
	}
}

// lacking returns the part of the shortfall that overlaps r.
func (s *sent) lacking(r span.Range, holdings func(known string) (router.Holdings, error)) (pieces []router.HeldPiece, _ error) {
	short := cmp.Or(s.shortfall.Load(), &shortfall{})
	h, err := holdings(short.version)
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

// lacks returns the pieces of h, cut to the time for which a reader that goes by the
// advert would neither fail nor read a copy of them.
func (a *advert) lacks(h router.Holdings) (lacking []router.HeldPiece) {
	// In the node's own origin, a rewrite changes the shards and not the answers.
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
		// Each write to the active store has had a permit, unless the store was copied in.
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
